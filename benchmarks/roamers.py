"""Simulated roaming animals and loggers."""

import jax
import numpy as np
from scipy import signal

from jaxtrack import Track
from jaxtrack.activity.simulate import SimulatedDays
from jaxtrack.inference import run
from jaxtrack.models import ouf

SD = 1000.0
"""Of a simulated walk on each axis."""


def true_area(level: float) -> float:
    return float(-2 * np.pi * SD**2 * np.log1p(-level))


def walk(
    crossings: float, seed: int, fixes: int = 1000, centre: float = 0.0, id: str = "walker"
) -> Track:
    """Hourly fixes of a stationary Ornstein-Uhlenbeck walk that lasts `crossings` times its τ."""
    keep = np.exp(-crossings / fixes)
    shocks = np.random.default_rng(seed).normal(0, SD, (fixes, 2))
    shocks[1:] *= np.sqrt(1 - keep**2)
    xy = signal.lfilter([1], [1, -keep], shocks, axis=0) + np.array([centre, 0])
    return Track(3600.0 * np.arange(fixes), xy, id=id)


def in_motion(days: SimulatedDays) -> Track:
    """The fixes that a logger would keep if it slept whenever it stood still."""
    moved = np.diff(days.truth, axis=0).any(axis=1)
    return days.fixes.take(np.r_[False, moved] & np.r_[moved, False])


def forager(
    crossings: float, seed: int, *, gaps: bool = False, size: int = 8192
) -> tuple[np.ndarray, np.ndarray]:
    """The times and positions of an OUF walk, padded with NaN to `size` rows.

    Its range has the area of `walk`'s, but is twice as long as it is wide. A heading lasts a tenth
    of a crossing. With `gaps`, a third of the record is lost and another third has one fix in five.
    """
    fixes = max(400, 3 * int(crossings))
    tau, row = 3600 * fixes / crossings, np.arange(size)
    model = ouf.Parameters(
        np.zeros(2), SD**2 * np.array([[1.25, 0.75], [0.75, 1.25]]), tau, tau / 10
    )
    time = 3600.0 * np.minimum(row, fixes - 1)
    position = np.array(run(ouf.simulate, jax.random.key(seed), time, model))
    stretch = np.random.default_rng(seed).permutation(12)[np.minimum(12 * row // fixes, 11)] % 3
    lost = gaps & ((stretch == 0) | ((stretch == 1) & (row % 5 > 0)))
    position[lost | (row >= fixes)] = np.nan
    return time, position
