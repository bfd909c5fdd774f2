"""Times are `datetime64[ns]` in UTC, or float seconds where the data have no calendar."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._errors import InputError

Duration = str | float | datetime.timedelta | np.timedelta64
Instant = np.datetime64 | float
DAY, DAY_SECONDS = np.timedelta64(1, "D"), 86_400.0
MOST_PERIODS = 10_000
"""Of one track, since every pair of them is compared."""


def has_calendar(time: np.ndarray) -> bool:
    return time.dtype.kind == "M"


def as_times(values: ArrayLike) -> np.ndarray:
    """Numbers are seconds. Anything else is an instant, in UTC unless it says otherwise."""
    dtype = getattr(values, "dtype", None) or np.asarray(values).dtype
    if dtype.kind in "iuf":
        return np.asarray(values, dtype=float)
    if dtype == np.dtype("datetime64[ns]"):
        return np.asarray(values)
    try:
        if dtype.kind == "m":
            return np.asarray(values) / np.timedelta64(1, "s")
        index = pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601"))
        return index.tz_localize(None).as_unit("ns").to_numpy()
    except (ValueError, TypeError) as error:
        raise InputError(f"times must be seconds, datetimes or ISO 8601 text: {error}") from None


def seconds(time: np.ndarray, origin: Instant | np.ndarray) -> np.ndarray:
    """Seconds since `origin`, as floats."""
    return (time - origin).view(np.int64) * 1e-9 if has_calendar(time) else time - origin


def shifted(origin: Instant, elapsed: np.ndarray) -> np.ndarray:
    """The inverse of `seconds`."""
    if isinstance(origin, np.datetime64):
        return origin + np.round(elapsed * 1e9).astype("timedelta64[ns]")
    return origin + elapsed


def instant_at(origin: Instant, elapsed: float) -> Instant:
    """`shifted`, for one time."""
    return shifted(origin, np.array([elapsed]))[0]


def label(instant: Instant) -> str | float:
    """One time as it appears in messages and JSON."""
    if isinstance(instant, np.datetime64):
        return pd.Timestamp(instant).isoformat() + "Z"
    return float(instant)


def as_column(time: np.ndarray) -> pd.DatetimeIndex | np.ndarray:
    return pd.DatetimeIndex(time, tz="UTC") if has_calendar(time) else time


def duration(name: str, value: Duration) -> float:
    """A positive span in seconds, from a number of seconds or text such as '90s' or '1.5h'."""
    try:
        if isinstance(value, str) and re.search("[a-zA-Z:]", value):
            span = pd.Timedelta(re.sub(r"(?<=[\d ])[dw]$", lambda m: m[0].upper(), value.lower()))
            result = span.total_seconds()
        elif isinstance(value, datetime.timedelta | np.timedelta64):
            result = pd.Timedelta(value).total_seconds()
        else:
            result = float(value)
    except (ValueError, OverflowError):
        result = np.nan
    if not 0 < result < np.inf:
        raise InputError(f"{name} must be a positive span such as 30s, 10min or 1h, not {value!r}")
    return result


def period_length(period: Duration) -> float:
    """Seconds in a "day", a "week" or another span."""
    return {"day": DAY_SECONDS, "week": 7 * DAY_SECONDS}.get(str(period)) or duration(
        "period", period
    )


def check_periods(time: np.ndarray, period: Duration) -> None:
    """Refuse a track that has fixes in more days, or other periods, than can be clustered."""
    number = seconds(time, time[0]) // period_length(period)
    if (periods := np.count_nonzero(np.diff(number)) + 1) > MOST_PERIODS:
        raise InputError(
            f"it has fixes in {periods:,} days or periods, and over {MOST_PERIODS:,} cannot be "
            "clustered; lengthen --period, or cut it with --from and --until"
        )


def zone(name: str) -> datetime.tzinfo:
    """A time zone from its IANA name, or a fixed offset such as '+10:00' or 'UTC-8'."""
    if offset := re.fullmatch(r"(?i)(?:utc|gmt)?\s*([+-])(\d{1,2}):?(\d\d)?", name.strip()):
        minutes = int(offset[2]) * 60 + int(offset[3] or 0)
        if minutes < 24 * 60:
            return datetime.timezone(datetime.timedelta(minutes=minutes) * int(offset[1] + "1"))
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}; use a name such as Europe/Paris or an offset such as +01:00"
        ) from None
