"""From fixes to regular steps, each with the steps that were available in its place."""

from typing import NamedTuple

import jax
import numpy as np

from ...data import InputError, count, seconds, span_text
from ...inference import bucket, padded, run
from ...models import steps
from .._habitats import Places
from .._options import FieldOptions
from .._steps import Walk

_FEWEST_STEPS = 10
_USUAL_AVAILABLE, _FEWEST_AVAILABLE = 50, 7
_USUAL_ROWS, _MOST_ROWS = 150_000 * 51, 2**25  # of real and available steps
_AT_ONCE, _ROWS_AT_ONCE = 2**15, 2**19  # real steps; and with their alternatives


class Schedule(NamedTuple):
    """A step takes `every` seconds, give or take the `tolerance`."""

    every: float
    tolerance: float

    @classmethod
    def of(cls, walk: Walk, options: FieldOptions) -> "Schedule":
        """By default the median interval, in whole minutes if it is five or more."""
        median = float(np.median(seconds(walk.time[walk.rows + 1], walk.time[walk.rows])))
        every = options.seconds("every") or (60 * round(median / 60) if median >= 300 else median)
        tolerance = options.seconds("tolerance") or every / 10
        if tolerance >= every:
            raise InputError(
                f"the tolerance must be shorter than a step, which is {span_text(every)}"
            )
        return cls(every, tolerance)

    def __str__(self) -> str:
        return f"{span_text(self.every)} ± {span_text(self.tolerance)}"


class Regular(NamedTuple):
    """N steps from the rows `start` to the rows `end` of a walk.

    Attributes:
        turn: From the step before, anticlockwise. It is NaN for the first of a burst, and beside a
            step of no length.
    """

    start: np.ndarray
    end: np.ndarray
    length: np.ndarray
    heading: np.ndarray
    turn: np.ndarray

    @classmethod
    def of(cls, walk: Walk, schedule: Schedule) -> "Regular":
        """Each fix leads to the one nearest to a step later. If none is near, a new burst begins."""
        every, tolerance = schedule
        pairs = []
        for run_ in np.split(walk.rows, np.flatnonzero(np.diff(walk.rows) > 1) + 1):
            time = seconds(walk.time[run_[0] : run_[-1] + 2], walk.time[run_[0]])
            after = np.searchsorted(time, time + every).clip(max=len(time) - 1)
            best = after - (time + every - time[after - 1] < time[after] - time - every)
            near = np.abs(time[best] - time - every) <= tolerance * (1 + 1e-9)
            following, row = np.where(near, best, 0).tolist(), 0
            while row < len(time) - 1:
                if following[row] > row:
                    pairs.append((run_[0] + row, run_[0] + following[row]))
                row = max(following[row], row + 1)
        start, end = np.array(pairs, int).reshape(-1, 2).T
        change = (walk.xy[end] - walk.xy[start]) @ [1, 1j]
        before = np.r_[0, change[:-1] * (start[1:] == end[:-1])][: len(change)]
        turn = np.where(change * before != 0, np.angle(change * before.conj()), np.nan)
        return cls(start, end, np.abs(change), np.angle(change), turn)

    def notes(self, walk: Walk, schedule: Schedule) -> list[str]:
        """What is left out. It refuses too few steps."""
        turning, still = int(np.sum(~np.isnan(self.turn))), int(np.sum(self.length == 0))
        dt = seconds(walk.time[walk.rows + 1], walk.time[walk.rows])
        if turning < _FEWEST_STEPS:
            low, high = map(span_text, np.quantile(dt, [0.25, 0.75]))
            raise InputError(
                f"only {count(turning, 'step')} of {schedule} follow another, and step selection needs "
                f"{_FEWEST_STEPS}. Half of the intervals are from {low} to {high}: change --every or "
                "--tolerance, or use the langevin model, which takes any times"
            )
        fixes, kept = (
            len(np.union1d(walk.rows, walk.rows + 1)),
            len(np.union1d(self.start, self.end)),
        )
        notes = []
        if left := len(self.turn) - turning:
            cause = (
                f"start a burst, or are beside one of the {still:,} of no length"
                if still
                else "start a burst"
            )
            notes.append(f"{count(left, 'step')} with no turn left out, since they {cause}")
        if kept < fixes:
            notes.append(f"{fixes - kept:,} of {count(fixes, 'fix')} are in no step of {schedule}")
        if np.median(dt) > schedule.every / 1.5 and turning < len(dt) / 2:
            notes.append(
                "under half of the steps are regular; the langevin model would use them all"
            )
        return notes


class Strata(NamedTuple):
    """N steps with K - 1 alternatives each.

    Attributes:
        start, end: (N,) rows of the walk.
        heading: (N,) of the step before.
        length, turn: (N, K), the real step's first.
    """

    start: np.ndarray
    end: np.ndarray
    heading: np.ndarray
    length: np.ndarray
    turn: np.ndarray

    @classmethod
    def of(cls, regular: Regular, wanted: int | None) -> tuple["Strata", steps.Kernel]:
        """With the tentative kernel, to which the first step of each burst also lends its length."""
        both = np.where(regular.length > 0, regular.length, np.nan), regular.turn
        kernel = run(steps.tentative, *(padded(a, bucket(len(a)), np.nan) for a in both))
        start, end, length, heading, turn = (each[~np.isnan(regular.turn)] for each in regular)
        usual = np.clip(_USUAL_ROWS // len(start) - 1, _FEWEST_AVAILABLE, _USUAL_AVAILABLE)
        if len(start) * ((number := wanted or int(usual)) + 1) > _MOST_ROWS:
            raise InputError(
                f"{len(start):,} steps with {number} available make over {_MOST_ROWS:,} in all; "
                "lower --available or lengthen --every"
            )
        size, (lengths, turns) = (
            min(bucket(len(start)), _AT_ONCE),
            np.empty((2, len(start), number + 1), np.float32),
        )
        for first in range(0, len(start), size):
            part = slice(first, first + size)
            found = run(
                steps.available,
                kernel,
                padded(length[part], size),
                padded(turn[part], size),
                count=number,
            )
            lengths[part], turns[part] = (np.asarray(a)[: len(length[part])] for a in found)
        return cls(start, end, heading - turn, lengths, turns), jax.tree.map(float, kernel)

    def only(self, which: np.ndarray | slice) -> "Strata":
        return Strata(*(each[which] for each in self))

    def pieces(self) -> list[slice]:
        """Of one length that suits the memory, so the last runs past the end."""
        size = min(bucket(len(self.start)), bucket(_ROWS_AT_ONCE // self.length.shape[1]))
        return [slice(first, first + size) for first in range(0, len(self.start), size)]

    def ends(self, walk: Walk) -> Places:
        angle = self.heading.astype(np.float32) + self.turn.T
        offset = self.length.T * np.array([np.cos(angle), np.sin(angle)])
        offset[:, 0] = (walk.xy[self.end] - walk.xy[self.start]).T
        return Places(walk.xy[self.start].T, offset, np.zeros((1, 1)))
