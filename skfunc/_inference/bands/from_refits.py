"""Bootstrap replicates made by refitting a clone of the whole estimator."""

from dataclasses import replace
from functools import partial

import numpy as np

from skfunc._fit.linear_maps import Selection
from skfunc._inference.bands.critical import Offsets, replicate_offsets
from skfunc._inference.bands.estimands import Estimand
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array
from skfunc._resampling.refit_path import RefitPath
from skfunc._resampling.runner import Runner, usable
from skfunc._resampling.scheme import Scheme


class RefitReplicates:
    """A fitted estimator for every replicate."""

    def __init__(self, path: RefitPath, scheme: type[Scheme], runner: Runner, study: Study) -> None:
        self.model, self._refitter = path.models[0], path.refitters[0]
        self.draws, population = scheme.draws(path.seed, len(path.subjects)), path.population()
        if scheme.multiplies:
            population = replace(population, errors=path.left_out[0])
        job = partial(self._refitter.refit, like=self.model)
        self._models = path.replicate(job, partial(scheme.sample, population, path.seed), runner)
        self.n_usable = len(self._models)

    def resolve(self, method: str) -> str:
        if method not in ("auto", "normal", "percentile"):
            raise ValueError(
                f"method={method!r} needs a pipeline of skfunc terms that ends in "
                "PenalizedFunctionalRegressor, with no step that might learn from y. Use "
                "method='auto'."
            )
        return "normal" if method == "auto" else method

    def evidence(self, estimand: Estimand) -> None:
        return None

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the last step's `coef_`, if they are alike."""
        coefs = [getattr(model.regressor, "coef_", 0.0) for model in (self.model, *self._models)]
        alike = len({np.shape(coef) for coef in coefs}) == 1 and np.ndim(coefs[0]) == 1
        return np.array(coefs[1:]) if alike else None

    def offsets(
        self, estimand: Estimand, level: float, joint: bool, method: str, runner: Runner
    ) -> Offsets:
        estimate = estimand.values(self.model).ravel()
        shifts = np.full((len(self._models), len(estimate)), np.nan)
        for shift, model in zip(shifts, self._models, strict=True):
            try:
                with self._refitter.quietly():
                    shift[...] = estimand.values(model).ravel() - estimate
            except ValueError:
                continue  # The row stays NaN, and `usable` counts and reports it.
        own = Selection(range(len(estimate)))
        return replicate_offsets(own, usable(shifts), level, joint, method == "normal", self.draws)
