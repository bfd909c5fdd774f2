"""One track as a model sees it: on a plane, centred, and in units of its own typical step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data import Instant, Plane, Track, has_calendar, seconds
from ...models.switching import CLOSE, LONG

_FINE_POINTS = 8000


class Timeline(NamedTuple):
    """N times, and what is known of the track there beside its fixes.

    Attributes:
        time: (N,).
        reckoned: (N, 2) the DR path, or zero if there is none.
        distance: (N,) along that path.
        jumps: (N,) as in `Rows`, if the track is split.
    """

    time: np.ndarray
    reckoned: np.ndarray
    distance: np.ndarray
    jumps: np.ndarray | None = None

    @classmethod
    def of(cls, time: np.ndarray) -> "Timeline":
        return cls(time, np.zeros((len(time), 2)), np.zeros(len(time)))

    def take(self, rows: slice | np.ndarray) -> "Timeline":
        jumps = None if self.jumps is None else self.jumps[rows]
        return Timeline(self.time[rows], self.reckoned[rows], self.distance[rows], jumps)


class Units(NamedTuple):
    """What the model's zero and one are, on the plane and on the clock."""

    origin: np.ndarray
    length: float
    start: Instant
    duration: float


@dataclass(frozen=True, eq=False)
class ScaledTrack:
    """K fixes in `units`.

    Attributes:
        fixes: As they were given.
        timeline: At the fixes.
        position: (K, 2).
        error: (K, 2, 2) the covariance of each position.
        axes: (K, 2, 2) east and north at each fix, as `Plane.axes`.
        reckoning: The whole DR path, if there is one.
    """

    fixes: Track
    plane: Plane
    units: Units
    timeline: Timeline
    position: np.ndarray
    error: np.ndarray
    axes: np.ndarray
    reckoning: Timeline | None = None

    @classmethod
    def of(cls, fixes: Track, error: np.ndarray) -> "ScaledTrack":
        """`error` is (K, 2, 2), on the ground."""
        plane = Plane.around(fixes.position, geographic=fixes.geographic, metres=fixes.metres)
        xy, axes = plane.project(fixes.position), plane.axes(fixes.position)
        elapsed = seconds(fixes.time, fixes.time[0])
        steps = np.hypot(*np.diff(xy, axis=0).T)
        sizes = steps[steps > 0] if steps.any() else np.sqrt(error[:, 0, 0])
        length = float(np.median(sizes)) or 1.0
        units = Units(xy[0], length, fixes.time[0], float(np.median(np.diff(elapsed))))
        timeline = Timeline.of(elapsed / units.duration)
        track = cls(fixes, plane, units, timeline, (xy - xy[0]) / length, error, axes)
        return track.with_error(error)

    def with_error(self, error: np.ndarray) -> "ScaledTrack":
        """With other (K, 2, 2) errors on the ground."""
        if self.plane.geographic:
            error = self.axes @ error @ self.axes.transpose(0, 2, 1)
        return replace(self, error=error / self.units.length**2)

    def __len__(self) -> int:
        return len(self.position)

    @property
    def time(self) -> np.ndarray:
        return self.timeline.time

    @cached_property
    def from_a_receiver(self) -> bool:
        """Whether it is plainly a satellite receiver's record: of the globe, or dated and in bursts."""
        gaps = np.diff(self.time) * self.units.duration
        in_bursts = 0 < gaps[gaps <= CLOSE].sum() < gaps.sum() / 5
        return bool(self.plane.geographic or (in_bursts and has_calendar(self.fixes.time)))

    def without(self, rows: np.ndarray) -> "ScaledTrack":
        kept = np.delete(np.arange(len(self)), rows)
        return replace(
            self,
            fixes=self.fixes.take(kept),
            timeline=self.timeline.take(kept),
            position=self.position[kept],
            error=self.error[kept],
            axes=self.axes[kept],
        )

    def clock(self, time: np.ndarray) -> np.ndarray:
        """Real times in `units`."""
        return seconds(time, self.units.start) / self.units.duration

    def timeline_at(self, time: np.ndarray) -> Timeline:
        """For a track with no DR path, at times in `units`."""
        if self.timeline.jumps is None:
            return Timeline.of(time)
        return Timeline.of(time)._replace(jumps=self.timeline.jumps[self.nearest(time)])

    def in_gap(self, time: np.ndarray) -> np.ndarray:
        """Whether each time, in `units`, is strictly between two segments of a split track."""
        if self.timeline.jumps is None:
            return np.zeros(len(time), bool)
        before = np.maximum(np.searchsorted(self.time, time, "right") - 1, 0)
        after = np.minimum(np.searchsorted(self.time, time, "left"), len(self) - 1)
        return self.timeline.jumps[before] != self.timeline.jumps[after]

    def times_between(self) -> np.ndarray:
        """The fixes' times and several between each pair, in `units`.

        A long gap has them as closely as a usual one. If that makes too many, they crowd to its ends.
        """
        gaps, parts = np.diff(self.time), int(np.clip(_FINE_POINTS // len(self), 1, 8))
        long = gaps > LONG
        wanted = np.where(long, np.round(parts * gaps), parts)
        counts = np.minimum(wanted, parts + _FINE_POINTS // max(long.sum(), 1)).astype(int)
        gap = np.repeat(np.arange(len(gaps)), counts)
        share = (np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]) / counts[gap]
        share = np.where((counts < wanted)[gap], (1 - np.cos(np.pi * share)) / 2, share)
        return np.r_[self.time[gap] + gaps[gap] * share, self.time[-1]]

    def nearest(self, time: np.ndarray) -> np.ndarray:
        """The index of the fix closest to each time, in `units`."""
        return np.searchsorted((self.time[1:] + self.time[:-1]) / 2, time)

    @cached_property
    def to_ground(self) -> np.ndarray:
        """(K, 2, 2): from a step in `units` near each fix to one east and north on the ground."""
        (a, b), (c, d) = self.axes.transpose(1, 2, 0)
        inverse = np.stack([d, -b, -c, a], axis=-1) * (self.units.length / (a * d - b * c))[:, None]
        return inverse.reshape(-1, 2, 2)


def ground_variances(to_ground: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """(N, 2) variances east and north: the diagonal of to_ground · cov · to_groundᵀ."""
    a, b = to_ground[..., 0], to_ground[..., 1]
    return a * a * cov[:, 0, :1] + 2 * a * b * cov[:, 0, 1:2] + b * b * cov[:, 1, 1:2]


def interpolate(at: np.ndarray, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.interp` for each column of `values`."""
    return np.column_stack([np.interp(at, time, column) for column in values.T])
