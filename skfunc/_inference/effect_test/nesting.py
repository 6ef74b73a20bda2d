"""Checks that two fitted models pose the estimand the user means."""

import warnings
from typing import Any

from skfunc._design.basis_functions import Rough, leading_monomial
from skfunc._design.parametrization import Parametrization
from skfunc._models.fitted import FittedModel
from skfunc._resampling.runner import CoverageWarning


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


def check_nesting(null: FittedModel, alternative: FittedModel, covariate: str | None) -> None:
    """Compare the columns of two penalized regressions; other estimators cannot be inspected."""
    if not (null.has_terms and alternative.has_terms):
        return
    small, large = null.terms, alternative.terms
    if _columns(large) <= _columns(small):
        raise ValueError(
            "alternative has no term that null lacks, so there is nothing to test. Pass the "
            "smaller model first."
        )
    coarse = _finest_bases(small)
    for variable, size in _finest_bases(large).items():
        if covariate is not None and variable != covariate and coarse.get(variable, size) < size:
            warnings.warn(
                f"null has {coarse[variable]} basis functions for {variable!r} and alternative "
                f"has {size}, so the test can reject for that reason alone, with no effect of "
                f"{covariate!r}. Give both the same n_basis.",
                CoverageWarning,
                stacklevel=3,
            )


def _columns(model: Parametrization) -> set[Any]:
    return {
        frozenset(column.product) if column.is_penalized else leading_monomial(column.product)
        for column in model.columns
    }


def _finest_bases(model: Parametrization) -> dict[str, int]:
    rough = (a for column in model.columns for a in column.product if isinstance(a, Rough))
    return dict(sorted((function.variable, function.margin.size) for function in rough))
