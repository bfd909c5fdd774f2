"""Counts at many places, on a regular clock."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ._errors import check_whole
from ._time import DAY, zone

MONTH = 30  # the period that stands for calendar months
_MOST_VALUES, _MOST_DAYS = 50_000_000, 3660  # in a forecast


@dataclass(frozen=True, eq=False)
class Counts:
    """Attributes:
    values: (T, N, K) by day, site and slot of the day; NaN where missing.
    first: The first day.
    slots: (K,) each slot's time after midnight on the wall clock.
    timezone: The zone of that clock, if it is known.
    period: The days that a row of `values` spans: 1, 7 or `MONTH`. Rows of several have one slot.
    """

    source: str
    values: np.ndarray
    sites: tuple[str, ...]
    first: np.datetime64
    slots: np.ndarray
    timezone: str | None = None
    period: int = 1

    @property
    def monthly(self) -> bool:
        return self.period == MONTH

    @property
    def unit(self) -> str:
        """What a row is called."""
        return {1: "day", 7: "week", MONTH: "month"}.get(self.period, "step")

    def rows(self, days: int) -> int:
        """How many rows cover this many days."""
        if self.monthly:
            return max(math.ceil((days - 1) * 12 / 365.25 - 0.01), 1)
        return -(-days // self.period)

    def check_horizon(self, days: int) -> None:
        check_whole("days", days, 1, min(_MOST_VALUES // self.values[0].size, _MOST_DAYS))

    def starts(self, rows: np.ndarray) -> np.ndarray:
        """The first day of each of these rows, which may lie outside the counts."""
        if self.monthly:
            return (self.first.astype("datetime64[M]") + rows).astype("datetime64[D]")
        return self.first + DAY * self.period * rows

    def row_of(self, day: np.datetime64) -> int:
        if self.monthly:
            return int(
                (day.astype("datetime64[M]") - self.first.astype("datetime64[M]")).astype(int)
            )
        return int((day - self.first) // (DAY * self.period))

    def dates(self, extra: int = 0) -> np.ndarray:
        return self.starts(np.arange(len(self.values) + extra))

    def between(self, start: int, stop: int) -> "Counts":
        start = max(start, 0)
        return replace(
            self, values=self.values[start:stop], first=self.starts(np.array([start]))[0]
        )

    def last(self, rows: int) -> "Counts":
        return self.between(len(self.values) - rows, len(self.values))

    def only(self, sites: list[int]) -> "Counts":
        names = tuple(self.sites[i] for i in sites)
        return replace(self, values=self.values[:, sites], sites=names)

    def resampled(self, like: "Counts", extra: int) -> np.ndarray:
        """(T + extra, N, K) these values at another table's steps: averaged if finer, else held."""
        theirs, ours = like._edges(extra), self._edges(0)
        table = pd.DataFrame(self.values.transpose(0, 2, 1).reshape(len(ours) - 1, -1))
        if self.period / len(self.slots) < like.period / len(like.slots):
            table = table.groupby(np.searchsorted(theirs, ours[:-1], "right") - 1).mean()
            wanted = np.arange(len(theirs) - 1)
        else:
            wanted = np.searchsorted(ours, theirs[:-1], "right") - 1
        values = table.reindex(wanted).to_numpy()
        return values.reshape(-1, len(like.slots), len(self.sites)).transpose(0, 2, 1)

    def _edges(self, extra: int) -> np.ndarray:
        """When each step begins, counted from midnight, and when the last one ends."""
        within = DAY.astype("timedelta64[s]") // len(self.slots) * np.arange(len(self.slots))
        return (self.dates(extra + 1)[:, None] + within).ravel()[
            : (len(self.values) + extra) * len(within) + 1
        ]

    def times(self, dates: np.ndarray) -> tuple[pd.DatetimeIndex, np.ndarray]:
        """The real times on these days, and each one's index among all days' slots.

        With a time zone, a day on which the clocks change has a slot fewer or a slot twice.
        """
        wall = pd.DatetimeIndex((dates[:, None] + self.slots).ravel())
        if self.timezone is None:
            return wall, np.arange(len(wall))
        early, late = (
            wall.tz_localize(zone(self.timezone), np.full(len(wall), s), "NaT")
            for s in (True, False)
        )
        table = pd.Series(np.tile(np.arange(len(wall)), 2), early.append(late))
        table = table[table.index.notna() & ~table.index.duplicated()].sort_index()
        return pd.DatetimeIndex(table.index), table.to_numpy()
