"""Cut a track into the person's own days, or other periods."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..data import (
    DAY_SECONDS,
    Duration,
    InputError,
    check_choice,
    has_calendar,
    period_length,
    shifted,
    zone,
)

TimeOfDay: TypeAlias = str | float | datetime.time
Arc: TypeAlias = tuple[float, float]
"""A start and a length on the circle of one period."""
LARGE = 200_000
"""A record of more fixes is cross-validated on a sample of its days, and resampled less."""
_MONDAY = np.datetime64("1970-01-05", "ns")
SUBSETS = {"all": range(7), "weekdays": range(5), "weekends": (5, 6)}


@dataclass(frozen=True, eq=False)
class Days:
    """Fixes, in time order, labelled by period.

    Attributes:
        xy: (N, 2) on the plane.
        day: (N,) index into `starts`.
        phase: (N,) the wall clock's share of the period, from 0 to 1.
        span: (N,) the share of its period's real length for which each fix stands: W of (6).
        starts: (n,) each period's start on the wall clock.
        period: Its length on the wall clock, in seconds.
        is_fix: (N,) false for a point that fills a gap. None if all the points are fixes.
    """

    xy: np.ndarray
    day: np.ndarray
    phase: np.ndarray
    span: np.ndarray
    starts: np.ndarray
    period: float
    is_fix: np.ndarray | None = None

    @classmethod
    def of(cls, time: np.ndarray, xy: np.ndarray, timezone: str, period: Duration) -> "Days":
        length = period_length(period)
        local = zone(timezone)
        utc = time if has_calendar(time) else shifted(np.datetime64(0, "ns"), time)
        wall = pd.DatetimeIndex(utc, tz="UTC").tz_convert(local).tz_localize(None).to_numpy()
        step = np.timedelta64(round(length * 1e9), "ns")
        number, rest = np.divmod(wall - _MONDAY, step)
        # A clock that goes back across midnight must not reopen the day before.
        numbers, day = np.unique(np.maximum.accumulate(number), return_inverse=True)
        starts = _MONDAY + numbers * step
        first, last = _in_utc(starts, local), _in_utc(starts + step, local)
        elapsed = (utc - first[day]) / np.maximum(last - first, np.timedelta64(1, "s"))[day]
        return cls(xy, day, rest / step, _spans(np.clip(elapsed, 0, 1), day), starts, length)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.day, minlength=len(self))

    @property
    def fixes(self) -> np.ndarray:
        """(n,) how many of each day's points are fixes."""
        return np.bincount(self.day, self.is_fix, len(self)).astype(int)

    @property
    def rows(self) -> list[slice]:
        """Each day's fixes."""
        ends = np.cumsum(self.sizes).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    def only(self, wanted: np.ndarray) -> "Days":
        """The days where the (n,) mask holds."""
        kept = wanted[self.day]
        renumbered = (np.cumsum(wanted) - 1)[self.day[kept]]
        return Days(
            self.xy[kept],
            renumbered,
            self.phase[kept],
            self.span[kept],
            self.starts[wanted],
            self.period,
            None if self.is_fix is None else self.is_fix[kept],
        )

    def among(self, subset: str) -> np.ndarray:
        check_choice("days", subset, SUBSETS)
        if subset != "all" and self.period > DAY_SECONDS:
            raise InputError(f"days={subset} needs a period of at most a day")
        return np.isin(pd.DatetimeIndex(self.starts).day_of_week, SUBSETS[subset])

    def phase_of(self, when: TimeOfDay) -> float:
        """From hours into the period, or a clock time such as '22:30'."""
        hours = _hours(when)
        if not 0 <= hours * 3600 <= self.period:
            raise InputError(f"{when!r} is not a time from 00:00 to {self.period / 3600:g}:00")
        return hours * 3600 / self.period

    def arc(self, interval: str | Sequence[TimeOfDay]) -> Arc:
        """The start and length of an interval on the circle, from '22:00-02:00' or a pair."""
        ends: Sequence[TimeOfDay] = (
            interval.split("-") if isinstance(interval, str) else list(interval)
        )
        if len(ends) != 2:
            raise InputError(f"an interval is two times, such as 22:00-02:00, not {interval!r}")
        start, stop = map(self.phase_of, ends)
        length = 1.0 if stop - start == 1 else (stop - start) % 1
        if length == 0:
            raise InputError(f"the interval {interval!r} is empty")
        return start, length


def _in_utc(wall: np.ndarray, local: datetime.tzinfo) -> np.ndarray:
    """A clock time that happens twice is the first, and one that is skipped is the next."""
    summer = np.ones(len(wall), bool)
    times = pd.DatetimeIndex(wall).tz_localize(local, ambiguous=summer, nonexistent="shift_forward")
    return times.tz_convert(None).to_numpy()


def _hours(when: TimeOfDay) -> float:
    """NaN if it is neither a clock time nor a number."""
    if clock := re.fullmatch(r"\s*(\d+)(?::([0-5]\d))?(?::([0-5]\d))?\s*", str(when)):
        hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return hours + minutes / 60 + seconds / 3600
    try:
        return float(str(when))
    except ValueError:
        return np.nan


def _spans(elapsed: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Half the time from the fix before to the fix after, with each day closed into a circle."""
    first = np.flatnonzero(np.diff(day, prepend=-1))
    last = np.r_[first[1:], len(day)] - 1
    before, after = np.roll(elapsed, 1), np.roll(elapsed, -1)
    before[first], after[last] = elapsed[last] - 1, elapsed[first] + 1
    return (after - before) / 2
