"""The function of one spline term, or of all the levels' terms that share a name."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_function import is_centred, term_loadings, term_map
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.linear_maps import LinearMap
from skfunc._input.columns import from_numbers, kind_of, to_numbers
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME, brief
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly
from skfunc._numerics.bspline import Margin
from skfunc._numerics.sharing import shared
from skfunc._questions.base import CurveQuestion, TimeAxis

_POINTS_ALONG, _POINTS_ACROSS = 101, 25


@dataclass(frozen=True, eq=False)
class TermCurves(CurveQuestion):
    """A term along time or its first column, with a curve for each row of `across`."""

    name: str
    along: str
    times: pd.Index
    is_free: bool
    across: pd.DataFrame

    @classmethod
    def of(cls, model: FittedModel, name: str) -> "TermCurves":
        term = _find(model, name)[0]
        spec = model.terms.splines[term]
        columns = [axis.name for axis in spec.axes]
        along, points = TIME if TIME in columns else columns[0], {}
        for encoding, margin in zip(spec.axes, spec.margins, strict=True):
            size = _POINTS_ALONG if encoding.name == along else _POINTS_ACROSS
            low, high = (0.0, encoding.cycle) if encoding.cycle else (margin.low, margin.high)
            spaced = np.linspace(low, high, size)
            points[encoding.name] = from_numbers(spaced, encoding.kind, encoding.zone)
        times, grid = points.pop(along), model.grid
        if along == TIME and grid is not None and _covers(grid, spec, columns.index(TIME)):
            times = grid
        across = pd.DataFrame(index=[0])
        if points:
            across = pd.MultiIndex.from_product(points.values(), names=points).to_frame(index=False)
        return cls(name, along, times, times is not grid, across)

    def _margins(self, model: FittedModel) -> Iterator[tuple[str, Margin, Array]]:
        """Yield the key of each of the term's axes, its basis, and the values asked for."""
        term = _find(model, self.name)[0]
        spec, columns = model.terms.splines[term], dict(self.across.items())
        columns[self.along] = pd.Series(self.times)
        for axis, margin in zip(spec.axes, spec.margins, strict=True):
            yield model.terms.keys[term][axis.name], margin, axis.encode(columns[axis.name])

    def values(self, model: FittedModel) -> Array:
        values = (
            self.linear_map(model, model.terms)
            .values(model.coef[None])
            .reshape(-1, len(self.times))
        )
        return values if len(values) > 1 or self.across.shape[1] else values[0]

    @shared(lambda self, model: (self, model.terms))
    def _asked(self, model: FittedModel) -> tuple[list[int], str, dict[str, Array]]:
        """Return the terms, the key of the variable that curves run along, and all values."""
        chosen = _find(model, self.name)
        values = {key: asked for key, _, asked in self._margins(model)}
        return chosen, model.terms.keys[chosen[0]][self.along], values

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return term_map(terms, *self._asked(model))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        chosen, along, values = self._asked(model)
        if along != nodes.key:
            return None
        loadings = term_loadings(model.terms, chosen, along, values, nodes.columns)
        return nodes.grid_map(loadings, values[along])

    def thinned(self) -> "TermCurves":
        kept = evenly(len(self.across), 13)
        return (
            self if len(kept) == len(self.across) else replace(self, across=self.across.iloc[kept])
        )

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        for key, margin, values in self._margins(model):
            low, high = model.terms.ranges[key]
            seen = replace(margin, low=max(low, margin.low), high=min(high, margin.high))
            if seen.is_outside(values).any():
                yield key.rstrip("'"), seen.low, seen.high

    def axis(self, model: FittedModel) -> TimeAxis:
        spec = model.terms.splines[_find(model, self.name)[0]]
        margin = spec.margins[[axis.name for axis in spec.axes].index(self.along)]
        return TimeAxis(
            self.times, self.is_free, margin.high - margin.low if margin.periodic else None
        )

    def curve_times(self, model: FittedModel) -> Array | None:
        _, along, values = self._asked(model)
        return values[along] if along in model.terms.time_keys else None

    def at(self, times: pd.Index) -> "TermCurves":
        return replace(self, times=times)

    def coordinates(self, model: FittedModel) -> Coordinates:
        chosen, rows = _find(model, self.name), self.across
        specs = [model.terms.splines[term] for term in chosen]
        if len(specs) > 1:
            levels = [
                {
                    by.encoding.name: by.encoding.levels[by.level]
                    for by in spec.by
                    if by.level is not None
                }
                for spec in specs
            ]
            rows = pd.DataFrame(levels).astype("category").merge(rows, how="cross")
        is_effect = bool(specs[0].by) or self.along != TIME or is_centred(model.terms, chosen[0])
        label = f"term {specs[0].family if len(specs) > 1 else specs[0].name}"
        label += model.family.link_note
        return Coordinates(rows, self.times, self.along, label, is_effect)


def _find(model: FittedModel, name: str) -> list[int]:
    if not model.has_terms:
        raise ValueError(
            "term_band needs a pipeline that ends in PenalizedFunctionalRegressor. For any "
            "other, use contrast_band."
        )
    splines = model.terms.splines
    found = [term for term, spec in splines.items() if name in (spec.name, spec.family)]
    if not found or len({(splines[term].axes, splines[term].margins) for term in found}) > 1:
        names = [splines[term].name for term in found or splines]
        names = (
            names if found else list(dict.fromkeys([*(s.family for s in splines.values()), *names]))
        )
        raise ValueError(
            f"name={name!r} is not the name of one spline term. Choose from "
            f"[{brief(names, 20)}]; linear terms are in summary()."
        )
    return found


def _covers(grid: pd.Index, spec: SplineSpec, axis: int) -> bool:
    """Say whether the term sees the grid as it is, and not through some transformation."""
    times = pd.Series(grid)
    if kind_of(times) != spec.axes[axis].kind:
        return False
    values, margin = to_numbers(times, kind_of(times)), spec.margins[axis]
    inside = (margin.low <= values) & (values <= margin.high)
    return bool(inside.mean() > 0.5 or margin.low in values)
