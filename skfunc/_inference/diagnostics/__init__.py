"""Recognising bands and tests that may not hold their level."""

from skfunc._inference.diagnostics import answers, confounding, extrapolation, studies  # noqa: F401  (they register)
