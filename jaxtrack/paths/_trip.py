"""One track as a model sees it: on a plane, centred, and in units of its own typical step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..data import InputError, Plane, Track
from ..data._errors import count
from ..data._time import has_calendar, label, seconds


class Moments(NamedTuple):
    """Times, with the DR path there and the distance along it. Both are zero with no DR path."""

    time: np.ndarray  # (N,)
    reckoned: np.ndarray  # (N, 2)
    swum: np.ndarray  # (N,)

    def take(self, rows: Any) -> "Moments":
        return Moments(*(field[rows] for field in self))


class Units(NamedTuple):
    """What the model's zero and one are, on the plane and on the clock."""

    origin: np.ndarray
    length: float
    start: Any
    duration: float


@dataclass(frozen=True, eq=False)
class Trip:
    """Attributes:
    track: The fixes as given.
    moments: At the fixes.
    position: (K, 2) the fixes, in `units`.
    error: (K, 2, 2) their covariances, in `units`.
    axes: (K, 2, 2) east and north at each fix, as `Plane.axes`.
    reckoning: The whole DR path, if there is one.
    """

    track: Track
    plane: Plane
    units: Units
    moments: Moments
    position: np.ndarray
    error: np.ndarray
    axes: np.ndarray
    reckoning: Moments | None = None

    @classmethod
    def of(cls, track: Track, error: np.ndarray) -> "Trip":
        """`error` is (K, 2, 2), on the ground."""
        plane = Plane.around(track.position, geographic=track.geographic)
        xy, axes = plane.project(track.position), plane.axes(track.position)
        elapsed = seconds(track.time, track.time[0])
        steps = np.hypot(*np.diff(xy, axis=0).T)
        sizes = steps[steps > 0] if steps.any() else np.sqrt(error[:, 0, 0])
        length = float(np.median(sizes)) or 1.0
        units = Units(xy[0], length, track.time[0], float(np.median(np.diff(elapsed))))
        moments = Moments(elapsed / units.duration, np.zeros_like(xy), np.zeros(len(xy)))
        trip = cls(track, plane, units, moments, (xy - xy[0]) / length, error, axes)
        return trip.with_error(error)

    def with_error(self, error: np.ndarray) -> "Trip":
        if self.plane.geographic:
            error = self.axes @ error @ self.axes.transpose(0, 2, 1)
        return replace(self, error=error / self.units.length**2)

    def __len__(self) -> int:
        return len(self.position)

    def without(self, rows: np.ndarray) -> "Trip":
        kept = np.delete(np.arange(len(self)), rows)
        arrays = {name: getattr(self, name)[kept] for name in ("position", "error", "axes")}
        return replace(self, track=self.track.take(kept), moments=self.moments.take(kept), **arrays)

    def clock(self, time: np.ndarray) -> np.ndarray:
        return seconds(time, self.units.start) / self.units.duration

    def nearest(self, time: np.ndarray) -> np.ndarray:
        """The index of the fix closest to each time, in `units`."""
        return np.searchsorted((self.moments.time[1:] + self.moments.time[:-1]) / 2, time)

    @cached_property
    def to_ground(self) -> np.ndarray:
        """(K, 2, 2): from a step in `units` near each fix to one east and north on the ground."""
        (a, b), (c, d) = self.axes.transpose(1, 2, 0)
        inverse = np.stack([d, -b, -c, a], axis=-1) * (self.units.length / (a * d - b * c))[:, None]
        return inverse.reshape(-1, 2, 2)

    def with_reckoning(self, reckoned: Track) -> tuple["Trip", Moments]:
        """This trip with the DR path at its fixes, and the whole DR path."""
        time = self.clock(reckoned.time)
        xy = self.plane.project(reckoned.position) if reckoned.geographic else reckoned.position
        # Complex numbers, because NumPy is much faster on them than on pairs.
        steps = np.diff(xy[:, 0] + 1j * xy[:, 1]) / self.units.length
        if self.plane.geographic and not reckoned.geographic:
            east, north = (self.axes[:, 0] + 1j * self.axes[:, 1]).T[:, self.nearest(time[1:])]
            steps = east * steps.real + north * steps.imag
        path, swum = np.r_[0, np.cumsum(steps)], np.r_[0, np.cumsum(np.abs(steps))]
        at_fixes, swum_at_fixes = (_extrapolate(self.moments.time, time, v) for v in (path, swum))

        def moments(time: np.ndarray, path: np.ndarray, swum: np.ndarray) -> Moments:
            return Moments(time, (path - at_fixes[0]).view(float).reshape(-1, 2), swum)

        whole = moments(time, path, swum)
        return replace(
            self, moments=moments(self.moments.time, at_fixes, swum_at_fixes), reckoning=whole
        ), whole


def _extrapolate(at: np.ndarray, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    end = np.clip(np.searchsorted(time, at), 1, len(time) - 1)
    weight = (at - time[end - 1]) / (time[end] - time[end - 1])
    return values[end - 1] + weight * (values[end] - values[end - 1])


def overlap(fixes: Track, reckoned: Track) -> np.ndarray:
    """Which fixes the DR record covers. It reaches one of its own steps past each end."""
    if has_calendar(fixes.time) != has_calendar(reckoned.time):
        raise InputError(
            "one record has dates and the other plain seconds; give both the same kind"
        )
    if reckoned.geographic and not fixes.geographic:
        raise InputError(
            "the dead-reckoned path is in degrees and the fixes are planar; are they swapped?"
        )
    if len(reckoned) < 2:
        raise InputError("the dead-reckoned path has only 1 row")
    time, at = seconds(reckoned.time, reckoned.time[0]), seconds(fixes.time, reckoned.time[0])
    step = np.median(np.diff(time[:1000]))
    if not ((at >= 0) & (at <= time[-1])).any():
        spans = [f"{label(t.time[0])} to {label(t.time[-1])}" for t in (fixes, reckoned)]
        raise InputError(
            f"the records do not overlap in time: the {count(len(fixes), 'fix')} span {spans[0]} "
            f"and the dead-reckoned path {spans[1]}, with no fix inside it"
        )
    return (at > -step) & (at < time[-1] + step)
