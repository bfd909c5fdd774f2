"""A track's fixes, and the table of steps between them that the model reads.

Only differences of time and position enter the table, in units of the track's median gap and step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._form import CLOSE, LONG, UNKNOWN, may_share

DAY = 86_400
_BEST_RECEIVER_SD = 2.0  # metres


class Fixes(NamedTuple):
    """All that is known of T fixes, in seconds and metres. NaN in `position` marks padding.

    Attributes:
        time: (T,) increasing.
        position: (T, 2) on a plane.
        error: (T, 2, 2) covariances east and north. Where the kind is "unknown", only their ratios
            matter, as with a dilution of precision.
        kind: (T,) indices into `ERROR_KINDS`. Each kind's scale is fitted.
        known: (T,) whether a fix's error is exactly as given, so that no scale applies to it.
        axes: (T, 2, 2) what a metre east and a metre north, in the columns, are on the plane.
        segment: (T,) integers. Segments share their parameters and nothing else.
        failures: (T,) integers, which count the attempts that have given no fix so far.
        receiver: () whether fixes of unknown error come from a satellite receiver.
        rounding: (T, 3) what the time and the position lost on becoming float32.
    """

    time: Array
    position: Array
    error: Array
    kind: Array
    known: Array
    axes: Array
    segment: Array
    failures: Array
    receiver: Array
    rounding: Array


def to_the_front(chosen: Array) -> tuple[Array, Array]:
    """The place of each row among those `chosen`, or of the last such before it; and their rows."""
    rows, rank = jnp.arange(len(chosen), dtype=jnp.int32), jnp.cumsum(chosen, dtype=jnp.int32) - 1
    return rank, jnp.zeros_like(rows).at[jnp.where(chosen, rank, len(rows))].set(rows, mode="drop")


class Chain(NamedTuple):
    """Some of the fixes, moved to the front in order.

    Attributes:
        size: How many there are.
        source: (T,) the row of each among all the fixes.
        rank: (T,) for each of all the fixes, the index of the latest of these.
        change: (T, 3) in time and position since the one before; zero where `starts`.
        starts: (T,) whether it is the first of its segment, or padding.
    """

    size: Array
    source: Array
    rank: Array
    change: Array
    starts: Array

    @classmethod
    def of(cls, fixes: Fixes, chosen: Array) -> "Chain":
        rows = jnp.arange(len(chosen), dtype=jnp.int32)
        rank, source = to_the_front(chosen)
        before = jnp.roll(source, 1)
        whole = jnp.column_stack([fixes.time, fixes.position])
        change = (whole[source] - whole[before]) + (fixes.rounding[source] - fixes.rounding[before])
        starts = (rows == 0) | (rows > rank[-1]) | (fixes.segment[source] != fixes.segment[before])
        return cls(
            rank[-1] + 1,
            source,
            jnp.maximum(rank, 0),
            jnp.where(starts[:, None], 0, change),
            starts,
        )


class Units(NamedTuple):
    """The model's one second and one metre."""

    duration: Array
    length: Array


class Step(NamedTuple):
    """The columns of the table: a fix, and the step that leads to it. Each is (..., 1 or 2, 1, L).

    Attributes:
        duration, displacement: Since the fix before.
        starts: One at the start of a segment, which no step leads to.
        clock: The fix's time of day, as a share of a day.
        waves: Of 24 and of 12 hours, averaged over the step.
        failed: Unless the gap is long, the share of it that is known to have been spent failing to
            get a fix.
        long: Zeros, or for a long gap, the share of it by which it is so, the share that failed,
            and the chance that a stay in hiding lasts as long: beyond a day, inversely as its duration.
        confined: For a long gap, the precision of the step between two of the track's fixes at
            random. A walk that would stray further than that is held back by the animal's range.
        east, cross, north: The covariance of the fix's error, before any fitted factor.
        least: A variance that is added to it, whatever that factor is.
        kind: Whose factor applies, or -1.
        shares: One if the fix may share its error with a neighbour.
        eastward, northward: Those directions on the plane.
    """

    duration: Array
    displacement: Array
    starts: Array
    clock: Array
    waves: Array
    failed: Array
    long: Array
    confined: Array
    east: Array
    cross: Array
    north: Array
    least: Array
    kind: Array
    shares: Array
    eastward: Array
    northward: Array

    @classmethod
    def at(cls, table: Array, rows: Array) -> "Step":
        """Rows (..., L) of the table. Any before or after the track start a segment."""
        taken = jnp.moveaxis(jnp.take(table, rows, axis=0, mode="clip"), -1, -2)[..., None, :]
        ends = [sum(_WIDTHS[: i + 1]) for i in range(len(_WIDTHS))]
        return cls._make(
            taken[..., end - width : end, :, :] for width, end in zip(_WIDTHS, ends, strict=True)
        )


_WIDTHS = tuple(
    {"displacement": 2, "waves": 4, "long": 3, "eastward": 2, "northward": 2}.get(name, 1)
    for name in Step._fields
)
COLUMNS = sum(_WIDTHS)


