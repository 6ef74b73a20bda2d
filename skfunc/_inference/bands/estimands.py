"""What a band can be asked about: mean curves, contrasts, one term, or the scalar coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfunc._design.design import Variable
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.linear_maps import Composed, DenseMap, LinearMap
from skfunc._input.columns import from_numbers, kind_of, to_numbers
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME, brief, positional_names
from skfunc._models.fitted import FittedModel, factored_on
from skfunc._numerics.arrays import Array

_POINTS_ALONG, _POINTS_ACROSS = 101, 25


class Estimand:
    def queries(self) -> list[pd.DataFrame]:
        """Return the covariates that the user asked about."""
        return []

    def values(self, model: FittedModel) -> Array:
        """Return a fitted model's answer."""
        raise NotImplementedError

    def linear_map(self, model: FittedModel) -> LinearMap:
        """Return the answer as linear functions of the penalized regressor's coefficients."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class MeanCurves(Estimand):
    """The mean at `rows`, less that at `reference` if there is one."""

    rows: pd.DataFrame
    reference: pd.DataFrame | None = None

    def values(self, model: FittedModel) -> Array:
        less = 0.0 if self.reference is None else model.predict(self.reference)
        return model.predict(self.rows) - less

    def linear_map(self, model: FittedModel) -> LinearMap:
        less = None if self.reference is None else factored_on([model], self.reference)
        return factored_on([model], self.rows).linear_map(less)

    def coordinates(
        self, model: FittedModel, used: list[str], estimate: Array, response: str
    ) -> Coordinates:
        names = [name for name in self.rows.columns if name in used]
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
        spec = self._find(model)[1]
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
        is_effect = spec.by is not None or axis != TIME
        self.coordinates = Coordinates(across, along, axis, f"term {spec.name}", is_effect)

    def _find(self, model: FittedModel) -> tuple[int, SplineSpec]:
        if not model.has_terms:
            raise ValueError(
                "term_band needs a pipeline that ends in PenalizedFunctionalRegressor. For any "
                "other, use contrast_band."
            )
        splines = {j: s for j, s in enumerate(model.terms.specs) if isinstance(s, SplineSpec)}
        found = [j for j, spec in splines.items() if self.name in (spec.name, spec.family)]
        if len(found) != 1:
            names = [splines[j].name for j in found or splines]
            raise ValueError(
                f"name={self.name!r} is not the name of one spline term. Choose from "
                f"[{brief(names, 20)}]; linear terms are in summary()."
            )
        return found[0], splines[found[0]]

    def values(self, model: FittedModel) -> Array:
        return self.linear_map(model).values(model.coef[None]).reshape(self.shape)

    def linear_map(self, model: FittedModel) -> LinearMap:
        term, spec = self._find(model)
        parametrization, where = model.terms, self.coordinates
        keys, along = parametrization.keys[term], pd.Series(where.grid)
        # Other terms are masked out below, so their variables may take any value.
        blank = Variable(np.zeros(len(where.rows)), "curve")
        variables = {key: blank for own in parametrization.keys for key in own.values()}
        for axis in spec.axes:
            is_along = axis.name == where.axis
            values = axis.encode(along if is_along else where.rows[axis.name])
            variables[keys[axis.name]] = Variable(values, "time" if is_along else "curve")
        if spec.by is not None:
            unit = np.full(len(where.rows), 1.0 if spec.by.level is None else spec.by.level)
            variables[keys[spec.by.encoding.name]] = Variable(unit, "curve")
        shape = len(where.rows), len(along)
        factored = Factored.of_variables(variables, shape[0] * shape[1], shape, [parametrization])
        own_part = parametrization.in_term(term)[:, None] * parametrization.to_raw
        return Composed(factored.linear_map(), own_part)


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
            return self.linear_map(model).values(model.coef[None])[0]
        return np.append(getattr(model.regressor, "intercept_", 0.0), model.regressor.coef_)

    def linear_map(self, model: FittedModel) -> LinearMap:
        return DenseMap(model.terms.to_raw[_scalars(model.terms)])


def _scalars(terms: Parametrization) -> list[int]:
    positions = [j for j, column in enumerate(terms.columns) if terms.is_scalar(column)]
    return sorted(positions, key=lambda j: terms.columns[j].term)
