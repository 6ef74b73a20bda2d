"""Penalized spline terms."""

import itertools
from collections.abc import Mapping, Sequence
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skfunc._design.term_specs import Multiplier, Spec, SplineSpec
from skfunc._input.frames import TIME, ColumnKey
from skfunc._input.parameters import check_size
from skfunc._terms.base import Source, Term
from skfunc._terms.linear import multipliers
from skfunc._terms.margins import is_auto, learn_axis, learn_margin


class _Spline(Term):
    by: ColumnKey | tuple[ColumnKey, ...] | None
    reference: Any
    name: str | None

    @property
    def n_basis_(self) -> int | tuple[int, ...]:
        check_is_fitted(self)
        spec = self._specs[0]
        assert isinstance(spec, SplineSpec)
        if not spec.is_settled:
            raise AttributeError("n_basis='auto' is chosen when the whole pipeline is fitted.")
        sizes = tuple(margin.size for margin in spec.margins)
        return sizes if len(sizes) > 1 else sizes[0]

    def _specs_for(self, source: Source, settings: dict[str, tuple[Any, Any, Any]]) -> list[Spec]:
        """Describe the term, given n_basis, periodic and bounds for each of its columns."""
        axes = tuple(learn_axis(source, name, settings[name][1]) for name in settings)
        margins = tuple(learn_margin(source, axis, *settings[axis.name]) for axis in axes)
        automatic = tuple(j for j, setting in enumerate(settings.values()) if is_auto(setting[0]))
        label = f"{'s' if len(axes) == 1 else 'te'}({', '.join(settings)})"
        options = self._multipliers(source)
        for name in options.keys() & settings.keys():
            raise ValueError(f"by={name!r} is also a column of {label}. Choose another.")
        shared_name = self.name or ":".join([label, *options])
        width = prod(margin.size for margin in margins) * prod(map(len, options.values()))
        check_size(width, f"The term {shared_name}")
        specs: list[Spec] = []
        for by in itertools.product(*options.values()):
            levels = [str(m.encoding.levels[m.level]) for m in by if m.level is not None]
            name = f"{shared_name}[{', '.join(levels)}]" if levels else shared_name
            specs.append(SplineSpec(name, shared_name, axes, margins, by, automatic, not automatic))
        return specs

    def _multipliers(self, source: Source) -> dict[str, list[Multiplier]]:
        keys = (
            self.by if isinstance(self.by, tuple | list) else [] if self.by is None else [self.by]
        )
        names = [source.name(key) for key in keys]
        if len(set(names)) < len(names):
            raise ValueError(f"by={self.by!r} repeats a column. For a power, add it as a column.")
        references = dict.fromkeys(names, self.reference)
        if isinstance(self.reference, Mapping):
            references = {source.name(key): level for key, level in self.reference.items()}
            for name in references.keys() - set(names):
                raise ValueError(f"reference names {name!r}, which is not in by. Add or drop it.")
        elif self.reference is not None and not names:
            raise ValueError("reference is a level of the factor in by, but by is not set.")
        elif self.reference is not None and len(names) > 1:
            raise ValueError(
                f"by={self.by!r} is a product, so reference must map columns to levels: "
                f"{{column: {self.reference!r}}}."
            )
        return {name: multipliers(source.learn(name), references.get(name)) for name in names}


class SplineBasis(_Spline, record="SplineBasis"):
    """A smooth function of one column, or a coefficient that varies smoothly along it.

    Cubic B-splines on equally spaced knots, with a penalty on second differences. Beyond the
    range seen in fit, the function goes on as a straight line.

    Parameters
    ----------
    column : str or int, default="t"
        The column, by name or position.
    n_basis : int or "auto", default=10
        The number of B-splines, at least 4. It caps the detail; the penalty does the rest. With
        ``"auto"``, :class:`PenalizedFunctionalRegressor` doubles it until a finer basis finds
        nothing that matters, and gives all such terms of one column the same number.
    by : str, int or tuple, optional
        A numeric column multiplies the function, giving a time-varying coefficient. A factor
        gives, for each level but the reference, a curve of its difference from the reference.
        The reference's own curve comes from a second term, without `by`. A tuple is a
        product of columns, which gives the curves of their interaction.
    reference : level or dict, optional
        The reference level of a factor in `by`, or ``{column: level}``. The default is the first
        category of a categorical column, and otherwise the first level in sorted order.
    periodic : bool, number or timedelta, default=False
        Join the ends smoothly. ``True`` suits an even grid that stops one step short of the
        period, such as minutes 0 to 1439. Otherwise give the period: 100 for a gait cycle
        sampled at both 0% and 100%, or ``"1D"`` for a day. Datetimes that span several cycles are
        folded onto one, by the local clock, and answers are in time of day.
    bounds : (low, high), optional
        The range that the knots span. The default is the range of the data.
    name : str, optional
        The name for `term_band` and summaries. The default is like ``"s(t)"`` or
        ``"s(t):bmi"``. A factor's curves add their level, as in ``"s(t):sex[male]"``.

    Attributes
    ----------
    n_basis_ : int or tuple of int
        The number of B-splines in use, by margin.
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
        n_basis: int | str = 10,
        by: ColumnKey | tuple[ColumnKey, ...] | None = None,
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


class TensorSplineBasis(_Spline, record="TensorSplineBasis"):
    """A smooth surface over two or more columns, with its own smoothing along each.

    The product of one :class:`SplineBasis` margin per column. It contains each column's main
    effect, so those need no terms of their own.

    Parameters
    ----------
    columns : list of str or int
        The columns, by name or position.
    n_basis : int, "auto" or tuple, default=7
        The number of B-splines in each margin, as in :class:`SplineBasis`: ``("auto", 5)``.
    by : str, int or tuple, optional
        A numeric column that multiplies the surface, or a factor that gives each level but the
        reference a surface of its difference from the reference. A tuple is a product.
    reference : level or dict, optional
        The reference level of a factor in `by`, or ``{column: level}``.
    periodic : tuple or dict, default=False
        For each margin, as in :class:`SplineBasis`: ``(True, False)`` or ``{"t": 1440}``. A
        single value applies to ``"t"``.
    bounds : tuple or dict, optional
        For each margin, the range that its knots span: ``{"age": (30, 90)}``.
    name : str, optional
        The name for `term_band` and summaries. The default is like ``"te(t, age)"``.

    Attributes
    ----------
    n_basis_ : int or tuple of int
        The number of B-splines in use, by margin.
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
        n_basis: int | str | Sequence[int | str] = 7,
        by: ColumnKey | tuple[ColumnKey, ...] | None = None,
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
        listed = [self.columns] if isinstance(self.columns, str | Integral) else self.columns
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
