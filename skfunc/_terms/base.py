"""What all terms share: finding their columns, and returning a design."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skfunc._design.design import PENALTY_REMEDY, Axis, Block, Design, Variable
from skfunc._design.term_specs import Score, Spec
from skfunc._input.cells import OffGridError, as_matrix, holds_curves
from skfunc._input.columns import Encoding
from skfunc._input.frames import (
    TIME,
    ColumnKey,
    as_frame,
    blaming_lost_names,
    check_indexes,
    column_name,
    fitted_names,
    has_names,
    index_of,
    is_labelled,
    names_as_fitted,
    remember_columns,
)
from skfunc._input.long_table import LongTable
from skfunc._input.response import as_response, refuse_empty
from skfunc._input.response_form import PERCENT, ResponseForm
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


class Source:
    """The input of a term: a long table from the flattener, or any table with a row per point."""

    def __init__(self, X: Any, y: Any = None) -> None:
        if X is None:
            raise ValueError(
                "X is None, but a term needs columns. For a mean curve, start the pipeline with "
                f"LongFormatFlattener; for long data, pass the times as a column {TIME!r} of X."
            )
        self._observed: dict[Axis, Array] = {}
        self._curves: dict[str, Array] = {}
        self._grid = X.grid if isinstance(X, LongTable) else None
        self._frame = X.covariates if isinstance(X, LongTable) else as_frame(X)
        self.names = list(self._frame.columns) + ([] if self._grid is None else [TIME])
        if not self.names:
            raise ValueError(
                f"X has 0 feature(s) (shape={self._frame.shape}) while a minimum of 1 is required."
            )
        self.is_named = self._grid is not None or has_names(self._frame)
        self.n_rows = len(self._frame) * (1 if self._grid is None else len(self._grid))
        self.grid_shape = None if self._grid is None else (len(self._frame), len(self._grid))
        self.index = X.index if isinstance(X, LongTable) else index_of(X)
        self.form = X.form if isinstance(X, LongTable) else ResponseForm()
        if isinstance(X, LongTable) and X.observed is not None:
            self._observed = dict(zip(("curve", "time", "row"), X.observed, strict=False))
        elif self._grid is None and y is not None and not _has_channels(y):
            check_indexes(X=X, y=y)
            values = as_response(y, warn_of_column=False)
            if values.size == self.n_rows:
                self._observed = {"row": ~np.isnan(np.asarray(values).ravel())}
                refuse_empty(self._observed["row"].sum())

    def name(self, key: ColumnKey) -> str:
        with blaming_lost_names(self._frame):
            return column_name(key, self.names)

    def is_normalized(self, name: str) -> bool:
        """Say whether a column runs from each trial's very start to its very end."""
        if self._grid is None or name != TIME:
            return False
        return self.form.is_normalized or self._grid.name == PERCENT.name

    def _given(self, name: str) -> pd.Series:
        column = self._frame.iloc[:, self.names.index(self.name(name))]
        has_data = self._observed.get("row" if self._grid is None else "curve")
        if has_data is None or has_data.all():
            return column
        # A row without data needs no covariates, so it may as well have another's.
        is_spare = ~has_data & (column.isna().to_numpy() | holds_curves(column))
        rows = np.where(is_spare, has_data.argmax(), np.arange(len(column)))
        return column.iloc[rows].set_axis(column.index)

    def _axis(self, name: str) -> Axis:
        if self._grid is None:
            return "row"
        return "time" if name == TIME else "row" if holds_curves(self._given(name)) else "curve"

    def curves(self, name: str, length: int | None = None, observed_only: bool = False) -> Array:
        """Return a covariate that is a whole curve, with a row for each of the table's."""
        if name not in self._curves:
            self._curves[name] = as_matrix(self._given(name), name, length)
        observed = self._observed.get("row" if self._grid is None else "curve")
        return self._curves[name][observed if observed_only and observed is not None else ...]

    def _at_each_time(self, name: str) -> pd.Series:
        matrix = self.curves(name)
        if self._grid is None or matrix.shape[1] != len(self._grid):
            times = (
                "long data have no grid"
                if self._grid is None
                else f"{len(self._grid)} times are wanted"
            )
            error = OffGridError(
                f"Column {name!r} holds curves of {matrix.shape[1]} values, but {times}. To act "
                "at the same time it needs a value at each of the grid's, or in a query one "
                f"number. For the effect of the whole curve, use curve({name})."
            )
            error.column = name
            raise error
        return pd.Series(matrix.ravel(), name=name)

    def column(self, name: str, observed_only: bool = False) -> pd.Series:
        """Return a column; terms learn ranges and levels only from where there are data."""
        if self._grid is not None and name == TIME:
            column = pd.Series(self._grid, name=TIME)
        else:
            column = self._given(name)
            column = self._at_each_time(name) if holds_curves(column) else column
        observed = self._observed.get(self._axis(name))
        return (
            column[observed]
            if observed_only and observed is not None and not observed.all()
            else column
        )

    def learn(self, key: ColumnKey) -> Encoding:
        return Encoding.learn(self.column(self.name(key), observed_only=True), self.name(key))

    def variable(self, encoding: Encoding) -> Variable:
        if isinstance(encoding, Score):
            scores = encoding.of(self.curves(encoding.column, len(encoding.loadings)))
            return Variable(scores, "row" if self._grid is None else "curve")
        axis = self._axis(encoding.name)
        return Variable(encoding.encode(self.column(encoding.name), self._observed.get(axis)), axis)


