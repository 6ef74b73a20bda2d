"""The table of effects, for whole curves and for the means of windows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._inference.effect_rows import Effect, Row, Stretch
from skfunc._inference.pvalues import Reviewed, TableOfTests, review_terms, table_of
from skfunc._input.coordinates import readable
from skfunc._input.kept_curves import KeptCurves
from skfunc._input.response_form import CHANNEL
from skfunc._numerics.arrays import Array, ratio
from skfunc._questions.base import CurveQuestion
from skfunc._questions.baseline import Baselined, baseline_of
from skfunc._questions.effects import EffectInStudy, curves_in_study, mean_square
from skfunc._questions.summaries import AlongTime, integral, mean_of_observed
from skfunc._questions.windows import Window
from skfunc._statistics.f_test import adjusted, f_test
from skfunc._warnings import in_channel

#: The draws behind the adjustment of a table of windows.
_N_DRAWS = 20_000
#: Gives the kept curves of the channels in hand, if there are any.
Kept = Callable[[], KeptCurves] | None


def without_shifts(rows: list[Row], stretch: Stretch) -> tuple[list[Row], str]:
    """Leave out the rows that are constant in time, if only changes are tested, and say so."""
    is_kept = [row[0].hypothesis(stretch).constraints.any() for row in rows]
    gone = [row[0].name for row, kept in zip(rows, is_kept, strict=True) if not kept]
    note = f"No row for {', '.join(gone)}, which cannot change over time in this model."
    if gone and not any(is_kept):
        raise ValueError(f"{note} Use a term that varies in time.")
    return [row for row, kept in zip(rows, is_kept, strict=True) if kept], note * bool(gone)


def reviewed(effect: Effect, stretch: Stretch) -> tuple[Reviewed, Array]:
    """Return what the default test needs, and the nodes that its first departure has."""
    engine, found = effect.engine, Reviewed.of(effect.hypothesis(stretch), effect.engine)
    if not effect.layout.sums.has_like_times and stretch.window is None:
        # Cells count equally at all times, also at those where one of them has no data.
        curves = EffectInStudy(effect.marginal, effect.layout)
        answer = Answer(engine, engine.default_method, engine.fit_behind(curves), curves)
        review_answer(answer, ["unobserved_times"])
    departures, nodes = zip(*(effect.within(d, stretch) for d in found.departures), strict=True)
    return found._replace(departures=list(departures)), nodes[0]


def curve_table(
    rows: list[Row], names: tuple[Any, ...], stretch: Stretch, kept: Kept
) -> TableOfTests:
    """Test each row over all the channels, which are called `names`."""
    tests: list[dict[str, Reviewed]] = []
    sizes: dict[str, list[dict[str, Any]]] = {row[0].name: [] for row in rows}
    for number, channel in enumerate(names):
        with in_channel(channel):
            tests.append({})
            noise = _Noise(kept, number, stretch)
            for effect in (row[number] for row in rows):
                tests[-1][effect.name], nodes = reviewed(effect, stretch)
                sizes[effect.name].append(_sizes(effect, tests[-1][effect.name], nodes, noise))
            engine = rows[0][number].engine
            review_terms(engine, [s.family for s in engine.model.terms.specs if s.family in sizes])
    found, columns = table_of(tests, rows[0][0].engine), []
    for row, own in zip(rows, sizes.values(), strict=True):
        best = int(np.argmax([each["F"] for each in own]))
        means = {n: np.mean([each[n] for each in own]) for n in ("explained", "partial_explained")}
        node = own[best]["time"]
        time = np.nan if node is None else row[best].times_of(np.array([node]))[0]
        columns.append(own[best] | means | {"time": time} | {CHANNEL: names[best]})
    added = pd.DataFrame(columns, found.table.index).drop(columns=[CHANNEL] * (names[0] is None))
    return found._replace(table=found.table.drop(columns="statistic").join(added))


def _sizes(effect: Effect, tested: Reviewed, nodes: Array, noise: "_Noise") -> dict[str, Any]:
    departure, engine = effect.over_neighbours(tested.departures[0]), effect.engine
    (squares, variances), (df_num, df_den) = departure.ratios, effect.f_df(departure)
    best = int(np.argmax(squares / variances))
    if noise.stretch == Stretch():
        values = curves_in_study(
            effect.marginal, effect.layout, engine.neutral_model, effect.is_mean
        )
    else:
        curves = _baselined(effect, noise.stretch)
        inside = Window.of(curves.axis(engine.model), noise.stretch.window)
        values = curves.at(inside.times).values(engine.neutral_model) / np.sqrt(len(inside.times))
    return {
        "explained": _share(
            effect, values.reshape(len(effect.marginal.weights), -1), noise.of(effect)
        ),
        "partial_explained": squares.sum() / (squares.sum() + variances.sum() * df_den / df_num),
        "F": squares[best] / variances[best],
        "time": None if departure.weights is None else nodes[best],
        "df_num": df_num,
        "df_den": df_den,
    }


def _share(effect: Effect, values: Array, noise: float) -> float:
    squares = mean_square(effect.marginal, effect.layout, effect.engine.model, values)
    return squares / (squares + noise) if squares else 0.0


def _baselined(effect: Effect, stretch: Stretch) -> CurveQuestion:
    model, curves = effect.engine.model, effect.curves
    if stretch.reference_window is None and not effect.is_mean:
        return curves
    given = stretch.window if stretch.reference_window is None else stretch.reference_window
    return Baselined.of(curves, baseline_of(curves.axis(model), given), model)


class _Noise:
    """The mean squared residual of single curves in one channel, free of the spline's misfit."""

    def __init__(self, kept: Kept, channel: int, stretch: Stretch, is_mean: bool = False) -> None:
        self._kept, self._channel, self.stretch, self._is_mean = kept, channel, stretch, is_mean
        self._known: dict[Any, float] = {}

    def of(self, effect: Effect) -> float:
        if effect.engine not in self._known:
            self._known[effect.engine] = self._measured(effect)
        return self._known[effect.engine]

    def _measured(self, effect: Effect) -> float:
        model = effect.engine.model
        if self.stretch == Stretch() and not self._is_mean and np.isfinite(effect.layout.noise):
            return effect.engine.noise_without_misfit(effect.layout.noise)
        if (
            self._kept is None
            or not model.family.is_identity
            or effect.engine.default_method == "cross-fitted"
        ):
            return np.nan
        kept = self._kept()
        factored = Factored.of([model.design(kept.frame)], [model.terms])
        errors = kept.Y[:, self._channel] - model.predict(kept.frame)
        axis = effect.template.axis(model)
        if not axis.times.equals(model.grid):
            return np.nan
        inside = Window.of(axis, self.stretch.window)
        if self.stretch.reference_window is not None:
            errors = errors - mean_of_observed(
                errors, baseline_of(axis, self.stretch.reference_window)
            )
        errors = mean_of_observed(errors, inside) if self._is_mean else errors[:, inside.positions]
        # A covariate that is a curve has features at each point, and so takes up no misfit here.
        features = (
            factored.covariate[factored.pattern]
            if factored.instant is None
            else np.ones((len(errors), 1))
        )
        roots = np.sqrt(kept.weight * kept.stands_for)[:, None]
        weights, errors = roots**2 * ~np.isnan(errors), np.nan_to_num(errors)
        fitted = features @ np.linalg.lstsq(features * roots, errors * roots, rcond=1e-9)[0]
        return float(ratio(np.sum(weights * (errors - fitted) ** 2), weights.sum()))


