"""Effects that change with the light, the time of day or the season."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj

from ...data import InputError, Plane, has_calendar, seconds, sun

_PERIODS = {"day": 86_400.0, "season": 365.2425 * 86_400}
_BINS = 12

Locate = Callable[[np.ndarray], np.ndarray]
"""From (N, 2) points of the plane to longitudes and latitudes."""


def locator(plane: Plane, crs: str | None) -> Locate:
    """Planar fixes are placed by `crs`, that of their maps."""

    def locate(xy: np.ndarray) -> np.ndarray:
        if plane.geographic:
            return plane.unproject(xy)
        if crs is None or not pyproj.CRS(crs).is_projected:
            raise InputError("day and night need the fixes' place on the Earth; give their --crs")
        return np.column_stack(
            pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*xy.T)
        )

    return locate


@dataclass(frozen=True, eq=False)
class Cycle:
    """Whether it is night, or cosines and sines of a period, less their `means` over the data.

    Attributes:
        ahead: Seconds by which the clock is ahead of UTC.
        seen: Whether there are data in each twelfth of the period.
    """

    name: str
    ahead: float
    locate: Locate
    seen: np.ndarray
    means: np.ndarray

    @classmethod
    def of(
        cls, name: str, time: np.ndarray, xy: np.ndarray, plane: Plane, locate: Locate
    ) -> "Cycle":
        """On the globe the clock is the sun's. A second harmonic needs most of the period seen."""
        if not has_calendar(time):
            raise InputError("vary needs dates and times of day, and these times are plain numbers")
        ahead = 0.0 if plane.centre is None else plane.centre[0] / 360 * _PERIODS["day"]
        cycle = cls(name, ahead, locate, np.ones(_BINS, bool), np.zeros(1))
        phases = cycle.phases(time, xy)
        if name != "light":
            counts = np.bincount((phases * _BINS).astype(int) % _BINS, minlength=_BINS)
            seen = counts > 0.01 * len(time)
            cycle = replace(cycle, seen=seen, means=np.zeros(4 if seen.sum() > 8 else 2))
        return replace(cycle, means=cycle.waves(phases).mean(axis=0))

    @property
    def names(self) -> list[str]:
        waves = [f"{self.name}_{wave}" for wave in ("cos", "sin", "cos2", "sin2")]
        return ["night"] if self.name == "light" else waves[: len(self.means)]

    def phases(self, time: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """From 0 to 1, since midnight or since New Year; or 1 from sunset to sunrise, and else 0."""
        if self.name == "light":
            return 1.0 * (sun(time, self.locate(xy)).light() != "day")
        elapsed = seconds(time, np.datetime64("1970", "ns"))
        return (elapsed + self.ahead) / _PERIODS[self.name] % 1

    def waves(self, phases: np.ndarray) -> np.ndarray:
        if self.name == "light":
            return phases[:, None] - self.means
        turns = np.exp(2j * np.pi * np.outer(phases, np.arange(1, len(self.means) // 2 + 1)))
        return turns.view(float) - self.means

    def moments(self) -> tuple[list[Any], np.ndarray]:
        """The hours, days of the year or kinds of light for which there are data, and their phases."""
        if self.name == "light":
            return ["day", "night"], np.array([0.0, 1.0])
        unit, at = (
            (3600, np.arange(48) / 2) if self.name == "day" else (86_400, np.arange(0.0, 365, 5))
        )
        phases = at * unit / _PERIODS[self.name]
        seen = self.seen[(phases * _BINS).astype(int)]
        return at[seen].tolist(), phases[seen]


@dataclass(frozen=True, eq=False)
class Columns:
    """The `base` columns, and then each of those that are `varying` times each wave of the cycles."""

    base: Sequence[str]
    varying: Sequence[int]
    cycles: Sequence[Cycle]

    @property
    def _waves(self) -> list[str]:
        return [name for cycle in self.cycles for name in cycle.names]

    @property
    def names(self) -> list[str]:
        return [*self.base, *(f"{self.base[j]}:{w}" for j in self.varying for w in self._waves)]

    def changes(self, columns: Sequence[int], cycle: Cycle | None = None) -> list[int]:
        """Where these base columns' products with one cycle are, or with all."""
        own = [c for c in self.cycles for _ in c.names]
        return [
            len(self.base) + place * len(own) + wave
            for place, column in enumerate(self.varying)
            for wave, each in enumerate(own)
            if column in columns and cycle in (None, each)
        ]

    def waves(self, time: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """(N, W)."""
        each = [cycle.waves(cycle.phases(time, xy)) for cycle in self.cycles]
        return np.hstack([np.zeros((len(time), 0)), *each])

    def waves_at(self, cycle: Cycle | None, phases: np.ndarray) -> np.ndarray:
        """(N, W) at these phases of one cycle, with the others at their means."""
        each = [own.waves(phases) * (own is cycle) for own in self.cycles]
        return np.hstack([np.zeros((len(phases), 0)), *each])

    def expand(self, design: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """From (..., base) columns and (..., W) waves."""
        if not self.cycles:
            return design
        products = design[..., list(self.varying), None] * waves[..., None, :]
        return np.concatenate([design, products.reshape(*design.shape[:-1], -1)], axis=-1)
