"""Time zones: which a column is in, and how to read times that come with another or with none."""

from typing import Any

import pandas as pd


def zones_of(column: pd.Series) -> list[Any]:
    """List the distinct zones of a column of datetimes; times without one give an empty list."""
    if column.dtype != object:
        zone = getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "tz", None)
        return [] if zone is None else [zone]
    zones = [getattr(value, "tzinfo", None) for value in column.dropna()]
    distinct = {str(zone): zone for zone in zones if zone is not None}
    if distinct and any(zone is None for zone in zones):
        raise ValueError(
            f"{'A column' if column.name is None else f'Column {column.name!r}'} mixes times "
            "with and without a time zone. Give all of them one, with tz_localize."
        )
    return list(distinct.values())


def zone_of(column: pd.Series) -> Any:
    """Return the zone in which to report a column's times: its own, or UTC if it has several."""
    zones = zones_of(column)
    return "UTC" if len(zones) > 1 else next(iter(zones), None)


def as_in_fit(column: pd.Series, zone: Any, n_zones: int | None, described_as: str) -> pd.Series:
    """Return times that compare rightly with those of a fit, which had `n_zones` zones."""
    if zones_of(column):
        if n_zones == 0 and any(time.utcoffset() for time in column.dropna().unique()):
            raise ValueError(
                f"{described_as} has a time zone, but the times in fit had none, so the two cannot "
                "be compared. Convert to the clock used in fit, and drop the zone with "
                "tz_localize(None)."
            )
        return column
    if zone is None:
        return column
    remedy = "Give it a time zone, with tz_localize."
    if n_zones is not None and n_zones > 1:
        raise ValueError(
            f"{described_as} has no time zone, and the times in fit had several. {remedy}"
        )
    naive = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None)
    local = naive.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    unclear = local.isna() & naive.notna()
    if unclear.any():
        raise ValueError(
            f"{described_as} has the time {naive[unclear][0]}, which occurs twice or not at all in "
            f"{zone}, the zone of the fit, because the clocks change. {remedy}"
        )
    return pd.Series(local, index=column.index, name=column.name)


def on_the_clock(column: pd.Series, zone: Any, period: float) -> pd.Series:
    """Return what the clock showed, in `zone` or each time's own, if cycles follow the clock.

    Those are periods in seconds that divide a day, or are whole days. Others follow elapsed time.
    """
    if not zones_of(column) or (86400 % period and period % 86400):
        return column
    if zone is None:
        return pd.to_datetime(column.map(lambda time: time.replace(tzinfo=None), "ignore"))
    # Older pandas drops the zone of Arrow's timestamps without moving them to its clock.
    instants = pd.to_datetime(column, utc=True).astype("datetime64[ns, UTC]")
    return instants.dt.tz_convert(zone).dt.tz_localize(None)
