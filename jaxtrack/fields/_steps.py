"""From tracks to steps that never cross a break."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..data import InputError, Plane, Track, has_calendar, seconds
from ..inference import bucket, in_threads, padded
from .terms import Steps

_FEWEST_CLUSTERS, FOLDS = 20, 5


@dataclass(frozen=True, eq=False)
class Walk:
    """All tracks end to end. Step i runs from row `rows[i]` to the next row.

    Attributes:
        owner: (N,) each row's index among the tracks.
        group: (N,) each row's label, if the tracks have any.
        long_steps: How many steps were left out for their length.
        error: (N, 2) for a model that needs it, each fix's stated variance and its dilution.
    """

    plane: Plane
    xy: np.ndarray
    time: np.ndarray
    owner: np.ndarray
    group: np.ndarray | None
    rows: np.ndarray
    long_steps: int
    moving: Sequence[Track] = ()
    error: np.ndarray | None = None

    @classmethod
    def of(cls, tracks: Sequence[Track], max_gap: float | None) -> "Walk":
        if len({(t.geographic, has_calendar(t.time), t.group is None) for t in tracks}) > 1:
            raise InputError(
                "the tracks must all have the same kind of coordinates, times and groups"
            )
        columns = [[t.position for t in tracks], [t.time for t in tracks]]
        position, time = in_threads(_joined, columns)
        plane = Plane.around(position[_sample(position)], geographic=tracks[0].geographic)
        owner = np.repeat(np.arange(len(tracks), dtype=np.int32), list(map(len, tracks)))
        is_step = owner[1:] == owner[:-1]
        group = None
        if labels := [t.group for t in tracks if t.group is not None]:
            group = _joined(labels)
            is_step &= (group[1:] == group[:-1]) & (group[1:] != "")
        if not is_step.any():
            raise InputError("there are no steps: no trip has two fixes")
        dt = seconds(time[1:], time[:-1])
        sample = _sample(dt)
        usual = dt[sample][is_step[sample]] if is_step[sample].any() else dt[is_step]
        rows = np.flatnonzero(is_step & (dt <= (max_gap or 20 * np.median(usual))))
        long_steps = int(np.count_nonzero(is_step)) - len(rows)
        return cls(plane, plane.project(position), time, owner, group, rows, long_steps)

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, steps: np.ndarray) -> "Walk":
        return replace(self, rows=self.rows[steps])

    @cached_property
    def cluster_edges(self) -> np.ndarray:
        """Where each independent run of steps starts: a trip, or with few trips a stretch of one."""
        trips = np.r_[0, np.flatnonzero(np.diff(self.rows) > 1) + 1]
        if len(trips) < _FEWEST_CLUSTERS:
            trips = np.unique(np.arange(_FEWEST_CLUSTERS) * len(self) // _FEWEST_CLUSTERS)
        return np.r_[trips, len(self)]

    def folds(self) -> list[slice]:
        """Consecutive runs of whole clusters."""
        edges = self.cluster_edges
        cuts = np.unique(edges[np.arange(FOLDS + 1) * (len(edges) - 1) // FOLDS]).tolist()
        return [slice(start, stop) for start, stop in pairwise(cuts)]

    def fold_sizes(self) -> np.ndarray:
        return np.array([fold.stop - fold.start for fold in self.folds()])

    def targets(self, time: np.ndarray) -> np.ndarray:
        """(N, J, 2) the moving points at these times."""
        places = np.empty((len(time), len(self.moving), 2))
        for j, track in enumerate(self.moving):
            if (
                has_calendar(track.time) != has_calendar(time)
                or track.geographic != self.plane.geographic
            ):
                raise InputError(
                    f"the moving point {track.id!r} has other kinds of time or coordinates than the fixes"
                )
            first, last = np.searchsorted(track.time, [time.min(), time.max()])
            near = slice(max(first - 1, 0), last + 1)
            wanted = seconds(time, track.time[0])
            known = seconds(track.time[near], track.time[0])
            for i, values in enumerate(self.plane.project(track.position[near]).T):
                places[:, j, i] = np.interp(wanted, known, values, np.nan, np.nan)
        return places

    def steps(self, part: slice = slice(None)) -> Steps:
        rows = self.rows[part]
        start, time = self.xy.take(rows, axis=0), self.time.take(rows)
        change = self.xy.take(rows + 1, axis=0) - start
        dt = seconds(self.time.take(rows + 1), time)
        return Steps(start, change, dt, self.targets(time))

    def chunk_size(self, width: int) -> int:
        """How many steps keep a design of `width` columns small."""
        return min(bucket(2**19 // width), bucket(len(self)))

    def chunks(self, part: slice, width: int) -> list[slice]:
        size = self.chunk_size(width)
        return [slice(i, min(i + size, part.stop)) for i in range(part.start, part.stop, size)]

    def padded_steps(self, part: slice, size: int) -> Steps:
        """Filled to `size` with steps that take no time."""
        steps = self.steps(part)
        if len(steps.dt) == size:
            return steps
        start, change, dt, targets = map(np.asarray, steps)
        return Steps(
            padded(start, size), padded(change, size), padded(dt, size, 0), padded(targets, size)
        )


def _sample(rows: np.ndarray) -> slice:
    """At most 100,000 rows, evenly spaced."""
    return slice(None, None, len(rows) // 100_000 + 1)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))
