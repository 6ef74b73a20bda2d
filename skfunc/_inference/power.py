"""The power of the default test, in studies that are drawn from a pilot."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats
from sklearn.base import clone

from skfunc._engines.base import Engine, Settings
from skfunc._engines.channels import Channels, sums_fittings
from skfunc._engines.runner import run_batches
from skfunc._inference.pilot import Pilot
from skfunc._inference.procedure import Procedure
from skfunc._input.study import Study
from skfunc._input.units import Units
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._numerics.quiet import no_warnings
from skfunc._questions.effects import effects_among, no_effect
from skfunc._questions.scalars import Scalars
from skfunc._questions.term_curves import TermCurves
from skfunc._statistics.null_test import Departure, null_test, pvalues_of

#: The studies in a batch, of which the first also gives the width of a band.
_BATCH_SIZE = 10
_N_RESAMPLES = 199
#: Under this lambda, limits come from the cap on the penalty, as they do for any faint effect.
_HEAVY = 1e9

#: A number of subjects, and of curves for each unless those are as in the pilot.
Size = tuple[int, int | None]


@dataclass(frozen=True, eq=False)
class Plan:
    """A term, the `signal` that its effect adds to each of the pilot's curves, and the test."""

    pilot: Pilot
    model: FittedModel
    channels: tuple[Any, ...]
    term: str
    signal: Array
    alpha: float
    seed: int

    def table(self, sizes: list[Size], n_simulations: int) -> pd.DataFrame:
        count = -(-n_simulations // _BATCH_SIZE) * _BATCH_SIZE
        job = partial(self._batch, sizes, count, n_simulations)
        batches = run_batches(job, count * len(sizes), _BATCH_SIZE, "simulating", threads=False)
        results, df = np.reshape(batches, (len(sizes), count, 2)), self.pilot.df_along(self.signal)
        rows = []
        for found, widths in results[:, :n_simulations].transpose(0, 2, 1):
            lower, upper = _limits(found, df, self.alpha)
            rows.append([found.mean(), lower, upper, np.nanmedian(widths)])
        return pd.DataFrame(rows, columns=["power", "lower", "upper", "width"])

    def _batch(self, sizes: list[Size], count: int, wanted: int, numbers: range) -> Array:
        results, size = np.full((len(numbers), 2), np.nan), sizes[numbers[0] // count]
        for result, number in zip(results, numbers, strict=True):
            if number % count < wanted:
                stream = np.random.default_rng(
                    [self.seed, 7, size[0], size[1] or 0, number % count]
                )
                with no_warnings():
                    channels, parts = self._analysed(size, stream)
                    first = channels.engines[0]
                    outcome = null_test(parts, first.draws, first.n_resamples)
                    result[0] = pvalues_of(outcome.statistics)[0] <= self.alpha
                    result[1] = self._width(channels) if number == numbers[0] else np.nan
        return results

    def _analysed(
        self, size: Size, stream: np.random.Generator
    ) -> tuple[Channels, list[Departure]]:
        rows, subject, errors, weight = self.pilot.draw(*size, stream)
        curves = errors + self.pilot.discount * self.signal[rows]
        responses = dict(zip(self.channels, curves.swapaxes(0, 1), strict=True))
        design = self.pilot.design.of_curves(rows)
        units = Units(subject, np.arange(size[0]), weight, True, is_ordered=True)
        study = Study(pd.DataFrame(), responses[self.channels[0]], units, channels=responses)
        model = self.model.with_regressor(clone(self.model.regressor).set_params(smoothing=_HEAVY))
        n_resamples = max(_N_RESAMPLES, int(np.ceil(10 / self.alpha)) - 1)
        settings = Settings("wild", n_resamples, int(stream.integers(2**31)))
        shares = units.weight / np.bincount(subject)[subject]
        members = sparse.csc_array((shares / shares.sum(), (subject, np.arange(len(rows)))))
        engines, parts = list[Engine](), []
        try:
            for _, fitting, _ in sums_fittings([model], [design], study, settings):
                fitting.read_residuals()
                engine = fitting.engine
                effect = effects_among(engine.model, design, members)[self.term]
                parts += engine.departures(no_effect(effect, engine.layout(), engine.model))
                engines.append(engine)
        except ValueError as error:
            raise ValueError(
                f"A study of n_subjects={size[0]} could not be analysed, as happens if a rare "
                "level gets none of them. Ask for more subjects, or simplify the model."
            ) from error
        return Channels(self.channels, engines), parts

    def _width(self, channels: Channels) -> float:
        """Return the mean width of the term's joint band, or of a shift's intervals."""
        model, level = channels.engines[0].model, 1 - self.alpha
        is_curve = any(spec.family == self.term for spec in model.terms.splines.values())
        question = TermCurves.of(model, self.term) if is_curve else Scalars(model)
        asked = [(engine, question) for engine in channels.engines]
        offsets = Procedure(channels, {}, level, "joint", "auto").offsets(asked, level, is_curve)
        widths = np.array([each.above - each.below for each in offsets])
        if isinstance(question, Scalars):
            names = [spec.name for spec in model.terms.specs if spec.family == self.term]
            widths = widths[:, np.isin(question.names, names)]
        return float(widths.mean())


def _limits(found: Array, df: float, alpha: float) -> tuple[float, float]:
    """Return 95% limits for the power, from the draws and from the pilot's error in the noise.

    Power is taken as that of a normal test, whose shift is inversely as the noise.
    """
    levels, hits = (np.arange(200) + 0.5) / 200, found.sum()
    powers = stats.beta.ppf(levels, hits + 0.5, len(found) - hits + 0.5)
    shifts = special.ndtri(powers) - special.ndtri(alpha)
    scales = np.where(shifts > 0, np.sqrt(stats.chi2.ppf(levels, df) / df)[:, None], 1.0)
    lower, upper = special.ndtr(np.quantile(scales * shifts, [0.025, 0.975]) + special.ndtri(alpha))
    return min(lower, found.mean()), max(upper, found.mean())
