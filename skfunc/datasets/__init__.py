"""Simulated studies with a known mean. Nothing here was measured on real people."""

from skfunc.datasets._activity import make_activity_study
from skfunc.datasets._paper import make_paper_simulation

__all__ = ["make_activity_study", "make_paper_simulation"]
