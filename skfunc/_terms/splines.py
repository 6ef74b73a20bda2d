"""Penalized spline terms."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from skfunc._design.term_specs import Spec, SplineSpec
from skfunc._input.frames import TIME, ColumnKey
from skfunc._input.parameters import check_size
from skfunc._terms.base import Source, Term
from skfunc._terms.linear import multipliers
from skfunc._terms.margins import learn_margin


class _Spline(Term):
    by: ColumnKey | None
    reference: Any
    name: str | None

    def _specs_for(self, source: Source, settings: dict[str, tuple[Any, Any, Any]]) -> list[Spec]:
        """Describe the term, given n_basis, periodic and bounds for each of its columns."""
        axes = tuple(source.learn(name) for name in settings)
        margins = tuple(learn_margin(source, axis, *settings[axis.name]) for axis in axes)
        width = prod(margin.size for margin in margins)
        label = f"{'s' if len(axes) == 1 else 'te'}({', '.join(settings)})"
        if self.by is None:
            if self.reference is not None:
                raise ValueError("reference is a level of the factor in by, but by is not set.")
            check_size(width, f"The term {label}")
            return [SplineSpec(self.name or label, self.name or label, axes, margins, None)]
        by = source.learn(self.by)
        if by.name in settings:
            raise ValueError(f"by={by.name!r} is also a column of {label}. Choose another.")
        options = multipliers(by, self.reference)
        family = self.name or f"{label}:{by.name}"
        check_size(width * len(options), f"The term {family}")
        return [
            SplineSpec(family + option.label.removeprefix(by.name), family, axes, margins, option)
            for option in options
        ]


class SplineBasis(_Spline):
    """A smooth function of one column, or a coefficient that varies smoothly along it.

    Cubic B-splines on equally spaced knots, with a penalty on second differences. Beyond the
    range seen in fit, the function goes on as a straight line.

    Parameters
    ----------
    column : str or int, default="t"
        The column, by name or position.
    n_basis : int, default=10
        The number of B-splines, at least 4. It caps the detail; the penalty does the rest.
    by : str or int, optional
        A numeric column multiplies the function, giving a time-varying coefficient. A factor
        gives, for each level but the reference, a curve of its difference from the reference.
        The reference's own curve comes from a second term, without `by`.
    reference : optional
        The reference level of a factor in `by`. The default is the first category of a
        categorical column, and otherwise the first level in sorted order.
    periodic : bool, number or timedelta, default=False
        Join the ends smoothly. ``True`` suits an even grid that stops one step short of the
        period, such as minutes 0 to 1439. Otherwise give the period: 100 for a gait cycle
        sampled at both 0% and 100%.
    bounds : (low, high), optional
        The range that the knots span. The default is the range of the data.
    name : str, optional
        The name for `term_band` and summaries. The default is like ``"s(t)"`` or
        ``"s(t):bmi"``. A factor's curves add their level, as in ``"s(t):sex[male]"``.

    Attributes
    ----------
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfunc import SplineBasis
    >>> X = pd.DataFrame({"t": [0, 6, 12, 18], "bmi": [22, 22, 31, 31]})
    >>> SplineBasis("t", n_basis=5, by="bmi").fit_transform(X)
    Design(shape=(4, 5), terms=['s(t):bmi'])
    """

    def __init__(
        self,
        column: ColumnKey = TIME,
        *,
        n_basis: int = 10,
        by: ColumnKey | None = None,
        reference: Any = None,
        periodic: Any = False,
        bounds: tuple[Any, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self.column = column
        self.n_basis = n_basis
        self.by = by
        self.reference = reference
        self.periodic = periodic
        self.bounds = bounds
        self.name = name

    def _learn(self, source: Source) -> list[Spec]:
        if isinstance(self.column, list | tuple):
            raise ValueError(
                f"column={self.column!r} must be a single column. For a surface, use "
                "TensorSplineBasis."
            )
        settings = {source.name(self.column): (self.n_basis, self.periodic, self.bounds)}
        return self._specs_for(source, settings)


class TensorSplineBasis(_Spline):
    """A smooth surface over two or more columns, with its own smoothing along each.

    The product of one :class:`SplineBasis` margin per column. It contains each column's main
    effect, so those need no terms of their own.

    Parameters
    ----------
    columns : list of str or int
        The columns, by name or position.
    n_basis : int or tuple of int, default=7
        The number of B-splines in each margin, at least 4.
    by : str or int, optional
        A numeric column that multiplies the surface, or a factor that gives each level but the
        reference a surface of its difference from the reference.
    reference : optional
        The reference level of a factor in `by`.
    periodic : tuple or dict, default=False
        For each margin, as in :class:`SplineBasis`: ``(True, False)`` or ``{"t": 1440}``. A
        single value applies to ``"t"``.
    bounds : tuple or dict, optional
        For each margin, the range that its knots span: ``{"age": (30, 90)}``.
    name : str, optional
        The name for `term_band` and summaries. The default is like ``"te(t, age)"``.

    Attributes
    ----------
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfunc import TensorSplineBasis
    >>> X = pd.DataFrame({"t": [0, 6, 12, 18], "age": [40, 52, 65, 71]})
    >>> TensorSplineBasis(["t", "age"], n_basis=(6, 4)).fit_transform(X)
    Design(shape=(4, 24), terms=['te(t, age)'])
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey],
        *,
        n_basis: int | Sequence[int] = 7,
        by: ColumnKey | None = None,
        reference: Any = None,
        periodic: Any = False,
        bounds: Any = None,
        name: str | None = None,
    ) -> None:
        self.columns = columns
        self.n_basis = n_basis
        self.by = by
        self.reference = reference
        self.periodic = periodic
        self.bounds = bounds
        self.name = name

    def _learn(self, source: Source) -> list[Spec]:
        listed = [self.columns] if isinstance(self.columns, str | int) else self.columns
        names = [source.name(key) for key in listed]
        if len(names) < 2 or len(set(names)) < len(names):
            raise ValueError(
                f"columns={self.columns!r} must list two or more different columns. For one, "
                "use SplineBasis."
            )
        n_basis = [self.n_basis] * len(names) if np.isscalar(self.n_basis) else self.n_basis
        periodic = self.periodic
        if not isinstance(periodic, Mapping | list | tuple | np.ndarray):
            periodic = {TIME: periodic} if periodic else {}
        settings = (
            _per_margin("n_basis", n_basis, names, source),
            _per_margin("periodic", periodic, names, source),
            _per_margin("bounds", {} if self.bounds is None else self.bounds, names, source),
        )
        return self._specs_for(source, dict(zip(names, zip(*settings, strict=True), strict=True)))


def _per_margin(argument: str, value: Any, names: list[str], source: Source) -> list[Any]:
    if isinstance(value, Mapping):
        by_name = {key if isinstance(key, str) else source.name(key): v for key, v in value.items()}
        if by_name.keys() <= set(names):
            return [by_name.get(name) for name in names]
    elif hasattr(value, "__len__") and len(value) == len(names):
        return list(value)
    raise ValueError(f"{argument}={value!r} does not match the columns {names}. Give one for each.")
