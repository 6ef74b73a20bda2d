"""Each subject's own effect of a term, and its influence on the study's."""

import warnings
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.factored import split_products
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._engines.regions import RegionEngine
from skfunc._engines.sums.engine import SumsEngine
from skfunc._fit.jackknife import Jackknife
from skfunc._inference.curve_bands import Request
from skfunc._inference.effect_rows import Effect, Row
from skfunc._inference.single_curves import SingleCurves
from skfunc._input.coordinates import readable
from skfunc._input.frames import brief
from skfunc._input.response_form import CHANNEL
from skfunc._numerics.arrays import Array, blocks, column_norms, ratio, rows_by
from skfunc._numerics.linalg import square_root
from skfunc._questions.base import Question
from skfunc._questions.marginal import Marginal
from skfunc._questions.summaries import integral
from skfunc._questions.windows import Window
from skfunc._warnings import in_channel


def contrasts_of(marginal: Marginal) -> tuple[Array, list[str]]:
    """Return what takes an effect's curves to each later level less each earlier one, by name."""
    matrices, names = [np.ones((1, 1))], [""]
    if marginal.is_stacked:
        return np.eye(len(marginal.subsets)), [keys[0] for keys in marginal.subsets]
    for variable in marginal.variables.values():
        unit, levels = np.eye(len(variable.values)), list(map(readable, variable.encoding.levels))
        pairs = list(combinations(range(len(levels)), 2))
        matrices.append(np.array([unit[b] - unit[a] for a, b in pairs]) if levels else unit)
        own = [f"{levels[b]} vs {levels[a]}" for a, b in pairs]
        own = own or [
            "" if variable.is_slope else f"{variable.encoding.name} = {v:.3g}"
            for v in variable.values
        ]
        names = [", ".join(filter(None, [first, second])) for first in names for second in own]
    product: Any = np.kron
    return reduce(product, matrices), names


def subject_effects(single: SingleCurves, effect: Effect) -> pd.DataFrame:
    """Regress each subject's curves, at each time, on the covariates that vary within subjects."""
    kept, model, (mixing, names) = single.kept, single.models[0], contrasts_of(effect.marginal)
    if kept.labels is None:
        raise ValueError("The skfunc that stored this bootstrap kept no labels. Fit it again.")
    values = pd.DataFrame(single.factored.values).iloc[single.factored.pattern]
    varying = set(values.columns[values.groupby(kept.subject).nunique().max() > 1])
    if between := [
        v.encoding.name for k, v in effect.marginal.variables.items() if k not in varying
    ]:
        raise ValueError(
            f"subject_effects needs a term that varies within subjects, but each has one value of "
            f"{brief(between)}{' in the curves that were kept' * (kept.cell_means is not None)}. "
            "Ask about a term without it, or use influence."
        )
    products = split_products([[c.product for c in model.terms.columns]], model.terms.time_keys)[0]
    is_own = np.array([all(f.variable in varying for f in each) for each in products])
    loadings, features = (
        (mixing @ effect.marginal.loadings(model.terms))[:, is_own],
        single.features[:, is_own],
    )
    # Taking the fit out first keeps a gap in a curve from moving its window's mean.
    curves = single.summarised(kept.means - single.fitted) + single.summarised(single.fitted)
    roots, flat = np.sqrt(kept.weight * kept.stands_for), curves.reshape(len(curves), -1)
    found = np.full((len(kept.labels), len(names), flat.shape[1]), np.nan)
    for rows in rows_by(kept.subject):
        patterns, pattern = np.unique(~np.isnan(flat[rows]), axis=1, return_inverse=True)
        for number, is_seen in enumerate(patterns.T):
            own, columns = rows[is_seen], pattern.ravel() == number
            design = features[own] * roots[own, None]
            solver = loadings @ np.linalg.pinv(design, 1e-9)
            is_known = np.isclose(
                solver @ design, loadings, atol=1e-6 * np.abs(loadings).max()
            ).all(1)
            estimates = solver @ (flat[own][:, columns] * roots[own, None])
            found[kept.subject[rows[0]]][:, columns] = np.where(
                is_known[:, None], estimates, np.nan
            )
    if (share := kept.share_shown * len(np.unique(kept.subject)) / len(kept.labels)) < 1 - 1e-9:
        warnings.warn(
            f"The bootstrap has kept about {share:.0%} of so large a study, so some subjects have "
            "NaN, or an effect from part of their curves. For all of them, fit the study in parts.",
            stacklevel=3,
        )
    levels = {"subject": _labels(kept.labels), "contrast": names, CHANNEL: single.names}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    unneeded = ["contrast"] * (len(names) == 1) + [CHANNEL] * (single.names[0] is None)
    columns = single.window.rising_times if single.request.of == "curve" else [effect.name]
    table = pd.DataFrame(found.reshape(len(index), -1), index.droplevel(unneeded), columns)
    return table.iloc[
        (
            _in_order(kept.labels)[:, None] * (size := len(table) // len(found)) + np.arange(size)
        ).ravel()
    ]


def _labels(labels: Array) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False, name="subject")


