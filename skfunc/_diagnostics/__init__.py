"""Recognising bands and tests that may not hold their level."""

from skfunc._diagnostics import (  # noqa: F401  (they register)
    angles,
    answers,
    confounding,
    curve_covariates,
    dropout,
    extrapolation,
    separation,
    steps,
    studies,
)
