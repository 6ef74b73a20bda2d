"""Bootstrap replicates made by refitting a clone of the whole estimator."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from skfunc._bands.advice import SubjectFacts
from skfunc._bands.questions import Question, final_regressor
from skfunc._core.arrays import Array
from skfunc._core.draws import Draws
from skfunc._core.limits import Margins, replicate_margins
from skfunc._core.targets import OwnValues
from skfunc._input.study import Study
from skfunc._resampling.plain import (
    Refitter,
    ResidualSamples,
    Sample,
    SubjectSamples,
    WildSamples,
    load,
    predict,
)
from skfunc._resampling.runner import Runner, report_losses, usable

#: With more subjects than this, they are left out in groups and not one by one.
_MAX_FOLDS = 50
_BATCH_SIZE = 4


class RefittedReplicates:
    """A fitted estimator for every replicate."""

    def __init__(self, estimator: Any, study: Study, scheme: str, seed: int) -> None:
        self._data, subjects = load(study)
        self._scheme_name, self._refitter = scheme, Refitter(estimator, seed)
        self._draws = Draws(seed, len(subjects), wild=scheme == "wild")
        self.estimator = self._refitter.fit(self._data)
        self._mean = predict(self.estimator, self._data.frame)
        self._errors = self._data.Y - self._mean
        mass, _, squares = self._data.moments(self._errors)
        essential = subjects[self._leave_subjects_out() if scheme == "wild" else []]
        self.facts = SubjectFacts(subjects, (squares / mass)[:, None], essential, None)

    def _leave_subjects_out(self) -> list[int]:
        """Replace residuals by errors of prediction; return the subjects for whom that fails."""
        fold, essential = self._data.subject % _MAX_FOLDS, []
        for number in np.unique(fold):
            inside = fold == number
            held_out, rest = (self._data.take(np.flatnonzero(rows)) for rows in (inside, ~inside))
            try:
                with self._refitter.quietly():
                    prediction = predict(self._refitter.fit(rest), held_out.frame)
                self._errors[inside] = held_out.Y - prediction
            except ValueError:
                essential.extend(np.unique(held_out.subject).tolist())
        return essential

    def _samples(self) -> Callable[[Array], Sample]:
        if self._scheme_name == "subject":
            return SubjectSamples(self._data)
        errors = self._data._replace(Y=self._errors)
        if self._scheme_name == "wild":
            return WildSamples(errors, self._mean)
        return ResidualSamples(errors, partial(predict, self.estimator))

    def resample(self, runner: Runner) -> None:
        job = partial(_refit_batch, self._refitter, self._samples(), self._draws, self.estimator)
        results = list(chain(*runner.map(job, _BATCH_SIZE, "resampling", threads=False)))
        causes = [result for result in results if isinstance(result, str)]
        report_losses(len(causes), len(results), causes[0] if causes else "")
        self._models = [result for result in results if not isinstance(result, str)]
        self.n_usable = len(self._models)
        del self._data, self._mean, self._errors

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the last step's `coef_`, if they are alike."""
        models = [self.estimator, *self._models]
        coefs = [getattr(final_regressor(model), "coef_", 0.0) for model in models]
        alike = len({np.shape(coef) for coef in coefs}) == 1 and np.ndim(coefs[0]) == 1
        return np.array(coefs[1:]) if alike else None

    def margins(
        self, question: Question, level: float, joint: bool, method: str, runner: Runner
    ) -> Margins:
        estimate = question.values(self.estimator).ravel()
        shifts = np.full((len(self._models), len(estimate)), np.nan)
        for shift, model in zip(shifts, self._models, strict=True):
            try:
                with self._refitter.quietly():
                    shift[...] = question.values(model).ravel() - estimate
            except ValueError:
                continue  # The row stays NaN, and `usable` counts and reports it.
        target = OwnValues(range(len(estimate)))
        return replicate_margins(
            target, usable(shifts), level, joint, method == "normal", self._draws
        )


def _refit_batch(
    refitter: Refitter,
    samples: Callable[[Array], Sample],
    draws: Draws,
    like: Any,
    replicates: range,
) -> list[Any]:
    """Return each replicate's fitted estimator, or the message of its error."""
    results = []
    for replicate, draw in zip(replicates, draws(replicates), strict=True):
        try:
            with refitter.quietly():
                results.append(refitter.refit(samples(draw), replicate, like))
        except ValueError as error:
            results.append(str(error))
    return results
