"""Tracks as one table, with a row for each step, whether it was seen or missed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyproj

from ..data import InputError, Track, seconds
from ._schedule import Schedule
from ._streams import wrapped

MOST_STEPS = 4_000_000
_EARTH = pyproj.Geod(ellps="WGS84")


class StepsAndTurns(NamedTuple):
    """N steps, by individual and then by time. A step is the move from its row's place to the next.

    Attributes:
        owner: Each one's index into the tracks.
        fix: The index in its track of the fix at its start, or else of the nearest fix.
        seen: Whether there is a fix at its start.
        first: Whether it starts a chain: an individual's record, or its part after a long gap.
        position: (N, 2). Where there is no fix it lies between its neighbours.
        step, turn: Its length, and its angle to the left of the step before, or NaN.
    """

    owner: np.ndarray
    time: np.ndarray
    fix: np.ndarray
    seen: np.ndarray
    first: np.ndarray
    position: np.ndarray
    step: np.ndarray
    turn: np.ndarray


def _moves(position: np.ndarray, geographic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each move's length, and its anticlockwise direction as it leaves and as it arrives."""
    if not geographic:
        east, north = np.diff(position, axis=0).T
        return np.hypot(east, north), np.arctan2(north, east), np.arctan2(north, east)
    leaving, back, length = map(np.asarray, _EARTH.inv(*position[:-1].T, *position[1:].T))
    return length, -np.radians(leaving), np.pi - np.radians(back)


def _of_track(owner: int, track: Track, schedule: Schedule) -> StepsAndTurns:
    kept, whole = schedule.thin(track)
    time, position = track.time[kept], track.position[kept]
    length, leaving, arriving = _moves(position, track.geographic)
    step = np.where(whole, np.r_[length, np.nan], np.nan)
    turn = np.r_[np.nan, wrapped(leaving[1:] - arriving[:-1]), np.nan][: len(kept)]
    turn[~((step > 0) & (np.roll(step, 1) > 0))] = np.nan

    gaps = np.r_[np.diff(seconds(time, time[0])), np.inf]
    breaks = gaps > schedule.max_gap
    gaps[breaks] = 0
    slots = np.maximum(np.round(gaps / schedule.every), 1).astype(int)
    if slots.sum() > MOST_STEPS:
        raise InputError(
            f"over {MOST_STEPS:,} steps are too many; lengthen --every, or shorten --max-gap"
        )
    row = np.repeat(np.arange(len(kept)), slots)
    along = (np.arange(len(row)) - (np.cumsum(slots) - slots)[row]) / slots[row]
    seen, change = along == 0, np.diff(position, axis=0, append=position[-1:])
    if track.geographic:
        change[:, 0] = (change[:, 0] + 180) % 360 - 180
    return StepsAndTurns(
        np.full(len(row), owner),
        time[row] + _spans(along * gaps[row], time),
        kept[row + (along > 0.5)],
        seen,
        seen & np.roll(breaks, 1)[row],
        position[row] + along[:, None] * change[row],
        step[row],
        turn[row],
    )


def _spans(elapsed: np.ndarray, like: np.ndarray) -> np.ndarray:
    if like.dtype.kind != "M":
        return elapsed
    return np.round(elapsed * 1e3).astype("timedelta64[ms]")


def steps_of(tracks: Sequence[Track], schedule: Schedule) -> StepsAndTurns:
    each = [_of_track(owner, track, schedule) for owner, track in enumerate(tracks)]
    if sum(len(own.time) for own in each) > MOST_STEPS:
        raise InputError(f"over {MOST_STEPS:,} steps are too many; lengthen --every")
    return StepsAndTurns(*map(np.concatenate, zip(*each, strict=True)))


def unrounded(track: Track, rng: np.random.Generator) -> Track | None:
    """With each fix moved at random within its cell, if many steps are of one cell of a grid.

    Such steps have only a few lengths and turns, on which a state would close in.
    """
    moves = np.abs(np.diff(track.position, axis=0))
    moves[moves <= 1e-12 * np.abs(track.position).max()] = 0
    cell = np.min(moves, axis=0, where=moves > 0, initial=np.inf)
    if np.sum(moves.any(axis=1) & (moves < 1.01 * cell).all(axis=1)) < max(10, len(moves) / 20):
        return None
    shifts = np.where(np.isfinite(cell), cell, 0) * rng.uniform(-0.5, 0.5, track.position.shape)
    moved = track.position + shifts
    return replace(
        track, position=moved.clip([-np.inf, -90], [np.inf, 90]) if track.geographic else moved
    )


def walked(
    steps: StepsAndTurns, length: np.ndarray, turn: np.ndarray, heading: np.ndarray
) -> np.ndarray:
    """(N, 2) how far other steps and turns lead from the start of each chain, given its heading."""
    chain, starts = np.cumsum(steps.first) - 1, np.flatnonzero(steps.first)
    turned = np.cumsum(turn)
    moves = length * np.exp(1j * (turned + (heading - turned[starts])[chain]))
    so_far = np.cumsum(moves) - moves
    so_far -= so_far[starts][chain]
    return np.column_stack([so_far.real, so_far.imag])
