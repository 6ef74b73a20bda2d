"""A term's marginal effect: as curves to show, and as a hypothesis to test."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import GridMap, LinearMap
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME, brief
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.steps import name_of
from skfunc._numerics.arrays import Array, summing
from skfunc._numerics.linalg import scaled_whitener, square_root
from skfunc._questions.average import Average
from skfunc._questions.base import CurveQuestion, Question, TimeAxis
from skfunc._questions.hypotheses import Hypothesis
from skfunc._questions.layout import Layout
from skfunc._questions.marginal import Marginal, marginals
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows

Named = TypeVar("Named")


def effects_of(
    model: FittedModel, study: StudyRows, need: str, with_mean: bool = False
) -> dict[str, Marginal]:
    if not model.has_terms:
        raise ValueError(
            f"{need} needs a pipeline that ends in PenalizedFunctionalRegressor, and not in "
            f"{name_of(model.steps[-1])}. Use pairwise_band, or contrast_band with "
            "others='average'."
        )
    rows = study.rows if study.times is None else study.rows.assign(**{TIME: study.times[0]})
    return effects_among(model, model.design(rows), study.members, with_mean)


def effects_among(
    model: FittedModel, design: Design, members: Any, with_mean: bool = False
) -> dict[str, Marginal]:
    """`members` has each subject's share in each curve of the design."""
    factored, n_rows = Factored.of([design], [model.terms]), members.shape[1]
    # A covariate that a step derives along the curve has a value at each of a row's points.
    n_each = len(factored.pattern) // n_rows
    spread = sparse.kron(sparse.eye_array(n_rows), np.full((1, n_each), 1 / n_each))
    members = sparse.csc_array(members @ spread @ summing(factored.pattern).T)
    values = pd.DataFrame(factored.values, index=range(members.shape[1]))
    return marginals(model.terms, Average(values, members), with_mean)


def named_effect(effects: dict[str, Named], term: Any) -> tuple[str, Named]:
    """Find an effect by its name, in which the parts of a product may come in any order."""
    for name in sorted(effects, key=lambda name: name != term):
        if isinstance(term, str) and sorted(name.split(":")) == sorted(term.split(":")):
            return name, effects[name]
    raise ValueError(
        f"term={term!r} is not a row of anova(). Choose from [{brief([*effects], 20)}]."
    )


@dataclass(frozen=True, eq=False)
class EffectCurves(CurveQuestion):
    """An effect at the times of `template`, on the columns of `fitted`, the whole study's fit."""

    marginal: Marginal
    layout: Layout
    fitted: FittedModel
    name: str
    #: Any one mean curve.
    template: MeanCurves

    def linear_map(self, model: FittedModel, terms: Parametrization) -> GridMap:
        factored = self.template.first_curve(model, terms)
        return GridMap(self.marginal.loadings(terms), factored.time, factored.indexes[0])

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        if (pulls := self.marginal.pulls(self.fitted.terms)) is None:
            return None
        rows, linear_map = pulls(groups), self.linear_map(self.fitted, self.fitted.terms)
        linear_map = replace(linear_map, covariate=rows.reshape(-1, rows.shape[-1]))
        return linear_map.values(self.layout.coefficients(model)[None]).reshape(len(rows), -1)

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap:
        time = nodes.on(self.template.first_curve(model, model.terms)).time
        return GridMap(self.marginal.loadings(model.terms), time, nodes.index)

    def values(self, model: FittedModel) -> Array:
        coef, linear_map = (
            self.layout.coefficients(model),
            self.linear_map(self.fitted, self.fitted.terms),
        )
        curves = linear_map.values(coef[None]).reshape(len(self.marginal.weights), -1)
        return curves if len(curves) > 1 else curves[0]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.template.outside(model)

    def axis(self, model: FittedModel) -> TimeAxis:
        return self.template.axis(self.fitted)

    def at(self, times: pd.Index) -> "EffectCurves":
        return replace(self, template=self.template.at(times))

    def coordinates(self, model: FittedModel) -> Coordinates:
        variables = self.marginal.variables.values()
        label = f"effect of {self.name}" if variables else f"mean {self.template.response}"
        if variables and all(len(each.encoding.levels) == 2 for each in variables):
            share = "half" if len(variables) == 1 else f"1/{2 ** len(variables)}"
            label += f" ({share} of the difference{' of differences' * (len(variables) > 1)})"
        label += model.family.link_note
        return Coordinates(self.marginal.labels(), self.axis(model).times, TIME, label, True)


