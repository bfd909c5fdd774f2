"""Counts at many places, on a regular clock."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ._errors import check_whole
from ._time import DAY, zone

_MOST_VALUES, _MOST_DAYS = 50_000_000, 3660  # in a forecast


@dataclass(frozen=True, eq=False)
class Counts:
    """Attributes:
    values: (T, N, K) by day, site and slot of the day; NaN where missing.
    first: The first day.
    slots: (K,) each slot's time after midnight on the wall clock.
    timezone: The zone of that clock, if it is known.
    period: The days that a row of `values` spans: 1, or 7 for weekly counts, which have one slot.
    """

    source: str
    values: np.ndarray
    sites: tuple[str, ...]
    first: np.datetime64
    slots: np.ndarray
    timezone: str | None = None
    period: int = 1

    def rows(self, days: int) -> int:
        """How many rows cover this many days."""
        return -(-days // self.period)

    def check_horizon(self, days: int) -> None:
        check_whole("days", days, 1, min(_MOST_VALUES // self.values[0].size, _MOST_DAYS))

    def dates(self, extra: int = 0) -> np.ndarray:
        return self.first + DAY * self.period * np.arange(len(self.values) + extra)

    def between(self, start: int, stop: int) -> "Counts":
        start = max(start, 0)
        first = self.first + DAY * self.period * start
        return replace(self, values=self.values[start:stop], first=first)

    def last(self, rows: int) -> "Counts":
        return self.between(len(self.values) - rows, len(self.values))

    def resampled(self, like: "Counts", extra: int) -> np.ndarray:
        """(T + extra, N, K) these values at another table's steps: averaged if finer, else held."""
        theirs, their_step = like._starts(extra)
        ours, our_step = self._starts(0)
        table = pd.DataFrame(self.values.transpose(0, 2, 1).reshape(len(ours), -1))
        if our_step < their_step:
            table = table.groupby((ours - theirs[0]) // their_step).mean()
            wanted = np.arange(len(theirs))
        else:
            wanted = (theirs - ours[0]) // our_step
        values = table.reindex(wanted).to_numpy()
        return values.reshape(-1, len(like.slots), len(self.sites)).transpose(0, 2, 1)

    def _starts(self, extra: int) -> tuple[np.ndarray, np.timedelta64]:
        """When each step begins, counted from midnight, and a step's length."""
        step = DAY.astype("timedelta64[s]") * self.period // len(self.slots)
        return self.first + step * np.arange((len(self.values) + extra) * len(self.slots)), step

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