def waves(middle: Array, length: Array, axis: int) -> Array:
    """Cosines and sines of 24 and of 12 hours, averaged over spans in days, along an axis of one."""
    shape = [4 if i == axis % middle.ndim else 1 for i in range(middle.ndim)]
    cycles, phase = (
        jnp.array(a, middle.dtype).reshape(shape) for a in ([1, 1, 2, 2], [0, 0.25, 0, 0.25])
    )
    return jnp.cos(2 * jnp.pi * (cycles * middle - phase)) * jnp.sinc(cycles * length)


def least_variance(fixes: Fixes, chain: Chain) -> Array:
    """Of any fitted error, in square metres. Fixes that repeat exactly would drive it to zero.

    They are rounded, to a grid no coarser than their shortest step. Nor is a receiver ever exact.
    """
    squared = chain.change[:, 1] ** 2 + chain.change[:, 2] ** 2
    repeats = jnp.any((squared == 0) & ~chain.starts) & jnp.any(squared > 0)
    rounding = jnp.where(repeats, jnp.min(jnp.where(squared > 0, squared, jnp.inf)) / 12, 0)
    return jnp.maximum(rounding, fixes.receiver * _BEST_RECEIVER_SD**2)


def table_of(fixes: Fixes, chain: Chain, units: Units) -> Array:
    """(T + 1, columns), in which rows past the chain's size are padding."""
    own = Fixes(*(a[chain.source] if a.ndim else a for a in fixes))
    seconds, kind = chain.change[:, :1], own.kind[:, None]
    clock = ((own.time - own.time[0]) % DAY + own.rounding[:, 0])[:, None] / DAY
    close = ~chain.starts & (seconds[:, 0] <= CLOSE)
    shareable = may_share(own.kind, own.known, fixes.receiver)
    error = own.error / units.length**2
    least = jnp.full_like(own.time, least_variance(fixes, chain))
    least = jnp.where(
        (own.kind == UNKNOWN) & ~own.known, least, jnp.minimum(least, own.error[:, 0, 0])
    )
    duration = seconds / units.duration
    failed = (own.failures - jnp.roll(own.failures, 1))[:, None] * ~chain.starts[:, None]
    failed = failed / jnp.maximum(failed + 1, duration)
    long = 1 - LONG / jnp.maximum(duration, LONG)
    inside = jnp.arange(len(seconds))[:, None] < chain.size
    place = jnp.where(inside, own.position - own.position[:1], 0) / units.length
    scatter = jnp.sum(place**2) / chain.size - jnp.sum((jnp.sum(place, axis=0) / chain.size) ** 2)
    columns = Step(
        duration=duration,
        failed=failed * (long == 0),
        long=jnp.concatenate([long, failed, 1 / (1 + seconds / DAY)], axis=1) * (long > 0),
        confined=(long > 0) / jnp.maximum(scatter, 1),
        displacement=chain.change[:, 1:] / units.length,
        starts=chain.starts[:, None],
        clock=clock,
        waves=waves(clock - seconds / DAY / 2, seconds / DAY, axis=1),
        east=error[:, 0, :1],
        cross=error[:, 0, 1:],
        north=error[:, 1, 1:],
        least=least[:, None] / units.length**2,
        kind=jnp.where(own.known[:, None], -1, kind),
        shares=(shareable & (close | jnp.roll(close, -1)))[:, None],
        eastward=own.axes[:, :, 0],
        northward=own.axes[:, :, 1],
    )
    table = jnp.concatenate([a.astype(seconds.dtype) for a in columns], axis=1)
    return jnp.concatenate([table, table[:1]])


def log_pace(squared: Array, duration: Array) -> Array:
    """A step's length as if over a usual gap, from its square, in the model's units.

    Distance grows with time at a power between a random walk's and a straight line's. A short gap
    is allowed the distance of a usual one, which may be all error.
    """
    return jnp.log(squared + 1e-4) / 2 - 0.75 * jnp.log(jnp.maximum(duration, 1))


def quantiles(logs: Array, valid: Array, levels: Sequence[float]) -> Array:
    """(M, levels) of each of M rows' valid logarithms, or zero where it has none.

    They are found by bisection, which is many times quicker than sorting.
    """
    logs = jnp.where(valid, logs, jnp.inf)[:, None]
    count = jnp.sum(valid, axis=1, keepdims=True, dtype=jnp.int32)
    rank = (count - 1) * jnp.array([[round(100 * level) for level in levels]], jnp.int32) // 100

    def halve(_: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = interval
        below = jnp.sum(logs < (low + width)[..., None], axis=2, dtype=jnp.int32)
        return jnp.where(below <= rank, low + width, low), width / 2

    whole = jnp.full(rank.shape, -64, logs.dtype), jnp.array(64, logs.dtype)
    return jnp.where(count > 0, jax.lax.fori_loop(0, 24, halve, whole)[0], 0)
