"""The duration of a step, and which fixes are a step apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Track, seconds

_MINUTES = [1, 2, 3, 4, 5, 10, 15, 20, 30]
_ROUND = np.r_[_MINUTES, 60 * np.array(_MINUTES), 3600 * np.array([1, 2, 3, 4, 6, 8, 12, 24, 48])]


class Schedule(NamedTuple):
    """In seconds. Fixes are a step apart if `every` ± `tolerance` lies between them."""

    every: float
    tolerance: float
    max_gap: float

    @classmethod
    def of(
        cls, every: float, tolerance: float | None = None, max_gap: float | None = None
    ) -> "Schedule":
        tolerance = every / 5 if tolerance is None else tolerance
        return cls(
            every, tolerance, 50 * every if max_gap is None else max(max_gap, every + tolerance)
        )

    def thin(self, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """The fixes that are kept, and whether each is a step before the next."""
        time = seconds(track.time, track.time[0])
        due, padded = time + self.every, np.r_[time, np.inf]
        later = np.searchsorted(time, due)
        early = due - time[later - 1]
        following = later - ((early <= self.tolerance) & (early < padded[later] - due))
        kept = np.arange(len(time))
        if (following != kept + 1).any():
            chain, steps = [0], following.tolist()
            while steps[chain[-1]] < len(time):
                chain.append(steps[chain[-1]])
            kept = np.array(chain)
        return kept, np.abs(padded[following] - due)[kept] <= self.tolerance

    def steps(self, tracks: Sequence[Track]) -> tuple[int, int]:
        """How many of the gaps between kept fixes are steps, and how many gaps there are."""
        whole = [self.thin(track)[1] for track in tracks]
        return sum(int(each.sum()) for each in whole), sum(len(each) - 1 for each in whole)

    def is_kept_by(self, tracks: Sequence[Track]) -> bool:
        steps, gaps = self.steps(tracks)
        return steps > 0.4 * gaps


def gaps_of(tracks: Sequence[Track]) -> np.ndarray:
    return np.sort(np.concatenate([np.diff(seconds(t.time, t.time[0])) for t in tracks]))


def rounded(span: float, within: float) -> float:
    nearest = float(_ROUND[np.argmin(np.abs(np.log(_ROUND / span)))])
    return nearest if abs(nearest / span - 1) < within else float(f"{span:.3g}")


def scheduled(tracks: Sequence[Track]) -> float | None:
    """The interval at which the tags were set to take fixes, if the gaps show one.

    Of several, a longer one may serve more individuals, or join bursts, but leaves fewer steps.
    So the geometric mean of the steps' number and their total time decides.
    """
    gaps, levels = gaps_of(tracks), np.linspace(0.1, 0.9, 9)
    by_time = np.searchsorted(np.cumsum(gaps), levels * gaps.sum())
    peaks = set()
    for gap in np.r_[gaps[(levels * len(gaps)).astype(int)], gaps[by_time]]:
        near = gaps[np.abs(gaps / gap - 1) < 0.1]
        if len(near) >= 10 and max(len(near) / len(gaps), near.sum() / gaps.sum()) > 0.2:
            peaks.add(rounded(float(np.median(near)), 0.05))
    if len(peaks) < 2:
        return next(iter(peaks), None)
    return max(sorted(peaks), key=lambda every: Schedule.of(every).steps(tracks)[0] * every**0.5)


def typical(tracks: Sequence[Track]) -> float:
    """For irregular fixes, a round interval that three quarters of the gaps do not exceed."""
    gap = float(np.quantile(gaps_of(tracks), 0.75))
    return (
        float(_ROUND[np.searchsorted(_ROUND, 0.95 * gap)])
        if 1 <= gap <= _ROUND[-1]
        else float(f"{gap:.2g}")
    )
