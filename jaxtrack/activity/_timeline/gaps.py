"""Where the time between fixes was spent. A gap is evidence, and what it cannot place is unknown."""

from typing import NamedTuple

import numpy as np

from ...data import DAY_SECONDS
from .sampling import Scales

_LONG = 3  # usual steps make a gap
# A logger that sleeps is silent through a weekend at home. From any other, a silence that is
# longer than a night may hide a day out.
_LONGEST_SLEEP, _LONGEST_OUTAGE = 3 * DAY_SECONDS, 16 * 3600.0
_SHORTEST_SLEEP = 4 * 3600.0
_WINDOW = 150.0  # seconds on each side of a step, in which a walker leaves a place
_MOST_FILLERS = 200_000


class Fixes(NamedTuple):
    """(N,) `seconds` from the record's first fix, (N, 2) `xy`, and (N,) stated `sd` or zero."""

    seconds: np.ndarray
    xy: np.ndarray
    sd: np.ndarray

    def take(self, rows: np.ndarray) -> "Fixes":
        return Fixes(self.seconds[rows], self.xy[rows], self.sd[rows])


class Timeline(NamedTuple):
    """The fixes, and fillers in the gaps. Each of the N points stands for `begin` to `end`.

    Attributes:
        seconds, begin, end: (N,) from the record's first fix. Time between one point's end and
            the next one's beginning is unknown.
        xy: (N, 2).
        sd: (N,) the stated error, or zero.
        is_fix: (N,) false for a filler.
        radius: Points within it are at one place.
    """

    seconds: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    xy: np.ndarray
    sd: np.ndarray
    is_fix: np.ndarray
    radius: float

    @property
    def duration(self) -> np.ndarray:
        return self.end - self.begin

    @property
    def unknown(self) -> np.ndarray:
        """(N - 1,) the seconds that are not placed between each point and the next."""
        return np.maximum(self.begin[1:] - self.end[:-1], 0)


def timeline(
    fixes: Fixes, vague: Fixes, scales: Scales, longest: float | None, spacing: float
) -> Timeline:
    """Place the time of every step, with a filler about every `spacing` seconds of a stay.

    An ordinary step is shared by its two fixes. A gap whose ends are at one place is a stay there.
    Any other gap is a stay at its start and then a trip at the usual speed, by an unknown route.
    A gap of over `longest` seconds is unknown, and so is one in which a `vague` fix was elsewhere.
    """
    dt, step = np.diff(fixes.seconds), np.diff(fixes.xy, axis=0)
    length, usual = np.hypot(*step.T), float(np.median(dt))
    is_gap = dt > _LONG * usual
    speeds = _travel_speeds(fixes, is_gap, scales.radius)
    moving = speeds > 0

    # A logger that stops at rest has its last fix, and its next, up to a step from the place.
    travel = step * moving[:, None]
    arriving, leaving = np.vstack([[0, 0], travel[:-1]]), np.vstack([travel[1:], [0, 0]])
    slack = np.hypot(*arriving.T) + np.hypot(*leaving.T) + 2 * (fixes.sd[:-1] + fixes.sd[1:])
    closed = is_gap & (length <= scales.radius + slack)
    # One that reports every hour or two while at rest does not sleep: its long gaps are outages.
    brief = dt <= _LONGEST_OUTAGE
    sleeps = dt[closed & brief & (dt > _SHORTEST_SLEEP)].sum() > dt[brief].sum() / 3
    if longest is None:
        longest = max(_LONGEST_SLEEP if sleeps else _LONGEST_OUTAGE, _LONG * usual)

    place = fixes.xy[:-1].copy()
    radius = scales.radius
    if sleeps:
        place += arriving / 2
        place[closed] = (place + fixes.xy[1:] - leaving / 2)[closed] / 2
        stride = np.median(np.hypot(*arriving[closed].T))
        radius = max(radius, min(0.6 * float(stride), scales.extent / 4))
    else:
        place[closed] += step[closed] / 2

    unplaced = (dt > longest) | _contradicted(fixes, vague, radius)
    edge = np.where(is_gap | unplaced, np.minimum(usual, dt), dt) / 2
    speed = np.median(speeds[moving]) if moving.any() else np.inf
    trip = np.where(closed, 0, length / speed)
    # A logger that never sleeps, and falls silent on the road, shows no stay.
    stopped = closed | sleeps | ~arriving.any(axis=1)
    stay = np.where(is_gap & stopped & ~unplaced, np.maximum(dt - 2 * edge - trip, 0), 0)
    return _filled(fixes, edge, stay, place, max(spacing, stay.sum() / _MOST_FILLERS), radius)


def _travel_speeds(fixes: Fixes, is_gap: np.ndarray, radius: float) -> np.ndarray:
    """(N - 1,) the speed around each step, or zero in a gap and where the fixes only jitter."""
    seconds, rows = fixes.seconds, np.arange(len(is_gap))
    run_start = np.maximum.accumulate(np.where(is_gap, rows + 1, 0))
    run_end = np.minimum.accumulate(np.where(is_gap, rows, len(rows))[::-1])[::-1]
    first = np.maximum(np.searchsorted(seconds, seconds[:-1] - _WINDOW), run_start)
    last = np.minimum(np.searchsorted(seconds, seconds[1:] + _WINDOW, "right") - 1, run_end)
    distance = np.hypot(*(fixes.xy[last] - fixes.xy[first]).T)
    travels = ~is_gap & (distance > 1.5 * radius)
    return np.divide(distance, seconds[last] - seconds[first], np.zeros(len(rows)), where=travels)


def _contradicted(fixes: Fixes, vague: Fixes, radius: float) -> np.ndarray:
    """(N - 1,) the steps during which most vague fixes were too far from both ends to be there."""
    steps = len(fixes.seconds) - 1
    index = np.searchsorted(fixes.seconds, vague.seconds) - 1
    within = (index >= 0) & (index < steps)
    index, vague = index[within], vague.take(within)
    nearest = np.minimum(*(np.hypot(*(vague.xy - fixes.xy[index + i]).T) for i in (0, 1)))
    away = np.bincount(index, nearest > radius + 3 * vague.sd, steps)
    return 2 * away > np.bincount(index, minlength=steps)


def _filled(
    fixes: Fixes,
    edge: np.ndarray,
    stay: np.ndarray,
    place: np.ndarray,
    spacing: float,
    radius: float,
) -> Timeline:
    """Each step gives `edge` seconds to each of its fixes, and then `stay` seconds to `place`."""
    counts = np.ceil(stay / spacing).astype(int)
    step = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(step)) - (np.cumsum(counts) - counts)[step]
    piece = stay[step] / counts[step]
    start = fixes.seconds[step] + edge[step] + number * piece

    def merged(of_fixes: np.ndarray, of_fillers: np.ndarray) -> np.ndarray:
        return np.insert(of_fixes, step + 1, of_fillers, axis=0)

    return Timeline(
        seconds=merged(fixes.seconds, start + piece / 2),
        begin=merged(fixes.seconds - np.r_[0, edge], start),
        end=merged(fixes.seconds + np.r_[edge, 0], start + piece),
        xy=merged(fixes.xy, place[step]),
        sd=merged(fixes.sd, fixes.sd[step]),
        is_fix=merged(np.ones(len(fixes.sd), bool), np.zeros(len(step), bool)),
        radius=radius,
    )