def _in_order(labels: Array) -> Array:
    try:
        return np.argsort(labels, kind="stable")
    except TypeError:
        return np.argsort(labels.astype(str), kind="stable")


def influence(row: Row, names: tuple[Any, ...], labels: Array, request: Request) -> pd.DataFrame:
    """Find, for each subject, the value of the effect that moves most, in standard errors."""
    (mixing, contrasts), tables = contrasts_of(row[0].marginal), []
    for name, effect in zip(names, row, strict=True):
        model, curves = effect.engine.model, effect.curves
        inside = Window.of(curves.axis(model), request.window)
        asked: Question = curves.at(inside.times)
        asked = asked if request.of == "curve" else integral(curves, inside, request.of == "mean")
        linear_map, (coef, pulls, noise) = (
            asked.linear_map(model, model.terms),
            _left_out(effect.engine, len(labels)),
        )

        with in_channel(name):
            engine = effect.engine
            behind = engine.fit_behind(asked)
            review_answer(
                Answer(engine, engine.default_method, behind, asked), ["unobserved_times"]
            )

        def values(rows: Array, linear_map: Any = linear_map) -> Array:
            curves = linear_map.values(rows).reshape(len(rows), mixing.shape[1], -1)
            return (mixing @ curves).reshape(len(rows), -1)

        estimate, se = values(coef[None])[0], column_norms(values(noise))
        se *= se > 1e-9 * se.max()
        parts, total = [], column_norms(values(square_root(pulls.T @ pulls))) ** 2
        for some in blocks(len(pulls), len(se)):
            shifts = -values(pulls[some])
            # As in DFBETAS, a subject must not hide behind the error that it causes.
            share = 1 - ratio(shifts**2, total) * len(pulls) / (len(pulls) - 1)
            sizes = ratio(shifts, se * np.sqrt(np.maximum(share, 1e-12)))
            best = np.abs(sizes).argmax(axis=1)
            parts.append((best, *(each[np.arange(len(best)), best] for each in (shifts, sizes))))
        best, shift, size = map(np.concatenate, zip(*parts, strict=True))
        contrast, time = np.divmod(best, len(se) // len(contrasts))
        table = {"shift": shift, "shift_in_se": size, "time": inside.times[time]}
        table |= {"estimate": estimate[best], "without": estimate[best] + shift}
        table |= {"contrast": np.array(contrasts)[contrast], CHANNEL: [name] * len(best)}
        tables.append(pd.DataFrame(table))
    every = pd.concat(tables).sort_values("shift_in_se", key=np.abs, ascending=False, kind="stable")
    every = every[~every.index.duplicated()]
    unneeded = ["time"] * (request.of != "curve") + ["contrast"] * (len(contrasts) == 1)
    every = every.drop(columns=unneeded + [CHANNEL] * (names[0] is None))
    return every.set_axis(_labels(labels)[every.index])


def _left_out(engine: Any, n_all: int) -> tuple[Array, Array, Array]:
    """Return the undersmoothed fit, each subject's pull on it, and a root of its covariance."""
    if isinstance(engine, RegionEngine):
        coef, of_members, _ = zip(*(_left_out(each, n_all) for each in engine.members), strict=True)
        mean = np.mean(of_members, axis=0)
        return np.mean(coef, axis=0), mean, mean * np.sqrt(1 - 1 / n_all)
    assert isinstance(engine, SumsEngine)
    sandwich, fit = engine.sandwich, engine.sandwich.fit
    pulls = np.zeros((n_all, len(fit.fit.coef)))
    own = Jackknife(sandwich.residuals, fit.solver.index, fit.fit.penalty).influence
    pulls[slice(None) if engine.draws.among is None else list(engine.draws.among[0])] = own
    coef = engine.model.coef + fit.fit.coef - engine.sums.fit.coef
    return coef, pulls, square_root(sandwich.covariance)
