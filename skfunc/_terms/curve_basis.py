"""The effect of a covariate's whole curve."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from skfunc import _tuning as tuning
from skfunc._design.term_specs import Multiplier, Score, Spec, SplineSpec
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import TIME, ColumnKey
from skfunc._input.parameters import check_count, check_size
from skfunc._input.response import as_grid
from skfunc._numerics.arrays import Array, trapezoid_weights
from skfunc._numerics.bspline import DEGREE, Margin
from skfunc._numerics.linalg import whitener
from skfunc._terms.base import Source, Term
from skfunc._terms.margins import is_auto
from skfunc._terms.splines import SplineBasis


class CurveBasis(Term, record="CurveBasis"):
    """The effect of a covariate z at every time s on the response at every time t.

    The term is the integral of (z(s) - its mean) β(s, t) over s, with β a smooth surface. Where the
    curves of z have too few independent shapes, β has only the part that they can identify.

    Parameters
    ----------
    column : str or int
        A column with a 1-D array in each cell, or the key of a 2-D array in a dict.
    grid : array-like, optional
        The rising times s of those arrays. By default they are the response's, if there are as
        many and they are numbers, and otherwise equal steps from 0 to 1.
    n_basis : int, "auto" or tuple, default=(10, "auto")
        The number of B-splines along t and along s. Along s, ``"auto"`` is from 5 to 7, by the
        number of distinct curves.
    periodic : bool, number or timedelta, default=False
        Whether t is periodic, as in :class:`SplineBasis`.
    name : str, optional
        The name for `term_band` and tables. The default is like ``"curve(emg)"``.

    Attributes
    ----------
    n_features_in_, feature_names_in_ : int, ndarray of str
        The number of columns seen in fit, and their names if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from skfunc import CurveBasis, LongFormatFlattener
    >>> X = {"emg": np.random.default_rng(0).normal(size=(30, 40))}
    >>> table = LongFormatFlattener(range(12)).fit_transform(X)
    >>> CurveBasis("emg", n_basis=(6, 5)).fit_transform(table).shape
    (360, 30)
    """

    def __init__(
        self,
        column: ColumnKey,
        *,
        grid: Any = None,
        n_basis: Any = (10, "auto"),
        periodic: Any = False,
        name: str | None = None,
    ) -> None:
        self.column = column
        self.grid = grid
        self.n_basis = n_basis
        self.periodic = periodic
        self.name = name

    def _learn(self, source: Source) -> list[Spec]:
        column = source.name(self.column)
        sizes = (self.n_basis,) * 2 if np.isscalar(self.n_basis) else tuple(self.n_basis)
        if len(sizes) != 2:
            raise ValueError(f"n_basis={self.n_basis!r} must be one size, or those along t and s.")
        curves, family = source.curves(column, observed_only=True), self.name or f"curve({column})"
        if is_auto(size := sizes[1]):
            n_distinct = len(np.unique(curves, axis=0))
            size = np.clip(n_distinct // tuning.VALUES_PER_FUNCTION, *tuning.FIRST_SIZES_ACROSS)
        size = check_count("n_basis", size, DEGREE + 1, " for a cubic spline, or 'auto'")
        (curve,) = SplineBasis(TIME, n_basis=sizes[0], periodic=self.periodic)._learn(source)
        assert isinstance(curve, SplineSpec)
        check_size(curve.width * size, f"The term {family}")
        times = self._times(source, column, curves.shape[1])
        scores, finer = (scores_of(curves, times, each, column) for each in (size, 2 * size))
        if len(finer) < finer[0].n_basis:
            # Finer detail of the surface would then pass unseen for a smoother surface.
            scores = [replace(score, n_shapes=max(len(scores), len(finer))) for score in scores]
        return [
            replace(curve, name=f"{family}[{k}]", family=family, by=(Multiplier(score),))
            for k, score in enumerate(scores)
        ]

    def _times(self, source: Source, column: str, length: int) -> Array:
        if self.grid is not None:
            times = as_grid(self.grid).to_series()
        elif source.grid_shape and source.grid_shape[1] == length:
            times = source.column(TIME)
            if kind_of(times) != "number":
                return np.linspace(0, 1, length)
        else:
            return np.linspace(0, 1, length)
        if len(times) != length or not times.is_monotonic_increasing:
            raise ValueError(
                f"grid must have {length} rising times, one for each value of {column!r}. Put "
                "those curves in the order of time, and give CurveBasis their grid."
            )
        return to_numbers(times, kind_of(times))


def scores_of(curves: Array, times: Array, size: int, column: str) -> list[Score]:
    """Return scores that are uncorrelated, of variance 1, and whose shapes have a diagonal penalty.

    Shapes along which the curves hardly vary are left out. They are orthogonal to the others, so
    what is then estimated is the projection of the surface on those others.
    """
    weights, centre = trapezoid_weights(times), curves.mean(axis=0)
    basis = Margin(times[0], times[-1], size).basis(times)
    coef = whitener(basis.T * weights @ basis)
    _, spreads, directions = np.linalg.svd(
        (curves - centre) * weights @ basis @ coef, full_matrices=False
    )
    if not spreads[0] > 1e-10 * np.abs(curves).max() * np.sqrt(weights.sum()):
        raise ValueError(
            f"The curves in column {column!r} are all alike, so they can have no effect. Leave "
            "it out."
        )
    n_possible = coef.shape[1]
    is_kept = spreads**2 > tuning.LEAST_SHARE_OF_A_SHAPE * spreads[0] ** 2
    coef = coef @ directions[is_kept].T / spreads[is_kept] * np.sqrt(len(curves))
    bends = np.diff(coef, 2, axis=0)
    roughness, rotation = linalg.eigh(bends.T @ bends)
    roughness = np.where(roughness > 1e-12 * roughness[-1], roughness / roughness.mean(), 0.0)
    shapes = (basis @ coef @ rotation).T
    shapes *= np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1)])[:, None]
    return [
        Score(
            f"{column}[{k}]",
            "number",
            source=column,
            times=tuple(times.tolist()),
            shape=tuple(shape.tolist()),
            loadings=tuple((weights * shape).tolist()),
            mean=float(centre @ (weights * shape)),
            roughness=float(roughness[k]),
            n_basis=n_possible,
            n_shapes=len(shapes) if len(shapes) < n_possible else None,
        )
        for k, shape in enumerate(shapes)
    ]
