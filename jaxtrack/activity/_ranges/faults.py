"""Faults of a record that would pass for places: rounding, a tag lying still, and lone spikes."""

from dataclasses import replace

import numpy as np

from ...data import DAY_SECONDS, Plane, Track, count, label, seconds, shifted
from .._timeline.diary import Diary
from .._timeline.gaps import Timeline
from .._timeline.stays import REACH
from .records import Record

_PLASTIC = 1.324717957244746  # the multiples of its inverse powers fill a square most evenly
_FINE_METRES = 10.0
_LEAST_STILL, _LEAST_FIXES, _LONGER = 2 * DAY_SECONDS, 10, 3


def unrounded(track: Track, plane: Plane) -> tuple[Track, float, list[str]]:
    """Spread fixes over the cells that they were rounded to, and give their error sd after that.

    Otherwise every node of the rounding would be a place to which the individual keeps returning.
    The sd is NaN if the rounding is too fine to matter.
    """
    position = track.position[:: len(track) // 20_000 + 1]
    steps = np.array([_step(axis) for axis in position.T])
    if not steps.all() or 2 * len(np.unique(position @ [1, 1j])) > len(position):
        return track, np.nan, []
    xy, middle = plane.project(position), np.median(position, axis=0)
    toward_equator = steps * np.where(middle > 0, -1, 1)
    cell = np.abs(np.diff(plane.project(np.array([middle, middle + toward_equator])), axis=0)[0])
    if cell.max() < max(xy.std(axis=0).max() / 100, _FINE_METRES * track.geographic):
        return track, np.nan, []
    offsets = np.outer(np.arange(len(track)), [1 / _PLASTIC, 1 / _PLASTIC**2]) % 1 - 0.5
    position = track.position + offsets * steps
    if track.geographic:
        position[:, 1] = np.clip(position[:, 1], -90, 90)
    note = (
        f"the coordinates are rounded to cells of {cell[0]:.4g} by {cell[1]:.4g} {plane.unit}, so "
        "the fixes are spread evenly within their cells"
    )
    return replace(track, position=position), float(np.sqrt(np.mean(cell**2) / 6)), [note]


def _step(values: np.ndarray) -> float:
    """The spacing of a regular grid that holds the values, most of them side by side; or zero."""
    gaps = np.diff(np.unique(values))
    if len(gaps) < 2:
        return 0.0
    multiples = gaps / gaps.min()
    is_regular = np.abs(multiples - multiples.round()).max() < 0.05 and np.median(multiples) < 1.5
    return float(gaps.min()) if is_regular else 0.0


def while_moving(track: Track, diary: Diary) -> tuple[Track, list[str]]:
    """The track without a last stay that is days long, and several times as long as any before."""
    line = diary.line
    xy, time = line.xy[line.is_fix], line.seconds[line.is_fix]
    away = np.hypot(*(xy - np.median(xy[-_LEAST_FIXES:], axis=0)).T) > REACH * line.radius
    moves = np.flatnonzero(away[2:] & away[1:-1] & away[:-2])  # one or two may be errors
    if not len(moves) or len(xy) - moves[-1] - 3 < _LEAST_FIXES:
        return track, []
    stop, stays = time[moves[-1] + 3], diary.stays
    # A stay that runs into the last one is a part of it.
    longest = np.max(stays.end - stays.begin, where=stays.end < stop, initial=0)
    if (still := time[-1] - stop) < max(_LEAST_STILL, _LONGER * longest):
        return track, []
    moving = seconds(track.time, track.time[0]) <= stop
    note = (
        f"the tag lay still for the last {count(round(still / DAY_SECONDS), 'day')}, as if it had dropped "
        f"off or the animal had died, so its {count(int(np.sum(~moving)), 'fix')} there are left "
        "out; see --keep-still"
    )
    return track.take(moving), [note]


def spikes(line: Timeline) -> np.ndarray:
    """(N,) the fixes that leap out of the range and straight back, which are taken for errors.

    The movement model's errors are normal, so one such fix would stretch the whole range towards it.
    Each leap is three times the 95th percentile of the steps, and three times what the two gain.
    """
    rows, found = np.flatnonzero(line.is_fix), np.zeros(len(line.xy), bool)
    if len(rows) < 3:
        return found
    xy = line.xy[rows]
    steps, out = np.hypot(*np.diff(xy, axis=0).T), np.hypot(*(xy - np.median(xy, axis=0)).T)
    leap, gain = np.minimum(steps[1:], steps[:-1]), np.hypot(*(xy[2:] - xy[:-2]).T)
    is_leap = leap > _LONGER * np.maximum(gain, np.quantile(steps, 0.95))
    found[rows[1:-1]] = is_leap & (out[1:-1] > np.quantile(out, 0.95))
    return found


def unused_fixes(record: Record, diary: Diary) -> list[str]:
    """Notes on the fixes that the movement model does not see, with the first few times."""
    fates = {
        "far out and straight back, left out of the home range": (
            record.presence.rows,
            record.sound,
        ),
        "far from the rest, left out of the movement model": (record.fixes, record.everyday),
    }
    notes = []
    for fate, (before, after) in fates.items():
        if len(after) < len(before):
            rows = np.setdiff1d(before, after, assume_unique=True)
            times = shifted(diary.start, diary.line.seconds[rows[:3]].round(3))
            listed = ", ".join(str(label(time)) for time in times) + ", and later" * (len(rows) > 3)
            notes.append(f"{count(len(rows), 'fix')} {fate}: at {listed}")
    return notes
