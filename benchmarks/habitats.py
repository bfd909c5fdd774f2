"""Random habitats, and animals that move through them, simulated finely in plain NumPy.

The habitats are sums of waves, so their slopes are exact and owe nothing to a grid.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtrack import Track
from jaxtrack.data import Cells
from jaxtrack.io import write_geotiff

_TICK = 0.05

OfPlace = Callable[[np.ndarray, float], np.ndarray]
"""From (N, 2) places and a time."""


class Waves(NamedTuple):
    """A smooth random surface with a standard deviation of about one."""

    frequencies: np.ndarray
    phases: np.ndarray

    @classmethod
    def random(cls, seed: int, scale: float, count: int = 24) -> "Waves":
        """Its correlation falls to 0.6 at a distance of `scale`."""
        rng = np.random.default_rng(seed)
        return cls(rng.normal(size=(2, count)) / scale, rng.uniform(0, 2 * np.pi, count))

    def _angles(self, xy: np.ndarray) -> np.ndarray:
        return (xy @ self.frequencies + self.phases).astype(np.float32)

    def value(self, xy: np.ndarray) -> np.ndarray:
        return np.cos(self._angles(xy)).sum(axis=-1) * np.sqrt(2 / len(self.phases))

    def slope(self, xy: np.ndarray) -> np.ndarray:
        return -np.sin(self._angles(xy)) @ self.frequencies.T * np.sqrt(2 / len(self.phases))


def write_map(
    function: Callable[[np.ndarray], np.ndarray], reach: float, cell: float, path: Path
) -> Path:
    """A GeoTIFF of the square within `reach` of the origin."""
    cells = Cells.over(np.full(2, -reach), np.full(2, reach), cell)
    write_geotiff(
        {"map": np.array(list(map(function, cells.centres())))}, cells.transform, None, path
    )
    return path


def animals(
    seed: int,
    count: int,
    fixes: int,
    slope: OfPlace | None = None,
    *,
    persistence: float = 2.0,
    error: float = 0.2,
    motility: OfPlace | None = None,
    interval: float = 1.0,
    spread: float = 5.0,
    regular: bool = False,
) -> list[Track]:
    """Langevin movers with a speed of one on each axis, drawn up the `slope` of log use.

    The gaps between fixes are `regular`, or else gamma, of shape two and mean `interval`. They start
    within `spread` of the origin.
    """
    rng = np.random.default_rng(seed)
    gaps = np.maximum(np.round(rng.gamma(2, interval / _TICK / 2, (count, fixes))), 1)
    rows = np.cumsum(np.round(interval / _TICK) + 0 * gaps if regular else gaps, axis=1).astype(int)
    xy, velocity = rng.uniform(-spread, spread, (count, 2)), rng.normal(size=(count, 2))
    path = np.empty((rows.max() + 1, count, 2), np.float32)
    for row in range(len(path)):
        path[row] = xy
        dt = _TICK if motility is None else _TICK * motility(xy, row * _TICK)[:, None]
        keep = np.exp(-dt / persistence)
        xy = xy + velocity * dt / 2
        velocity = keep * velocity + np.sqrt(1 - keep**2) * rng.normal(size=(count, 2))
        if slope is not None:
            velocity += persistence * (1 - keep) * slope(xy, row * _TICK)
        xy = xy + velocity * dt / 2
    seen = path[rows, np.arange(count)[:, None]] + rng.normal(0, error, (count, fixes, 2))
    return [Track(_TICK * rows[i], seen[i], id=str(i)) for i in range(count)]


def steppers(
    seed: int,
    count: int,
    fixes: int,
    utility: Callable[[np.ndarray], np.ndarray],
    *,
    shape: float = 2.0,
    concentration: float = 0.5,
    error: float = 0.0,
    spread: float = 5.0,
) -> list[Track]:
    """Animals that choose each step as step selection supposes, one in each unit of time.

    Lengths are gamma with a mean of one, and turns are von Mises, about straight back if the
    `concentration` is negative. Each step is chosen among 150 by the `utility` of (count, 150, 2) ends.
    """
    rng, size, rows = np.random.default_rng(seed), (count, 150), np.arange(count)
    path, heading = [rng.uniform(-spread, spread, (count, 2))], rng.uniform(-np.pi, np.pi, count)
    lengths = rng.gamma(shape, 1 / shape, 2**18)
    turns = rng.vonmises(np.pi * (concentration < 0), abs(concentration), 2**18)
    offers = np.c_[lengths * np.cos(turns), lengths * np.sin(turns), rng.gumbel(size=2**18)]
    for _ in range(fixes - 1):
        ahead, aside, luck = np.moveaxis(offers[rng.integers(2**18, size=size)], 2, 0)
        steps = (ahead + 1j * aside) * np.exp(1j * heading)[:, None]
        ends = path[-1][:, None] + steps[..., None].view(float)
        chosen = np.argmax(utility(ends) + luck, axis=1)
        path.append(ends[rows, chosen])
        heading = np.angle(steps[rows, chosen])
    seen = np.stack(path, axis=1) + rng.normal(0, error, (count, fixes, 2))
    return [Track(np.arange(fixes, dtype=float), seen[i], id=str(i)) for i in range(count)]
