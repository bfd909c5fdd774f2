"""A fitted track's path at any times, in calls of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ....inference import bucket, compiling_meanwhile, optimised, padded, vectorises
from ....models import switching
from ....models.switching import BLOCK, PIECES, Form, Place, Record
from ..._fitting import ScaledTrack, batched, drawn_in_calls
from ._inputs import USUAL, capacity

_LARGE = 16 * USUAL
_MOST_DRAWN, _MOST_POINTS = 128, 2**23  # in one call


class SwitchingPosterior(NamedTuple):
    """A fit's record, with the believed fixes' `time` and `position` in the track's units."""

    form: Form
    record: Record
    track: ScaledTrack
    time: np.ndarray
    position: np.ndarray

    def place(self, time: np.ndarray) -> Place:
        return place_among(self.time, time, self.track.units.duration)

    def at_offsets(self, time: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(..., N, 2) in the track's units, from metres beyond the fix that ends each gap."""
        fix = np.minimum(np.searchsorted(self.time, time), len(self.time) - 1)
        return self.position[fix] + offsets / self.track.units.length


def place_among(fixes: np.ndarray, time: np.ndarray, duration: float) -> Place:
    gap, dtype = np.searchsorted(fixes, time), jax.dtypes.canonicalize_dtype(float)
    spans = time - fixes[np.maximum(gap - 1, 0)], fixes[np.minimum(gap, len(fixes) - 1)] - time
    return Place(gap.astype(np.int32), *((duration * each).astype(dtype) for each in spans))  # type: ignore[arg-type]


def padded_place(place: Place, rows: int) -> Place:
    return Place(*(padded(np.asarray(a), rows) for a in place))  # type: ignore[arg-type]


def call_size(rows: int) -> int:
    """Of the fixes or of the times. A few calls of a size that is compiled beat one of a new size."""
    if vectorises():
        return min(bucket(rows), _LARGE)
    return USUAL if rows <= 4 * USUAL else _LARGE


class _Window(NamedTuple):
    """Some of a track's wanted times, and the first of the fixes around them."""

    track: int
    wanted: slice
    first: int


def _windows(track: int, count: int, gap: np.ndarray) -> Iterator[_Window]:
    fixes, times, start = call_size(count), call_size(len(gap)), 0
    while start < len(gap):
        first = 0 if count <= fixes else max((int(gap[start]) - 1) // BLOCK - 1, 0) * BLOCK
        end = len(gap) if first + fixes >= count else np.searchsorted(gap, first + fixes - BLOCK)
        yield _Window(track, slice(start, end := min(int(end), start + times)), first)
        start = end


def _part(record: Record, first: int) -> Record:
    """The table from that row on, between two that start a segment."""
    table, size = np.asarray(record.table), call_size(int(record.size))
    if len(table) == size + 1 and not first:
        return record
    rows = np.repeat(table[:1], size + 1, axis=0)
    inside = table[first : first + size]
    rows[1 : len(inside)] = inside[1:]
    return record._replace(table=rows, size=np.int32(min(record.size - first, size)))  # type: ignore[arg-type]


@optimised(1)
def with_speed(record: Record, at: Place, used: Array, *, model: Form) -> tuple[Array, Array]:
    """Each regime's chance, and the speed's median and 95% interval."""
    regimes = switching.offsets(record, at, used, model=model, regimes=True).regimes
    assert regimes is not None
    return regimes.chance, switching.speed_quantiles(regimes)


def evaluate(
    function: Callable[..., Any],
    posteriors: Sequence[SwitchingPosterior],
    times: Sequence[np.ndarray],
) -> list:
    """`offsets` or `with_speed`, for each posterior at its own increasing times."""
    places = [each.place(time) for each, time in zip(posteriors, times, strict=True)]
    windows = [
        w
        for i, each in enumerate(posteriors)
        for w in _windows(i, len(each.time), np.asarray(places[i].gap))
    ]

    def arguments(j: int) -> tuple[object, ...]:
        i, wanted, first = windows[j]
        gap, *spans = (a[wanted] for a in places[i])
        place = padded_place(Place(gap - first, *spans), call_size(len(times[i])))
        return _part(posteriors[i].record, first), place, np.int32(len(gap))

    parts: list[list] = [[] for _ in posteriors]
    outcomes = batched(function, [posteriors[window.track].form for window in windows], arguments)
    for (i, wanted, _), outcome in zip(windows, outcomes, strict=True):
        parts[i].append(jax.tree.map(itemgetter(slice(wanted.stop - wanted.start)), outcome))
    return [jax.tree.map(lambda *arrays: np.concatenate(arrays), *each) for each in parts]


def compiling(form: Form, fixes: int) -> AbstractContextManager[None]:
    """During the block, compile the prediction for a track of that many fixes."""
    size = call_size(fixes)
    place = padded_place(place_among(np.zeros(1), np.zeros(1), 1.0), size)
    return compiling_meanwhile(switching.offsets, Record.like(size), place, np.int32(0), model=form)


@optimised(1)
def _drawn(
    seed: Array, first: Array, record: Record, at: Place, used: Array, **options: object
) -> Array:
    key = jax.random.fold_in(jax.random.key(seed), first)
    return switching.drawn_offsets(key, record, at, used, **options)  # type: ignore[arg-type]


def draw(posterior: SwitchingPosterior, seed: int, count: int, time: np.ndarray) -> np.ndarray:
    """(count, N, 2) whole paths."""
    times, gaps = (
        max(capacity(len(time)), 2 * USUAL),
        np.diff(posterior.time) * posterior.track.units.duration,
    )
    lengths = 1.001 * gaps / float(posterior.record.units.duration)  # however they are rounded
    pieces = switching.pieces_of(lengths).clip(max=PIECES).sum() + 2 * PIECES
    rows = times + bucket(max(int(pieces), USUAL))
    at_once = int(np.clip(_MOST_POINTS // times, 1, _MOST_DRAWN))
    given = posterior.record, padded_place(posterior.place(time), times)
    options = {"model": posterior.form, "rows": rows}
    drawn = drawn_in_calls(_drawn, seed, (count, len(time)), at_once, *given, **options)
    return posterior.at_offsets(time, drawn)
