"""Checks that two fitted models pose the question the user means."""

import numpy as np
import pandas as pd

from skfunc._design.parametrization import bind
from skfunc._diagnostics.base import Analysis
from skfunc._input.cells import value_codes
from skfunc._input.frames import TIME, brief
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly, row_dot
from skfunc._numerics.linalg import whitener
from skfunc._warnings import report


def check_roles(covariate: str, in_null: list[str], in_alternative: list[str]) -> None:
    if covariate in in_null:
        raise ValueError(
            f"The null model uses the tested covariate {covariate!r}. Take it out of null, and "
            "check that null comes first; to compare two models that both use it, pass "
            "covariate=None."
        )
    if covariate not in in_alternative:
        raise ValueError(
            f"The alternative model does not depend on the tested covariate {covariate!r}. Add a "
            "term for it."
        )


def check_nesting(
    analysis: Analysis, covariate: str | None, in_null: list[str], in_alternative: list[str]
) -> Array:
    """Refuse swapped models, and warn of terms that spoil the comparison.

    Return the alternative's columns that the null cannot fit, if both are made of our terms.
    """
    engine = analysis.engine
    alternative, null = engine.models
    lost = [name for name in in_null if name not in in_alternative]
    gained = [name for name in in_alternative if name not in (*in_null, covariate)]
    if covariate is None and {*lost} - {TIME} and not gained:
        raise ValueError(
            f"null uses {brief(lost)}, which alternative does not, and alternative has no column "
            "of its own. Pass the smaller model first."
        )
    if not (null.has_terms and alternative.has_terms):
        _warn(lost, gained if covariate else [], covariate, "columns")
        return np.zeros(0, dtype=np.intp)
    indexes, data = analysis.fitting.common_sums()
    both, size = indexes[0] + indexes[1], len(indexes[0])
    gram, scales = data.total().gram(both)[0], data.feature_scales()[both.covariate]
    of_alternative, of_null = np.split(np.arange(len(gram)), [size])
    extra = _unexplained(gram, of_alternative, of_null, scales)
    missing = _unexplained(gram, of_null, of_alternative, np.ones(len(gram)))
    if not extra.any():
        raise ValueError(
            "alternative has no term that null lacks, so there is nothing to test. Pass the "
            "smaller model first."
        )
    unrelated = np.zeros(size, dtype=bool)
    if covariate is not None:
        unrelated = extra & ~_involving(alternative, analysis.observed, covariate)
    _warn(_names(null, missing), _names(alternative, unrelated), covariate, "terms")
    _warn_of_finer_slopes(alternative, null, extra)
    return np.flatnonzero(extra)


def _unexplained(gram: Array, columns: Array, by: Array, scales: Array) -> Array:
    """Flag those of `columns` that, on the observed data, are not in the span of `by`."""
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-12 * gram[0, 0]))
    gram = gram / np.outer(scale, scale)
    explained = gram[np.ix_(columns, by)] @ whitener(gram[np.ix_(by, by)], 1e-13)
    tolerance = 1e-7 * np.maximum(scales[columns], 1e-5)
    return np.diag(gram)[columns] - row_dot(explained, explained) > tolerance


def _warn_of_finer_slopes(alternative: FittedModel, null: FittedModel, extra: Array) -> None:
    """Warn of a tested term with a finer time basis than the mean, whose misfit it absorbs."""
    sizes = [
        (model is alternative and extra[model.terms.in_term(term)].any(), spec, margin.size)
        for model in (alternative, null)
        for term, spec in model.terms.splines.items()
        for key, margin in zip(model.terms.axis_keys(term), spec.margins, strict=True)
        if key in model.terms.time_keys
    ]
    finest = max((size for _, spec, size in sizes if not spec.by), default=np.inf)
    if finer := [spec.name for is_tested, spec, size in sizes if is_tested and size > finest]:
        report(
            "finer_than_the_mean",
            f"The terms {brief(finer)} of alternative have a finer basis in time than the mean "
            f"curve, which has n_basis={finest}. They take up what that curve cannot fit, so the "
            "test can reject with no effect.",
            "Give all terms the same n_basis in time.",
        )


def _involving(model: FittedModel, frame: pd.DataFrame, covariate: str) -> Array:
    """Flag the columns that are functions of a design variable which follows the covariate."""
    examples = np.unique(value_codes(frame[covariate]), return_index=True)[1]
    rows = frame.iloc[np.union1d(examples[:1000], evenly(len(frame), 200))]
    other = np.where(value_codes(rows[covariate]) == 0, examples[-1], examples[0])
    changed = rows.assign(**{covariate: frame[covariate].array[other]})
    before, after = (bind(model.design(table), model.terms.keys) for table in (rows, changed))
    follows = {key for key in before if not before[key].equals(after[key])}
    return np.array([any(f.variable in follows for f in c.product) for c in model.terms.columns])


def _names(model: FittedModel, flags: Array) -> list[str]:
    columns = (model.terms.columns[position] for position in np.flatnonzero(flags))
    return list(dict.fromkeys(map(model.terms.name_of, columns)))


def _warn(missing: list[str], unrelated: list[str], covariate: str | None, what: str) -> None:
    messages = []
    if missing:
        messages.append(
            f"null is not nested in alternative, which cannot fit its {what} {brief(missing)}, so "
            "the test can reject for that reason alone."
        )
    if unrelated:
        messages.append(
            f"The {what} {brief(unrelated)} of alternative add something to null that does not "
            f"involve {covariate!r}, so the test can reject with no effect of {covariate!r}."
        )
    if messages:
        remedy = f"Give both models the same {what}, with the same n_basis, but for those tested."
        report("not_nested", " ".join(messages), remedy)