class Term(Stored, TransformerMixin, BaseEstimator):
    _container: str | None = None

    def _learn(self, source: Source) -> list[Spec]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the ranges and levels of the columns.

        Parameters
        ----------
        X : long table, DataFrame, dict or array-like
            One row per point: the output of :class:`LongFormatFlattener`, or long data.
        y : array-like, optional
            The response of long data. Nothing is learned from the rows where it is NaN.

        Returns
        -------
        self : object
            The fitted term.

        Examples
        --------
        >>> from skfunc import SplineBasis
        >>> SplineBasis("t", n_basis=4).fit({"t": [0, 6, 12, 18]}).n_basis_
        4
        """
        self._fit(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Design:
        """Fit, and return the design.

        Parameters
        ----------
        X, y
            As in :meth:`fit`.

        Returns
        -------
        design : array-like of shape (n_rows, n_columns)
            As from :meth:`transform`.

        Examples
        --------
        >>> from skfunc import LinearTerms
        >>> LinearTerms(["age", "sex"]).fit_transform({"age": [40, 65], "sex": ["f", "m"]})
        Design(shape=(2, 2), terms=['age', 'sex[m]'])
        """
        return self._fit(X, y)

    def transform(self, X: Any) -> Design:
        """Evaluate the term on new rows.

        Parameters
        ----------
        X : long table, DataFrame, dict or array-like
            One row per point, with the columns that the term uses.

        Returns
        -------
        design : array-like of shape (n_rows, n_columns)
            The term's columns with their penalties attached. The matrix is built only on request,
            as by ``np.asarray``.

        Examples
        --------
        >>> from skfunc import SplineBasis
        >>> term = SplineBasis("t", n_basis=4).fit({"t": [0, 6, 12, 18]})
        >>> term.transform({"t": [3, 9]})
        Design(shape=(2, 4), terms=['s(t)'])
        """
        check_is_fitted(self)
        source = Source(X)
        source.names = names_as_fitted(self, source.names, source.is_named or is_labelled(X))
        return self._design(source)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of the design.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns. They must match any names seen in fit.

        Returns
        -------
        names : ndarray of str
            One name for each column.

        Examples
        --------
        >>> from skfunc import LinearTerms
        >>> LinearTerms(["arm"]).fit({"arm": ["a", "b", "c"]}).get_feature_names_out().tolist()
        ['arm[b]', 'arm[c]']
        """
        check_is_fitted(self)
        fitted_names(self, input_features)
        return np.asarray([name for s in self._specs for name in s.column_names], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            Only ``"default"`` keeps the penalties. None changes nothing.

        Returns
        -------
        self : object
            The term.

        Examples
        --------
        >>> from skfunc import SplineBasis
        >>> term = SplineBasis("t", n_basis=4).set_output(transform="pandas")
        >>> term.fit_transform({"t": [0, 6, 12, 18]}).columns.tolist()
        ['s(t).0', 's(t).1', 's(t).2', 's(t).3']
        """
        self._container = transform or self._container
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        return twin if self._container is None else twin.set_output(transform=self._container)

    def _fit(self, X: Any, y: Any) -> Design:
        source = Source(X, y)
        self._specs = self._learn(source)
        remember_columns(self, source.names, source.is_named)
        return self._design(source)

    def _design(self, source: Source) -> Design:
        if self._container == "polars":
            raise ValueError(f"A term cannot return a polars table. {PENALTY_REMEDY}")
        variable = cache(source.variable)
        blocks = [Block(s, {e.name: variable(e) for e in s.encodings}) for s in self._specs]
        return Design(tuple(blocks), source.n_rows, source.grid_shape, source.index, source.form)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags


def encodings_of(term: Term) -> dict[str, Encoding]:
    """Return the columns that a fitted term reads."""
    return {encoding.name: encoding for spec in term._specs for encoding in spec.encodings}


def _has_channels(y: Any) -> bool:
    return isinstance(y, Mapping) or getattr(y, "ndim", 0) > 2
