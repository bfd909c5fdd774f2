"""Where a record's time was spent, in order."""

from typing import Any, NamedTuple

import numpy as np

from ..inference import padded
from ..models.ranges import BLOCKS, Sample


class Presence(NamedTuple):
    """N points in time order.

    Attributes:
        xy: (N, 2).
        seconds: (N,) from the record's first fix.
        mass: (N,) shares of time, which sum to one.
        day: (N,) numbers that never fall.
        rows: (N,) their places in the diary's timeline.
    """

    xy: np.ndarray
    seconds: np.ndarray
    mass: np.ndarray
    day: np.ndarray
    rows: np.ndarray

    def take(self, rows: np.ndarray) -> "Presence":
        taken = Presence(*(array[rows] for array in self))
        return taken._replace(mass=taken.mass / taken.mass.sum())

    def thinned(self, size: int) -> "Presence":
        """At most `size` points, at even steps of the time spent."""
        if len(self.mass) <= size:
            return self
        rows, repeats = _evenly(self.mass, size)
        return self.take(rows)._replace(mass=repeats / size)

    def blocks(self, count: int) -> np.ndarray:
        """(N,) labels of `count` consecutive blocks that hold equal time."""
        middle = np.cumsum(self.mass) - self.mass / 2
        return np.minimum((middle * count).astype(int), count - 1)


def _evenly(shares: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that `size` even steps through the shares fall on, and how many fall on each."""
    total = np.cumsum(shares)
    marks = total[-1] * (np.arange(size) + 0.5) / size
    return np.unique(np.searchsorted(total, marks), return_counts=True)


def sample(
    xy: np.ndarray, mass: np.ndarray, day: np.ndarray, origin: np.ndarray, size: int
) -> Sample:
    """A fixed number of weighted points, in blocks of whole days.

    Half are taken by time and half by distance, so that a road has enough though it takes little time.
    """
    if len(xy) > size:
        steps = np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T) * (mass > 0)
        steps = np.minimum(steps, np.quantile(steps, 0.99))
        chance = mass / mass.sum() + steps / (steps.sum() or 1)
        rows, repeats = _evenly(chance, size)
        xy, mass, day = xy[rows], repeats * mass[rows] / chance[rows], day[rows]
    _, day = np.unique(day, return_inverse=True)
    block = day * min(day[-1] + 1, BLOCKS) // (day[-1] + 1)
    mass = padded(mass / mass.sum(), size, 0)
    arrays: Any = padded(xy - origin, size), mass, padded(block.astype(np.int32), size)
    return Sample(*arrays)
