"""A walk's steps as the array level takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...data import Track, has_calendar, seconds
from .._habitats import Columns, Cycle, Habitat, Locate
from .._steps import Walk
from ._basis import Moves
from ._filter import Steps
from ._shrinkage import FOLDS

SIZES = 96, 192, 384, 768, 1536, 2560, 4096
"""The rows of a fold, so that records of about one length share compiled code."""
_STRETCH = 512  # steps in each piece of a long record's sample
# A very long record, with its raster, leaves less memory for its sample.
_VERY_LONG, _LEAN = 250_000, 25 * _STRETCH
_RHYTHMS = 4


@dataclass(frozen=True, eq=False)
class Clock:
    """All that a step's time decides: the maps' dates, the waves of the effects and of the motility."""

    walk: Walk
    habitats: Sequence[Habitat]
    columns: Columns
    day: Cycle | None

    @classmethod
    def of(
        cls,
        walk: Walk,
        habitats: Sequence[Habitat],
        names: list[str],
        vary: list[str],
        locate: Locate,
    ) -> "Clock":
        time, xy, day = walk.time[walk.rows + 1], walk.xy[walk.rows + 1], None
        cycles = [Cycle.of(name, time, xy, walk.plane, locate) for name in vary]
        if has_calendar(time) and np.ptp(time) > np.timedelta64(3, "D"):
            day = Cycle.of("day", time, xy, walk.plane, locate)
        return cls(walk, habitats, Columns(names, range(len(names)), cycles), day)

    def moves(
        self, start: np.ndarray, time: np.ndarray | None, steps: Steps | None = None
    ) -> Moves:
        """From (N, 2) places, between (N, 2) times or at no time in particular."""
        size, waves = len(start), len(self.columns.changes([0]))
        rhythm, dates = np.zeros((size, _RHYTHMS)), np.zeros((size, len(self.habitats)), np.int32)
        if time is None:
            targets = np.full((size, len(self.walk.moving), 2), np.nan)
            return Moves(start, steps, None, rhythm, np.zeros((size, waves)), dates, targets)  # type: ignore[arg-type]
        if (day := self.day) is not None:  # its waves' means over each step
            for share in (1 / 6, 1 / 2, 5 / 6):
                phases = day.phases(time[:, 0] + share * (time[:, 1] - time[:, 0]), start)
                rhythm[:, : len(day.means)] += day.waves(phases) / 3
        for number, habitat in enumerate(self.habitats):
            dates[:, number] = habitat.date_of(time[:, 1])
        cycles, targets = self.columns.waves(time[:, 1], start), self.walk.targets(time[:, 0])
        return Moves(start, steps, None, rhythm, cycles, dates, targets)  # type: ignore[arg-type]

    def steps(self, rows: np.ndarray, used: np.ndarray) -> Moves:
        """Those that start at these rows of the walk."""
        walk, ends = self.walk, np.c_[rows, rows + 1]
        assert walk.error is not None
        start, time, error = walk.xy[rows], walk.time[ends], walk.error[ends]
        first = np.r_[True, (np.diff(rows) != 1) | ~used[:-1]]
        change, dt = walk.xy[rows + 1] - start, seconds(time[:, 1], time[:, 0])
        steps = Steps(change, dt, first, error[..., 0], error[..., 1])
        return self.moves(start, time, steps)._replace(used=used)


def sampled(walk: Walk) -> tuple[Walk, list[slice]]:
    """All the steps, or of a long record evenly spaced stretches; and their folds.

    Those of a whole record are the thesis's model's, unless they are too uneven to fit.
    """
    most = FOLDS * SIZES[-1] if len(walk) <= _VERY_LONG else _LEAN
    if len(walk) > most:
        firsts = np.linspace(0, len(walk) - _STRETCH, most // _STRETCH).astype(int)
        walk = walk.only(np.add.outer(firsts, np.arange(_STRETCH)).ravel())
    elif walk.fold_sizes().max() <= SIZES[-1]:
        return walk, walk.folds()
    edges = (np.arange(FOLDS + 1) * len(walk) // FOLDS).tolist()
    return walk, [slice(*pair) for pair in pairwise(edges)]


def laid_out(rows: np.ndarray, parts: Sequence[slice], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The parts of the rows end to end, each filled to `size` with its last; and which are real."""
    places = np.array([part.start + np.arange(size) for part in parts])
    ends = np.array([[part.stop] for part in parts])
    return rows[np.minimum(places, ends - 1).ravel()], (places < ends).ravel()


def with_errors(walk: Walk, tracks: Sequence[Track]) -> Walk:
    """With each fix's stated variance, or else zero and its dilution of precision."""
    columns = []
    for track in tracks:
        variance = np.trace(track.covariance(1.0), axis1=1, axis2=2) / 2
        columns.append(np.c_[variance * track.has_error, np.sqrt(variance) * ~track.has_error])
    return replace(walk, error=np.concatenate(columns))