def no_effect(
    marginal: Marginal, layout: Layout, model: FittedModel, flat: bool = False
) -> Hypothesis:
    """Return the hypothesis that the effect is 0 at all times or, with `flat`, the same."""
    terms = model.terms
    return Hypothesis.of_curves(
        marginal.loadings(terms), layout.solver.index, marginal.pulls(terms), flat
    )


@dataclass(frozen=True, eq=False)
class EffectInStudy(Question):
    """The effect at some of the study's own times, for diagnostics."""

    marginal: Marginal
    layout: Layout

    def linear_map(self, model: FittedModel, terms: Parametrization) -> GridMap:
        features = self.layout.times.thinned().features
        return GridMap(self.marginal.loadings(terms), features, self.layout.solver.index)


def _feature_root(layout: Layout) -> Array:
    """Return R such that RR' is the inverse of the features' mean products."""
    features, shares = layout.sums.features, layout.sums.mass / layout.sums.mass.sum()
    _, sizes, directions = np.linalg.svd(features * np.sqrt(shares)[:, None], full_matrices=False)
    is_real = sizes > 1e-10 * sizes[0]
    return directions[is_real].T / sizes[is_real]


def mean_square(marginal: Marginal, layout: Layout, model: FittedModel, values: Array) -> float:
    """Return the effect's sum of squares of type III for each point, from its `values` (k, any)."""
    scale = marginal.loadings(model.terms) @ _feature_root(layout)
    return float(np.sum(np.linalg.lstsq(scale, values, rcond=1e-8)[0] ** 2))


def curves_in_study(marginal: Marginal, layout: Layout, model: FittedModel, flat: bool) -> Array:
    """Return the effect's curves, on functions of time that are orthonormal over the study."""
    curves = marginal.loadings(model.terms) @ layout.solver.index.spread(layout.coefficients(model))
    gram = layout.sums.typical_gram
    # With `flat`, their level is no effect.
    gram = gram - flat * np.outer(gram[0], gram[0]) / gram[0, 0]
    return curves @ square_root(gram)


def design_df(marginal: Marginal, layout: Layout, model: FittedModel) -> tuple[int, float, float]:
    """Return the effect's df, and Box's two for its F ratio if all subjects have like errors.

    In a balanced design, those are the df of the analysis of variance.
    """
    grams = layout.sums.feature_grams
    root = scaled_whitener(grams.sum(axis=0), 1e-10)
    grams = root.T @ grams @ root
    weights = marginal.loadings(model.terms) * np.sqrt(marginal.weights)[:, None] @ root
    directions, sizes = np.linalg.svd(weights, full_matrices=False)[:0:-1]
    is_real = sizes > 1e-8 * sizes[0]
    weights = directions[is_real] * sizes[is_real, None] / sizes[0]
    shares, total = weights @ grams @ weights.T, weights @ weights.T
    # As in Bell and McCaffrey (2002): the subjects' own shares, and what the fit passes between.
    leverages, axes = np.linalg.eigh(grams)
    passed = weights @ axes * (leverages / np.sqrt(np.maximum(1 - leverages, 1e-4)))[:, None]
    own, passed = (
        passed @ passed.swapaxes(1, 2),
        (passed @ axes.swapaxes(1, 2)).reshape(-1, len(root.T)),
    )
    between = np.sum((passed.T @ passed) ** 2) - np.sum(own**2)
    spreads = np.sum(total**2), np.sum(shares**2) + max(between, 0.0)
    return int(is_real.sum()), np.trace(total) ** 2 / spreads[0], np.trace(total) ** 2 / spreads[1]
