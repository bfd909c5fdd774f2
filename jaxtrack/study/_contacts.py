"""Who was near whom, and whether more often than their shared space explains."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import DAY_SECONDS, earth_centred
from ._individual import Individual

SHIFTS = 40
"""Of one track against the other, the first being none."""

_BLOCK, _MOST_TICKS, _ALL_TICKS = 32, 2**16, 2**24  # of one track, and of all
_MOST_SHIFTED, _FEW_SHIFTED = 2048, 128  # ticks, for a pair that met and for one that did not
_FEWEST_TICKS, _REACH = 10, 4.0  # the latter in sds of a path


class _Clocked(NamedTuple):
    """A track at the study's ticks from `first` on. `place` is in three dimensions on the globe."""

    individual: Individual
    first: int
    place: np.ndarray
    drawn: np.ndarray
    sd: np.ndarray
    seen: np.ndarray

    @property
    def after(self) -> int:
        return self.first + len(self.seen)


class Contacts(NamedTuple):
    """`step` is the seconds between the times at which individuals were compared."""

    pairs: pd.DataFrame
    encounters: pd.DataFrame
    step: float


def _clock(individuals: Sequence[Individual]) -> tuple[float, float]:
    """The step and phase of ticks that fall on the fixes, if the loggers keep one schedule."""
    fixes = [each.time[each.is_fix] for each in individuals]
    spans = np.array([time[-1] - time[0] for time in fixes])
    usual = float(np.median([np.median(np.diff(time)) for time in fixes]))
    step = round(usual / 60) * 60.0 if usual > 150 else usual
    step *= np.ceil(max(spans.max() / _MOST_TICKS, spans.sum() / _ALL_TICKS) / step)
    turn = sum(np.exp(2j * np.pi * (time % step) / step).sum() for time in fixes)
    return step, round(float(np.angle(turn)) / (2 * np.pi) * step, 0 if step > 10 else 3)


def _on_clock(individual: Individual, step: float, phase: float) -> _Clocked:
    first, last = (individual.time[[0, -1]] - phase) / step
    start = int(np.ceil(first))
    time = phase + step * np.arange(start, int(last) + 1)
    place, sd = individual.at(time), individual.between(individual.sd, time)
    drawn = sd * individual.between(individual.deviations[0], time)
    if individual.geographic:
        moved = place + np.degrees(drawn / 6.371e6) / np.cos(np.radians(place[:, 1:] * [1, 0]))
        place, moved = earth_centred(place), earth_centred(moved)
    else:
        moved = place + drawn
    return _Clocked(individual, start, place, moved, sd.max(axis=1), individual.seen(time))


