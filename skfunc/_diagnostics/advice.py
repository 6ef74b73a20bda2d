"""Advice that is printed with a sound result, and is no warning."""

from collections.abc import Iterable

from skfunc import _tuning as tuning
from skfunc._engines.base import FitBehindAnswer
from skfunc._fit.linear_maps import standard_errors


def correlation_advice(answers: Iterable[tuple[str, FitBehindAnswer | None]]) -> str:
    """Say so if comparing subjects only with themselves would make some named answers far surer."""
    shares = {}
    for name, behind in answers:
        if behind and behind.se.any() and (covariance := behind.covariance_within()) is not None:
            shares[name] = standard_errors(behind.linear_map, covariance).sum() / behind.se.sum()
    if not (names := [name for name in shares if shares[name] < tuning.WORTHWHILE_WIDTH]):
        return ""
    return (
        f"Advice: differences between subjects blur {' and '.join(names)}. With "
        "correlation='within' or 'exchangeable' in the model, the standard error would be about "
        f"{min(shares.values()):.0%} of this one."
    )
