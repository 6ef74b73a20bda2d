"""What a band can be asked about: mean curves, contrasts, one term, or the scalar coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_function import is_centred, term_map
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.linear_maps import DenseMap, LinearMap
from skfunc._input.columns import from_numbers, kind_of, to_numbers
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME, brief, positional_names
from skfunc._models.fitted import FittedModel
from skfunc._models.points import Points
from skfunc._numerics.arrays import Array, evenly

_POINTS_ALONG, _POINTS_ACROSS = 101, 25
_MOST_POINTS, _MOST_CURVES = 512, 16


class Estimand:
    def queries(self) -> list[pd.DataFrame]:
        """Return the covariates that the user asked about."""
        return []

    def values(self, model: FittedModel) -> Array:
        """Return a fitted model's answer."""
        raise NotImplementedError

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        """Return the answer as linear functions of the coefficients of `terms`.

        Those are the model's own terms, or the same on a finer basis.
        """
        raise NotImplementedError

    def thinned(self) -> "Estimand":
        """Return few enough of the answer's values for the diagnostics to be quick."""
        return self

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        """Yield the name and range of each of the model's variables that is extrapolated."""
        yield from ()


@dataclass(frozen=True, eq=False)
class MeanCurves(Estimand):
    """The mean at `rows`, less that at `reference` if there is one."""

    rows: pd.DataFrame
    reference: pd.DataFrame | None = None
    #: Whether the rows bring their own time to a model of curves on a grid.
    on_points: bool = False

    def values(self, model: FittedModel) -> Array:
        first, *rest = (
            Points(model, frame).predict() if self.on_points else model.predict(frame)
            for frame in self.queries()
        )
        return first - sum(rest)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        first, *rest = (
            Points(model, frame).factored(terms)
            if self.on_points
            else Factored.of([model.design(frame)], [terms])
            for frame in self.queries()
        )
        return first.linear_map(*rest)

    def thinned(self) -> "MeanCurves":
        chosen = evenly(len(self.rows), _MOST_POINTS if TIME in self.rows else _MOST_CURVES)
        reference = None if self.reference is None else self.reference.iloc[chosen]
        return replace(self, rows=self.rows.iloc[chosen], reference=reference)

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        # Columns that a step derives, and a grid whose ends have no data, show only here.
        for frame in self.queries() if model.has_terms and not self.on_points else ():
            for block, spec in zip(model.design(frame).blocks, model.terms.specs, strict=True):
                for axis, margin in (
                    zip(spec.axes, spec.margins, strict=True)
                    if isinstance(spec, SplineSpec)
                    else ()
                ):
                    if margin.is_outside(block.variables[axis.name].values).any():
                        yield axis.name, margin.low, margin.high

    def coordinates(
        self, model: FittedModel, used: list[str], estimate: Array, response: str
    ) -> Coordinates:
        names = [
            name for name in self.rows.columns if name in used or (name == TIME and self.on_points)
        ]
        rows = self.rows[names].reset_index(drop=True).copy()
        if self.reference is not None:
            for name in rows.columns.intersection(self.reference.columns):
                other = self.reference[name].reset_index(drop=True)
                if (other.astype(object) != rows[name].astype(object)).any():
                    rows[f"{name} (reference)"] = other
        grid, axis = None, TIME
        if estimate.ndim == 2:
            grid = model.grid
            grid = pd.RangeIndex(estimate.shape[1]) if grid is None else grid
        elif TIME not in rows:
            rows = rows if rows.shape[1] else rows.assign(row=np.arange(len(rows)))
            axis = rows.nunique().idxmax()
        is_contrast = self.reference is not None
        label = f"{'difference in ' if is_contrast else ''}mean {response}"
        return Coordinates(rows, grid, axis, label, is_contrast)

    def queries(self) -> list[pd.DataFrame]:
        return [self.rows] if self.reference is None else [self.rows, self.reference]


