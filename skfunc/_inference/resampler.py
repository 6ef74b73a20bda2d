"""What the bootstraps and the test share as estimators."""

from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags

from skfunc._inference.diagnostics.base import Analysis
from skfunc._input.frames import positional_names, remember_columns
from skfunc._storage import Stored

_SHARED_DOCS = {
    "{running}": """random_state : int, RandomState or Generator, optional
        The seed. The same seed gives the same result for any `n_jobs`.
    n_jobs : int, optional
        The number of workers, as in joblib.
    verbose : bool, default=False
        Show a progress bar.""",
    "{counts}": """n_subjects_ : int
        The number of subjects with data.
    n_failed_ : int
        The number of replicates left out because they could not be fitted.
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.""",
}


class Resampler(Stored, MetaEstimatorMixin, BaseEstimator):
    __metadata_request__fit = {"groups": True}  # noqa: RUF012
    _docs: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for placeholder, text in (cls._docs | _SHARED_DOCS).items():
            cls.__doc__ = cls.__doc__ and cls.__doc__.replace(placeholder, text)

    def _record(self, analysis: Analysis, n_usable: int) -> Self:
        self.n_subjects_ = len(analysis.path.subjects)
        self.n_failed_ = analysis.runner.n_resamples - n_usable
        names = list(analysis.study.table.names)
        remember_columns(self, names, names != positional_names(len(names)))
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
