"""A term's marginal effect: as curves to show, and as a hypothesis to test."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import GridMap, LinearMap
from skfunc._fit.neutral import roughness_in_time
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME, brief
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, row_dot, summing
from skfunc._questions.average import Average
from skfunc._questions.base import CurveQuestion, Question, TimeAxis
from skfunc._questions.excess import Hypothesis, Layout, Times, smoothed_detail, without_twins
from skfunc._questions.marginal import Marginal, marginals
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows


def effects_of(model: FittedModel, study: StudyRows, need: str) -> dict[str, Marginal]:
    if not model.has_terms:
        raise ValueError(
            f"{need} needs a pipeline that ends in PenalizedFunctionalRegressor. For any other, "
            "use contrast_band with weights=."
        )
    rows = study.rows if study.times is None else study.rows.assign(**{TIME: study.times[0]})
    return effects_among(model, model.design(rows), study.members)


def effects_among(model: FittedModel, design: Design, members: Any) -> dict[str, Marginal]:
    """`members` has each subject's share in each curve of the design."""
    factored, n_rows = Factored.of([design], [model.terms]), members.shape[1]
    # A covariate that a step derives along the curve has a value at each of a row's points.
    n_each = len(factored.pattern) // n_rows
    spread = sparse.kron(sparse.eye_array(n_rows), np.full((1, n_each), 1 / n_each))
    members = sparse.csc_array(members @ spread @ summing(factored.pattern).T)
    values = pd.DataFrame(factored.values, index=range(members.shape[1]))
    return marginals(model.terms, Average(values, members))


def named_effect(effects: dict[str, Marginal], term: Any) -> tuple[str, Marginal]:
    """Find an effect by its name, in which the parts of a product may come in any order."""
    for name in sorted(effects, key=lambda name: name != term):
        if isinstance(term, str) and sorted(name.split(":")) == sorted(term.split(":")):
            return name, effects[name]
    raise ValueError(
        f"term={term!r} is not a row of anova(). Choose from [{brief([*effects], 20)}]."
    )


@dataclass(frozen=True, eq=False)
class _Effect(Question):
    """The `kept` curves of an effect, on the columns of `fitted`, the fit to the whole study."""

    marginal: Marginal
    layout: Layout
    fitted: FittedModel
    kept: Array | slice

    def _loadings(self, terms: Parametrization) -> Array:
        return self.marginal.loadings(terms)[self.kept]

    def linear_map(self, model: FittedModel, terms: Parametrization) -> GridMap:
        raise NotImplementedError

    def values(self, model: FittedModel) -> Array:
        coef = self.layout.coefficients(model)[None]
        return self.linear_map(self.fitted, self.fitted.terms).values(coef)[0]

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        loadings, observed = self.marginal.factors(self.fitted.terms)
        if not np.ptp(observed, axis=0)[loadings.any(axis=0)].any():
            return None
        pulls = self.marginal.study.deviations(observed, slice(None), groups)
        rows = (pulls[:, None] * loadings[self.kept]).reshape(-1, pulls.shape[1])
        linear_map = replace(self.linear_map(self.fitted, self.fitted.terms), covariate=rows)
        return linear_map.values(self.layout.coefficients(model)[None]).reshape(len(pulls), -1)


@dataclass(frozen=True, eq=False)
class EffectCurves(_Effect, CurveQuestion):
    """The effect at the times of `template`, which is any one mean curve."""

    name: str
    template: MeanCurves

    def linear_map(self, model: FittedModel, terms: Parametrization) -> GridMap:
        factored = self.template.first_curve(model, terms)
        return GridMap(self._loadings(terms), factored.time, factored.indexes[0])

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap:
        time = nodes.on(self.template.first_curve(model, model.terms)).time
        return GridMap(self._loadings(model.terms), time, nodes.index)

    def values(self, model: FittedModel) -> Array:
        curves = super().values(model).reshape(len(self.marginal.weights), -1)
        return curves if len(curves) > 1 else curves[0]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.template.outside(model)

    def axis(self, model: FittedModel) -> TimeAxis:
        return self.template.axis(self.fitted)

    def at(self, times: pd.Index) -> "EffectCurves":
        return replace(self, template=self.template.at(times))

    def coordinates(self, model: FittedModel) -> Coordinates:
        label = f"effect of {self.name}{model.family.link_note}"
        return Coordinates(self.marginal.labels(), self.axis(model).times, TIME, label, True)


@dataclass(frozen=True, eq=False)
class _Tested(_Effect):
    """The effect at the study's times, with the share that each value stands for."""

    times: Times
    weights: Array
    is_smoothed: bool

    def linear_map(self, model: FittedModel, terms: Parametrization) -> GridMap:
        return GridMap(self._loadings(terms), self.times.features, self.layout.solver.index)

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        if self.times.values is None:
            return None
        if self.is_smoothed:
            return smoothed_detail(self.linear_map(model, model.terms), self.layout, model, nodes)
        return nodes.grid_map(self._loadings(model.terms)[:, nodes.features], self.times.values)

    def curve_times(self, model: FittedModel) -> Array:
        return self.times.positions


def no_effect(marginal: Marginal, layout: Layout, model: FittedModel) -> Hypothesis:
    """Return the hypothesis that the effect is 0. Smoothing it in time cannot bias that."""
    loadings = marginal.loadings(model.terms)
    kept, shares = without_twins(loadings @ _feature_root(layout), marginal.weights)
    gram, few = layout.sums.typical_gram, layout.times.thinned()
    penalty = roughness_in_time(layout.solver, model.terms.roughness)
    system = gram + np.diag(tuning.TEST_SMOOTHING * tuning.PENALTY_CAP * penalty)
    smoothed = few.features @ np.linalg.lstsq(system, gram, rcond=1e-12)[0]

    def tested(times: Times, is_smoothed: bool) -> _Tested:
        weights = np.outer(shares, times.weights).ravel()
        return _Tested(marginal, layout, model, kept, times, weights, is_smoothed)

    broad = tested(replace(few, features=smoothed), True)
    return Hypothesis(broad, broad.weights, tested(layout.times, False))


def _feature_root(layout: Layout) -> Array:
    """Return R such that RR' is the inverse of the features' mean products."""
    features, shares = layout.sums.features, layout.sums.mass / layout.sums.mass.sum()
    _, sizes, directions = np.linalg.svd(features * np.sqrt(shares)[:, None], full_matrices=False)
    is_real = sizes > 1e-10 * sizes[0]
    return directions[is_real].T / sizes[is_real]


def explained_share(marginal: Marginal, layout: Layout, model: FittedModel) -> float:
    """Return the effect's sum of squares, given all other effects, over that and the residual."""
    loadings = marginal.loadings(model.terms)
    curves = loadings @ layout.solver.index.spread(layout.coefficients(model))
    whitened = np.linalg.lstsq(loadings @ _feature_root(layout), curves, rcond=1e-8)[0]
    squares = row_dot(whitened @ layout.sums.typical_gram, whitened).sum()
    return float(squares / (squares + layout.noise)) if squares else 0.0
