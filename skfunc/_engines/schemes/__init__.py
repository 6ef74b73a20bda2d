"""The ways to resample whole subjects."""

from skfunc._engines.schemes import residual, subject, wild  # noqa: F401  (they enter SCHEMES)
