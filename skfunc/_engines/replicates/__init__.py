"""The resampling of methods that are asked for by name. No default band or test runs it."""

from skfunc._engines.replicates import residual, subject, wild  # noqa: F401  (they enter SCHEMES)
