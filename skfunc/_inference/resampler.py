"""What the bootstraps and the test share as estimators."""

from html import escape
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skfunc._engines.channels import Channels
from skfunc._input.frames import positional_names, remember_columns
from skfunc._input.parameters import check_resamples
from skfunc._input.study import Study
from skfunc._models.view.declared import read_study
from skfunc._storage import Stored
from skfunc._warnings import Diagnostic, with_warnings

_SHARED_DOCS = {
    "{paper}": """References
    ----------
    Park, Staicu, Xiao and Crainiceanu, Simple fixed-effects inference for complex functional
    models.""",
    "{running}": """random_state : int, RandomState or Generator, optional
        The seed. The same seed gives the same result for any `n_jobs`.
    n_jobs : int, optional
        The number of workers, as in joblib.
    verbose : bool, default=False
        Show a progress bar.""",
    "{counts}": """n_subjects_ : int
        The number of subjects with data; of two crossed columns, that of the one with fewer.
    grouping_ : str
        What was resampled, in words.
    n_failed_ : int
        The number of replicates left out because they could not be fitted.
    warnings : tuple
        A record with a ``kind``, a ``message`` and a ``remedy`` for each
        :class:`CoverageWarning` that `fit` gave.
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.""",
}


class Resampler(Stored, MetaEstimatorMixin, BaseEstimator):
    __metadata_request__fit = {"groups": True, "strata": True}  # noqa: RUF012
    _docs: ClassVar[dict[str, str]] = {}
    n_resamples: int
    #: Empty unless there is more to say than the number of subjects.
    _grouping = ""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for placeholder, text in (cls._docs | _SHARED_DOCS).items():
            cls.__doc__ = cls.__doc__ and cls.__doc__.replace(placeholder, text)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        check_is_fitted(self)
        return self._warnings

    @property
    def grouping_(self) -> str:
        check_is_fitted(self)
        return self._grouping or f"{self.n_subjects_:,} subjects"

    def _read(
        self, X: Any, y: Any, groups: Any, sample_weight: Any, strata: Any, *models: Any
    ) -> Study:
        check_resamples(self.n_resamples)
        return read_study(X, y, groups, sample_weight, *models, strata=strata)

    def _finish(
        self, channels: Channels, study: Study, n_usable: int, found: list[Diagnostic]
    ) -> Self:
        subjects = np.unique(np.concatenate([engine.subjects for engine in channels.engines]))
        self.n_subjects_ = len(subjects)
        if (grouping := study.units.grouping) and grouping.crossed is not None:
            self.n_subjects_ = grouping.take(subjects).n_levels
        self._grouping = grouping.description if grouping else ""
        self.n_failed_ = self.n_resamples - n_usable
        names, self._warnings = list(study.table.names), tuple(found)
        remember_columns(self, names, names != positional_names(len(names)))
        return self

    def _in_words(self) -> str:
        """Say what was fitted, and what may be wrong with it."""
        count = self.n_resamples - vars(self).get("n_failed_", 0)
        text = f"{type(self).__name__} of {self.grouping_}, with {count:,} replicates"
        return with_warnings(text, self.warnings)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        """In a notebook, put that above scikit-learn's diagram."""
        bundle = super()._repr_mimebundle_(**options)
        if hasattr(self, "n_subjects_"):
            words = self._in_words()
            above = {"text/plain": words + "\n", "text/html": f"<pre>{escape(words)}</pre>"}
            bundle = {form: above.get(form, "") + text for form, text in bundle.items()}
        return bundle

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
