"""The pipeline step that pairs each curve's covariates with the grid."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skfunc._input.cells import holds_curves
from skfunc._input.frames import (
    TIME,
    as_frame,
    check_indexes,
    fitted_names,
    has_names,
    index_of,
    is_labelled,
    names_as_fitted,
    remember_columns,
)
from skfunc._input.long_table import LongTable
from skfunc._input.parameters import check_choice
from skfunc._input.polars_tables import to_polars
from skfunc._input.response import (
    Response,
    as_grid,
    check_rows,
    n_points_of,
    observed_margins,
)
from skfunc._input.response_form import PERCENT, ResponseForm
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored
from skfunc._warnings import in_channel


# scikit-learn's own wrapping of outputs assumes that the number of rows does not change.
class LongFormatFlattener(
    Stored,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,
    record="LongFormatFlattener",
):
    """Turn one row per curve into one row per point, adding the time as the column ``"t"``.

    The result is a light table that stores only the covariates and the grid. It becomes a
    real DataFrame with ``.to_frame()`` or ``set_output(transform="pandas")``.

    Parameters
    ----------
    grid : array-like of shape (n_points,), optional
        The time of each column of `Y`: numbers, timedeltas or datetimes, in any order and
        spacing. The name of a pandas Series or Index labels the time axis of plots. By default
        the times are equally spaced on [0, 1].
    channels : list, optional
        A name for each channel of `Y`, which is then (curves, channels, times) or (curves, times,
        channels): whichever fits, and the first if both do. A dict of 2-D arrays names its own.
    normalize_time : bool, default=False
        Put each trial of `Y`, a list of arrays of any lengths, on 0 to 100% of its own length, by
        linear interpolation. `grid` must then be even, and is 0, 1, ..., 100 by default.

    Attributes
    ----------
    grid_ : pandas.Index of shape (n_points,)
        The grid in use.
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfunc import LongFormatFlattener
    >>> X = pd.DataFrame({"age": [40, 65]})
    >>> LongFormatFlattener(grid=[0, 12]).fit_transform(X).to_frame()
       age   t
    0   40   0
    1   40  12
    2   65   0
    3   65  12
    """

    _container: str | None = None
    # The defaults for objects that were pickled before these existed.
    channels, normalize_time, _form = None, False, ResponseForm()

    def __init__(
        self, grid: Any = None, *, channels: Any = None, normalize_time: bool = False
    ) -> None:
        self.grid = grid
        self.channels = channels
        self.normalize_time = normalize_time

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the covariates and the curves against the grid.

        Parameters
        ----------
        X : DataFrame, dict, array-like or None
            The covariates, one row per curve. None suits a mean curve, which has none.
        y : array-like of shape (n_curves, n_points), optional
            The curves. They are required if there is no `grid`.

        Returns
        -------
        self : object
            The fitted flattener.

        Examples
        --------
        >>> from skfunc import LongFormatFlattener
        >>> LongFormatFlattener().fit({"age": [40, 65]}, [[1, 2, 3], [4, 5, 6]]).grid_.tolist()
        [0.0, 0.5, 1.0]
        """
        self._fit(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the long table.

        Parameters
        ----------
        X, y
            As in :meth:`fit`.

        Returns
        -------
        table : long table or DataFrame
            One row per curve and time, in the container that :meth:`set_output` chose.

        Examples
        --------
        >>> from skfunc import LongFormatFlattener
        >>> LongFormatFlattener(grid=[0, 8, 16]).fit_transform({"age": [40, 65]}).shape
        (6, 2)
        """
        table, responses = self._fit(X, y)
        if responses:
            curves, times = np.zeros(len(responses[0]), bool), np.zeros(len(self.grid_), bool)
            for name, Y in zip(self._form.channels or [None], responses, strict=True):
                if not (curves.all() and times.all()):
                    with in_channel(name):
                        curves, times = map(np.logical_or, (curves, times), observed_margins(Y))
            observed = [curves, times]
            if any(holds_curves(column) for _, column in table.covariates.items()):
                observed.append(np.any([~np.isnan(Y) for Y in responses], axis=0).ravel())
            table = replace(table, observed=tuple(observed))
        return self._output(table)

    def transform(self, X: Any) -> Any:
        """Pair each row of covariates with each time of the grid.

        Parameters
        ----------
        X : DataFrame, dict, array-like or None
            One row per curve. Columns that the model does not use may be left out.

        Returns
        -------
        table : long table or DataFrame
            One row per curve and time, in the container that :meth:`set_output` chose.

        Examples
        --------
        >>> from skfunc import LongFormatFlattener
        >>> flattener = LongFormatFlattener(grid=[0, 12]).fit({"age": [40, 65]})
        >>> flattener.transform({"age": [52]}).to_frame()
           age   t
        0   52   0
        1   52  12
        """
        check_is_fitted(self)
        frame = _covariates(X)
        is_named = has_names(frame) or is_labelled(X) or not frame.shape[1]
        names = names_as_fitted(self, list(frame.columns), is_named)
        present = [name for name in fitted_names(self) if name in names]
        return self._output(
            LongTable(frame.set_axis(names, axis=1)[present], self.grid_, form=self._form)
        )

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of the long table.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns. They must match any names seen in fit.

        Returns
        -------
        names : ndarray of str
            The names of the covariates, followed by ``"t"``.

        Examples
        --------
        >>> from skfunc import LongFormatFlattener
        >>> flattener = LongFormatFlattener(grid=[0, 12]).fit({"age": [40, 65]})
        >>> flattener.get_feature_names_out().tolist()
        ['age', 't']
        """
        check_is_fitted(self)
        return np.asarray([*fitted_names(self, input_features), TIME], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            ``"default"`` is the light table, which stores only the covariates and the grid. None
            changes nothing.

        Returns
        -------
        self : object
            The flattener.

        Examples
        --------
        >>> from skfunc import LongFormatFlattener
        >>> flattener = LongFormatFlattener(grid=[0, 12]).fit({"age": [40, 65]})
        >>> type(flattener.set_output(transform="pandas").transform({"age": [52]})).__name__
        'DataFrame'
        """
        if transform is not None:
            check_choice("transform", transform, ["default", "pandas", "polars"])
            self._container = transform
        return self

    def _form_of(self, y: Any) -> ResponseForm:
        n_times = None if self.grid is None else len(as_grid(self.grid))
        return ResponseForm.of(y, self.channels, n_times, self.normalize_time)

    def _fit(self, X: Any, y: Any) -> tuple[LongTable, list[Response]]:
        form = self._form_of(y)
        responses = [] if y is None else list(form.read(y).values())
        Y = responses[0] if responses else None
        frame = _covariates(X, 1 if Y is None else len(Y))
        if Y is not None:
            if not n_points_of(Y):
                raise ValueError(
                    "LongFormatFlattener needs Y with one row per curve and one column per "
                    "point, but y has one dimension. For long data, leave the flattener out and "
                    f"put the time in a column {TIME!r} of X, or give make_curve_model its time=."
                )
            check_rows(len(frame), Y)
            check_indexes(X=X, Y=y)
        if self.grid is not None:
            grid = as_grid(self.grid)
        elif form.is_normalized:
            grid = PERCENT
        elif Y is not None:
            grid = as_grid(np.linspace(0, 1, Y.shape[1]))
        else:
            raise ValueError("The number of points is unknown: pass Y to fit, or set grid.")
        if Y is not None and len(grid) != Y.shape[1]:
            raise ValueError(
                f"grid has {len(grid)} times but Y has {Y.shape[1]} columns. Give one time per "
                "column, and keep labels and covariates out of Y."
            )
        if form.is_normalized and not (grid.dtype.kind in "fiu" and _is_even(grid.to_numpy())):
            raise ValueError(
                "With normalize_time, grid must rise in equal steps from a trial's start to its "
                "end, such as np.linspace(0, 100, 51)."
            )
        self.grid_, self._form = grid, replace(form, n_times=len(grid))
        remember_columns(self, list(frame.columns), has_names(frame) or not frame.shape[1])
        return LongTable(frame, grid, index=index_of(X), form=self._form), responses

    def _output(self, table: LongTable) -> Any:
        container = self._container or get_config()["transform_output"]
        if container == "polars":
            return to_polars(table.to_frame(), {})
        return table.to_frame() if container == "pandas" else table

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._container)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def _covariates(X: Any, n_curves: int = 1) -> pd.DataFrame:
    frame = as_frame(X, n_rows=n_curves)
    if TIME in frame.columns:
        raise ValueError(
            f"X already has a column {TIME!r}, the name LongFormatFlattener gives to time. Rename "
            "that covariate; or, if X has one row per point already, leave the flattener out."
        )
    return frame


def _is_even(times: Array) -> bool:
    steps = np.diff(times)
    return bool(np.ptp(steps) < 1e-4 * steps.min())