def named_windows(window: Any) -> dict[Any, Any]:
    """Return each window by its name; a single one has the name None."""
    if not isinstance(window, Mapping):
        return {None: window}
    if not window or None in window:
        raise ValueError(f"window={window} must name each window, as in {{'N170': (140, 200)}}.")
    return dict(window)


def windows_in_words(effect: Effect, window: Any) -> str:
    """Say which times the windows hold."""
    axis, found = effect.curves.axis(effect.engine.model), []
    for label, each in named_windows(window).items():
        start, end = map(readable, Window.of(axis, each).ends)
        found.append(f"{label}: " * (label is not None) + f"{start} to {end}")
    return f"Means are over {'; '.join(found)}."


def window_table(
    rows: list[Row], names: tuple[Any, ...], stretch: Stretch, kept: Kept
) -> pd.DataFrame:
    """Return a row for each window, term and channel. A mean and an area have the same test."""
    found, replicates = {}, []
    for label, window in named_windows(stretch.window).items():
        own = stretch._replace(window=window)
        noises = [_Noise(kept, number, own, is_mean=True) for number in range(len(names))]
        for row in rows:
            for channel, effect, noise in zip(names, row, noises, strict=True):
                with in_channel(channel):
                    columns, drawn = _window_row(effect, _mean_in(effect, own, label), noise)
                found[label, effect.name, channel] = columns
                replicates.append(drawn)
    keys = pd.DataFrame(list(found), columns=["window", "term", CHANNEL]).dropna(axis=1, how="all")
    index = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys["term"])
    table = pd.DataFrame(list(found.values()), index)
    table.insert(4, "adjusted_pvalue", adjusted(table["pvalue"].to_numpy(), replicates))
    return table


def _mean_in(effect: Effect, stretch: Stretch, label: Any) -> AlongTime:
    curves = _baselined(effect, stretch)
    try:
        return integral(curves, Window.of(curves.axis(effect.engine.model), stretch.window), True)
    except ValueError as error:
        raise ValueError(f"{f'For {label!r}, ' * (label is not None)}{error}") from None


def _window_row(effect: Effect, mean: AlongTime, noise: _Noise) -> tuple[dict[str, float], Array]:
    """Also return the row's statistic under the null, in draws that all rows share."""
    engine, weights = effect.engine, effect.marginal.weights
    ((estimate, normals),) = (make() for make in engine.estimates(mean))
    review_answer(Answer(engine, engine.default_method, engine.fit_behind(mean), mean))
    test = f_test(estimate, weights, effect.df)
    sizes = {
        "explained": _share(effect, estimate.centre[:, None], noise.of(effect)) * (test.F > 1e-9),
        "partial_explained": 1 - 1 / (1 + test.F * effect.df[1] / effect.df[2]),
    }
    return test._asdict() | sizes, (normals(_N_DRAWS) @ estimate.influence) ** 2 @ weights