class OneTerm(Estimand):
    """One spline's function: along time or its first column, and across any other columns."""

    def __init__(self, model: FittedModel, name: str) -> None:
        self.name = name
        term, spec = self._find(model)
        columns = [axis.name for axis in spec.axes]
        axis = TIME if TIME in columns else columns[0]
        points = {}
        for encoding, margin in zip(spec.axes, spec.margins, strict=True):
            size = _POINTS_ALONG if encoding.name == axis else _POINTS_ACROSS
            spaced = np.linspace(margin.low, margin.high, size)
            points[encoding.name] = from_numbers(spaced, encoding.kind, encoding.zone)
        along, grid = points.pop(axis), model.grid
        if axis == TIME and grid is not None and _covers(grid, spec, columns.index(TIME)):
            along = grid
        across = pd.DataFrame(index=[0])
        if points:
            across = pd.MultiIndex.from_product(points.values(), names=points).to_frame(index=False)
        self.shape = (len(across), len(along)) if points else (len(along),)
        is_effect = bool(spec.by) or axis != TIME or is_centred(model.terms, term)
        self.coordinates = Coordinates(across, along, axis, f"term {spec.name}", is_effect)

    def _find(self, model: FittedModel) -> tuple[int, SplineSpec]:
        if not model.has_terms:
            raise ValueError(
                "term_band needs a pipeline that ends in PenalizedFunctionalRegressor. For any "
                "other, use contrast_band."
            )
        splines = model.terms.splines
        found = [j for j, spec in splines.items() if self.name in (spec.name, spec.family)]
        if len(found) != 1:
            names = [splines[j].name for j in found or splines]
            raise ValueError(
                f"name={self.name!r} is not the name of one spline term. Choose from "
                f"[{brief(names, 20)}]; linear terms are in summary()."
            )
        return found[0], splines[found[0]]

    def values(self, model: FittedModel) -> Array:
        return self.linear_map(model, model.terms).values(model.coef[None]).reshape(self.shape)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        term = self._find(model)[0]
        return term_map(terms, term, terms.keys[term][self.coordinates.axis], self._encoded(model))

    def _encoded(self, model: FittedModel) -> dict[str, Array]:
        (term, spec), where = self._find(model), self.coordinates
        columns = dict(where.rows.items()) | {where.axis: pd.Series(where.grid)}
        return {model.terms.keys[term][a.name]: a.encode(columns[a.name]) for a in spec.axes}

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        spec = self._find(model)[1]
        for (key, values), margin in zip(self._encoded(model).items(), spec.margins, strict=True):
            low, high = model.terms.ranges[key]
            seen = replace(margin, low=max(low, margin.low), high=min(high, margin.high))
            if seen.is_outside(values).any():
                yield key.rstrip("'"), seen.low, seen.high


def _covers(grid: pd.Index, spec: SplineSpec, axis: int) -> bool:
    """Say whether the term sees the grid as it is, and not through some transformation."""
    times = pd.Series(grid)
    if kind_of(times) != spec.axes[axis].kind:
        return False
    values, margin = to_numbers(times, kind_of(times)), spec.margins[axis]
    inside = (margin.low <= values) & (values <= margin.high)
    return bool(inside.mean() > 0.5 or margin.low in values)


class Scalars(Estimand):
    """The coefficients that are single numbers: a free intercept and the linear terms."""

    def __init__(self, model: FittedModel) -> None:
        self.names = self._names(model)

    def _names(self, model: FittedModel) -> list[str]:
        if model.has_terms:
            return [model.terms.name_of(model.terms.columns[j]) for j in _scalars(model.terms)]
        transformers, last = model.steps[:-1], model.regressor
        if np.ndim(getattr(last, "coef_", 0.0)) != 1:
            raise ValueError(
                f"summary needs scalar coefficients, and {type(last).__name__} has none. Use "
                "contrast_band to see a covariate's effect."
            )
        names = getattr(last, "feature_names_in_", None)
        if names is None and transformers and hasattr(transformers[-1], "get_feature_names_out"):
            names = getattr(model.estimator, "feature_names_in_", None)
            for step in transformers:
                names = step.get_feature_names_out(names)
        return ["intercept", *(positional_names(len(last.coef_)) if names is None else names)]

    def values(self, model: FittedModel) -> Array:
        if self._names(model) != self.names:
            raise ValueError("The replicate has other coefficients than the full fit.")
        if model.has_terms:
            return self.linear_map(model, model.terms).values(model.coef[None])[0]
        return np.append(getattr(model.regressor, "intercept_", 0.0), model.regressor.coef_)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return DenseMap(terms.to_raw(np.array(_scalars(terms), dtype=np.intp)))


def _scalars(terms: Parametrization) -> list[int]:
    positions = [j for j, column in enumerate(terms.columns) if terms.is_scalar(column)]
    return sorted(positions, key=lambda j: terms.columns[j].term)
