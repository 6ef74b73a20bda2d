"""Checks of estimator parameters and method arguments."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

#: Far above real use. A solve takes the cube of this in time, and its square in memory.
MAX_COEFFICIENTS = 2000
#: The fewest replicates that give a 5% level.
MIN_RESAMPLES = 19
#: Every replicate is kept, and with this many a 5% tail is already known to 0.02%.
MAX_RESAMPLES = 10**6
#: A band holds four numbers for each point, so this many take 3.2 GB.
MAX_BAND_POINTS = 10**8
#: Numbers in one array of sums (8 GB), of which resampling makes copies.
MAX_SUMS = 10**9
#: Each channel keeps its own sums and detail, which take megabytes.
MAX_CHANNELS = 2000
#: Crossed cells times coefficients. Leaving each cell out takes about ten arrays of that size.
MAX_CROSSED = 10**8


def check_choice(argument: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument}={value!r} is not known. Choose from {list(choices)}.")


def check_count(argument: str, value: Any, minimum: int, reason: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(
            f"{argument}={value!r} will not do: give a whole number of at least {minimum}{reason}."
        )
    return int(value)


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level={level!r} must lie between 0 and 1; for 95%, pass 0.95.")
    return float(level)


def check_resamples(n_resamples: int) -> None:
    check_count("n_resamples", n_resamples, MIN_RESAMPLES, ", the fewest for a 5% level")
    if n_resamples > MAX_RESAMPLES:
        raise ValueError(
            f"n_resamples={n_resamples:,} is over the limit of {MAX_RESAMPLES:,}. Lower it: 1,000 "
            "suit a band, and 9,999 give p-values down to 0.0001."
        )


def check_band_size(n_points: int, n_channels: int) -> None:
    if n_points * n_channels > MAX_BAND_POINTS:
        fewer = "rows of X" + " or channels" * (n_channels > 1)
        raise ValueError(
            f"The band would take {n_points * n_channels:,} points, and the limit is "
            f"{MAX_BAND_POINTS:,}. Ask for fewer {fewer}: a few dozen values of a covariate trace "
            "a smooth surface."
        )


def check_channels(n_channels: int) -> None:
    if n_channels > MAX_CHANNELS:
        raise ValueError(
            f"Y has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. Average "
            "neighbouring channels into regions."
        )


def check_crossed(n_cells: int, n_coefficients: int) -> None:
    if n_cells * n_coefficients > MAX_CROSSED:
        raise ValueError(
            f"groups crosses its columns in {n_cells:,} cells, which allows "
            f"{MAX_CROSSED // n_cells:,} coefficients, and the model has {n_coefficients:,}. "
            "Lower n_basis, or merge the levels of a factor."
        )


def check_sums(
    n_parts: int, parts: str, n_time_features: int, remedy: str, is_implicit: bool = False
) -> None:
    """Refuse a matrix of time features, or if implicit five vectors, for too many `parts`."""
    size = n_parts * n_time_features * (min(n_time_features, 5) if is_implicit else n_time_features)
    if size > MAX_SUMS:
        raise ValueError(
            f"With {n_time_features:,} functions of time and {n_parts:,} {parts}, the model needs "
            f"{8e-9 * size:,.0f} GB of sums, and the limit is "
            f"{8e-9 * MAX_SUMS:.0f} GB. Lower n_basis, or {remedy}."
        )


def check_size(n_coefficients: int, subject: str) -> None:
    if n_coefficients > MAX_COEFFICIENTS:
        raise ValueError(
            f"{subject} would have {n_coefficients:,} coefficients, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Lower n_basis, or merge the levels of a factor; subject "
            "labels belong in groups, not in a term."
        )