def _near_blocks(tracks: list[_Clocked], distance: float) -> dict[tuple[int, int], list[int]]:
    """For each pair, the blocks of ticks in which the spheres that hold their paths come close."""
    spheres = defaultdict(list)
    for i, track in enumerate(tracks):
        ticks = np.flatnonzero(track.seen)
        blocks, starts = np.unique((track.first + ticks) // _BLOCK, return_index=True)
        low, high = (f.reduceat(track.place[ticks], starts) for f in (np.minimum, np.maximum))
        doubt = _REACH * np.maximum.reduceat(track.sd[ticks], starts)
        radii = np.linalg.norm(high - low, axis=1) / 2 + doubt + distance / 2
        for block, centre, radius in zip(blocks, (low + high) / 2, radii, strict=True):
            spheres[block].append((i, centre, radius))
    near = defaultdict(list)
    for block in sorted(spheres):
        who, centres, radii = map(np.array, zip(*spheres[block], strict=True))
        a, b = cKDTree(centres).query_pairs(2 * radii.max(), output_type="ndarray").T
        close = np.linalg.norm(centres[a] - centres[b], axis=1) <= radii[a] + radii[b]
        for pair in zip(who[a[close]].tolist(), who[b[close]].tolist(), strict=True):
            near[pair].append(block)
    return near


def _meetings(
    a: _Clocked, b: _Clocked, blocks: list[int], distance: float, clock: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The N ticks at which they may be together, their distance then, and (N, K) by drawn path."""
    ticks = (_BLOCK * np.array(blocks, int)[:, None] + np.arange(_BLOCK)).ravel()
    ticks = ticks[(ticks >= max(a.first, b.first)) & (ticks < min(a.after, b.after))]
    i, j = ticks - a.first, ticks - b.first
    apart = np.linalg.norm(a.place[i] - b.place[j], axis=1)
    may = a.seen[i] & b.seen[j] & (apart <= distance + _REACH * np.hypot(a.sd[i], b.sd[j]))
    if not may.any():
        return ticks[may], apart[may], np.zeros((0, len(a.individual.deviations)), bool)
    time, one, other = clock[1] + clock[0] * ticks[may], a.individual, b.individual
    drawn = [
        each.between(each.sd, time)[:, None] * each.between(each.deviations.swapaxes(0, 1), time)
        for each in (one, other)
    ]
    offset = one.offsets_from(one.at(time), other.at(time))[:, None] + drawn[1] - drawn[0]
    return ticks[may], apart[may], np.linalg.norm(offset, axis=2) <= distance


def _shifted(a: _Clocked, b: _Clocked, distance: float, step: float, most: int) -> np.ndarray:
    """(2, SHIFTS) ticks together and ticks seen, with the second track turned round in time.

    A long enough record is turned by whole days, so that a shared daily round counts as chance.
    """
    start, ticks = max(a.first, b.first), min(a.after, b.after) - max(a.first, b.first)
    days = int(ticks * step // DAY_SECONDS)
    if days >= SHIFTS and step < DAY_SECONDS:
        ticks = int(days * DAY_SECONDS / step)
        shifts = np.round(np.arange(SHIFTS) * days // SHIFTS * DAY_SECONDS / step).astype(int)
    else:
        shifts = np.arange(SHIFTS) * ticks // SHIFTS
    # The golden ratio spreads a sample over every time of day.
    sample = (
        np.arange(ticks) if ticks <= most else (np.arange(most) * 0.618034 % 1 * ticks).astype(int)
    )
    i, j = start - a.first + sample, start - b.first + (sample + shifts[:, None]) % ticks
    offset, seen = b.drawn[j] - a.drawn[i], b.seen[j] & a.seen[i]
    close = np.einsum("snd,snd->sn", offset, offset) <= distance**2
    return np.stack([np.sum(close & seen, axis=1), seen.sum(axis=1)])


def _encounters(
    a: Individual,
    b: Individual,
    time: np.ndarray,
    apart: np.ndarray,
    likely: np.ndarray,
    step: float,
) -> dict[str, Any]:
    """From the times at which they may be together. Each encounter starts and ends at a `likely` one,
    and lasts until they are surely apart at two ticks running."""
    spell = np.cumsum(np.diff(time, prepend=-np.inf) > 2.5 * step)[likely]
    time, apart = time[likely], apart[likely]
    starts = np.flatnonzero(np.diff(spell, prepend=-1))
    first, last = time[starts], time[np.r_[starts[1:], len(time)] - 1]
    return {
        "first": a.id,
        "second": b.id,
        "start": first,
        "end": last,
        "hours": (last - first + step) / 3600,
        "closest": np.minimum.reduceat(apart, starts),
        **a.columns(a.at((first + last) / 2)),
    }


def _together(a: _Clocked, b: _Clocked) -> int:
    start, stop = max(a.first, b.first), min(a.after, b.after)
    if stop <= start:
        return 0
    seen = [each.seen[start - each.first : stop - each.first] for each in (a, b)]
    return int(np.count_nonzero(seen[0] & seen[1]))


def contacts_among(individuals: Sequence[Individual], distance: float) -> Contacts:
    """A row for each pair that was tracked at the same time. Times are seconds.

    `attraction` holds if a pair's excess over its own shifted tracks beats every excess that any
    pair shows under any shift (Westfall and Young 1993). By chance, that is in one study in forty.
    """
    step, phase = clock = _clock(individuals)
    tracks = [each for one in individuals if (each := _on_clock(one, *clock)).seen.any()]
    boxes = [(each.drawn.min(axis=0) - distance, each.drawn.max(axis=0)) for each in tracks]
    near, rows, met = _near_blocks(tracks, distance), [], []
    chance = 0.0
    for (i, a), (j, b) in combinations(enumerate(tracks), 2):
        if (ticks := _together(a, b)) < _FEWEST_TICKS:
            continue
        shares, expected, excess, p, number = np.zeros(3), 0.0, 0.0, 1.0, 0
        if (i, j) in near:
            when, apart, within = _meetings(a, b, near[i, j], distance, clock)
            drawn = within.sum(axis=0) / ticks
            shares = np.clip(drawn.mean() + np.array([0, -2.1, 2.1]) * drawn.std(ddof=1), 0, 1)
            # Where the paths' errors rival the distance, even a pair at one spot is often drawn apart.
            may, together = within.any(axis=1), within.mean(axis=1)
            if (likely := together >= np.where(apart <= distance, 0.2, 0.5)).any():
                found = phase + step * when[may], apart[may], likely[may]
                met.append(_encounters(a.individual, b.individual, *found, step))
                number = len(met[-1]["start"])
        if np.all((boxes[i][0] <= boxes[j][1]) & (boxes[j][0] <= boxes[i][1])):
            close, seen = _shifted(
                a, b, distance, step, _MOST_SHIFTED if shares[0] else _FEW_SHIFTED
            )
            expected = close[1:].sum() / max(seen[1:].sum(), 1)
            # A count's square root has about the same noise, whatever its size.
            root = np.sqrt(close) - np.sqrt(seen * close.sum() / max(seen.sum(), 1))
            excess, p, chance = root[0], np.mean(root >= root[0]), max(chance, root[1:].max())
        names = a.individual.id, b.individual.id
        rows.append((*names, *shares, expected, p, excess, number, ticks * step / DAY_SECONDS))
    names_of = "first second share_together share_lower share_upper share_expected p attraction"
    pairs = pd.DataFrame(rows, columns=[*names_of.split(), "encounters", "days"])
    pairs["attraction"] = (pairs.attraction > chance) & (
        pairs.share_together > pairs.share_expected
    )
    none = np.zeros(0)
    blank = {
        "first": none,
        "second": none,
        "start": none,
        "end": none,
        "hours": none,
        "closest": none,
    }
    return Contacts(pairs, pd.concat(map(pd.DataFrame, met or [blank]), ignore_index=True), step)
