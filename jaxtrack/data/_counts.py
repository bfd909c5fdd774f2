"""Counts at many places, on a regular clock."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ._time import DAY, zone


@dataclass(frozen=True, eq=False)
class Counts:
    """Attributes:
    values: (T, N, K) by day, site and slot of the day; NaN where missing.
    first: The first day.
    slots: (K,) each slot's time after midnight on the wall clock.
    timezone: The zone of that clock, if it is known.
    """

    source: str
    values: np.ndarray
    sites: tuple[str, ...]
    first: np.datetime64
    slots: np.ndarray
    timezone: str | None = None

    def dates(self, extra: int = 0) -> np.ndarray:
        return self.first + DAY * np.arange(len(self.values) + extra)

    def between(self, start: int, stop: int) -> "Counts":
        start = max(start, 0)
        return replace(self, values=self.values[start:stop], first=self.first + DAY * start)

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
