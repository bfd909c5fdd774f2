"""The posterior at a time in a gap between two fixes.

The gap is cut into up to three pieces, each with its own regime. The middle of a long gap is a
stretch, which is known by its fastest regime. For every sequence of regimes, what the past says is
carried forward to that time and what the future says is carried back.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.switching import mixtures
from ...kernels.switching.entries import (
    Entry,
    Matrix,
    apply,
    dot,
    sandwich,
    symmetric,
    times,
    total,
)
from ...kernels.switching.mixtures import Mixture, Normal
from . import _dynamics
from ._dynamics import WIDE
from ._form import PIECES, REGIMES, Form, error_classes
from ._parameters import Parameters
from ._pieces import outer_lengths, piece_ends, pieces_of
from ._steps import DAY, Step, Units, waves
from ._stretches import liveliness, stretch, variance_over

_SEQUENCES = tuple(range(PIECES))  # the axes of the pieces' regimes
_BACK = np.array([False, True])[:, None, None, None]
_UNKNOWN = 1e10 * WIDE  # far more than any gap adds to the variance of a position


class Place(NamedTuple):
    """Times among the believed fixes.

    Attributes:
        gap: The index of the first fix that is no earlier, or their number if there is none.
        elapsed, remaining: Seconds since the fix before that one, and until that one.
    """

    gap: Array
    elapsed: Array
    remaining: Array


class Hypotheses(NamedTuple):
    """One for each sequence of regimes. Entries are (K, K, K, A, 1, L).

    Attributes:
        weight: Their probabilities.
        position: Measured from the fix that ends the gap, or from the last.
        velocity: On the plane.
        piece: (PIECES, 1, 1, L) which piece holds the time.
        ends: (PIECES + 1, 1, 1, L) of the pieces, from the gap's start.
        shares, speed: (K, K, L) and (1, K, L) of the middle piece, as a `Stretch`.
    """

    weight: Array
    position: Normal
    velocity: Normal
    piece: Array
    ends: Array
    shares: Array
    speed: Array


def _on_axis(piece: int, a: Entry) -> Entry:
    """From (..., A, K or 1, L) to (..., K, K, K, A, 1, L), with the regime on one of the three."""
    if isinstance(a, float):
        return a
    return jnp.expand_dims(
        jnp.moveaxis(a, -2, -3), [-2, *(i - 6 for i in _SEQUENCES if i != piece)]
    )


def _forgotten(mixture: Mixture, absent: Array, p: int) -> Mixture:
    """Where there is no fix on a side, the prior."""

    def prior(i: int, j: int) -> float:
        return float(i == j) * (_UNKNOWN if i < p else 1)

    lower = [
        [jnp.where(absent, prior(i, j), a) for j, a in enumerate(row)]
        for i, row in enumerate(mixture.lower)
    ]
    return Mixture(mixture.chances, [jnp.where(absent, 0, a) for a in mixture.mean], lower)


class _Gap(NamedTuple):
    """A gap as each side sees it, on a first axis of two: forwards, and then backwards.

    Attributes:
        fix: The one that the side starts from.
        beyond: The step on the far side of that fix.
        own: (1, ...) the gap's own step.
        absent: Whether that side has no fix.
        reach: The time from that fix to the wanted time.
    """

    fix: Step
    beyond: Step
    own: Step
    absent: Array
    reach: Array

    @classmethod
    def at(cls, table: Array, count: Array, units: Units, at: Place) -> "_Gap":
        fix, beyond, own = (
            Step.at(table, at.gap[None] + jnp.array(rows, at.gap.dtype)[:, None])
            for rows in ([-1, 0], [-1, 1], [0])
        )
        no_future = (at.gap >= count)[None, None, None]
        absent = jnp.where(_BACK, no_future, (own.starts > 0) & ~no_future)
        reach = jnp.where(
            absent, 0, jnp.stack([at.elapsed, at.remaining])[:, None, None] / units.duration
        )
        # Without barriers, a GPU's compiler fuses the whole posterior and never finishes.
        return jax.lax.optimization_barrier(cls(fix, beyond, own, absent, reach))


def _carried(
    values: Parameters, gap: _Gap, ends: Array, sides: Mixture, heading: Matrix, form: Form
) -> tuple[Normal, Normal]:
    """The past and the future at the wanted time, both measured from the fix that ends the gap."""
    p = len(heading)

    def in_turn(forwards: Array, backwards: Array) -> Array:
        """As each side meets the pieces."""
        return jnp.stack([forwards, backwards[::-1]], axis=1)

    ends = in_turn(ends, ends[-1:] - ends)
    speed, persistence = (in_turn(a, a) for a in (values.speed, values.persistence))
    durations = jnp.diff(jnp.minimum(ends, gap.reach[None]), axis=0)
    shift = _dynamics.on_axes(jnp.where(_BACK, 0, -gap.own.displacement), form)
    state = Normal([*map(jnp.add, sides.mean, shift), *sides.mean[p:]], sides.state.cov)
    state = jax.tree.map(partial(_on_axis, 0), state)
    sds = [
        a[None] * (np.arange(PIECES) == 0).reshape(-1, 1, 1, 1, 1)
        for a in _dynamics.errors(values, gap.fix, form)[1]
    ]
    values, heading = jax.tree.map(
        lambda a: a if isinstance(a, float) else a[None], (values, heading)
    )
    values = values._replace(speed=speed, persistence=persistence)
    moves = _dynamics.move(values, heading, durations, form, sds=(sds, [0.0] * p))
    for i in _SEQUENCES:
        move = jax.tree.map(lambda a, i=i: a if isinstance(a, float) else _on_axis(i, a[i]), moves)
        state = mixtures.computed_once(mixtures.predict(state, move))
    past = jax.tree.map(lambda a: a[0], state)
    mean, cov = jax.tree.map(lambda a: a[1].swapaxes(0, PIECES - 1), state)
    signs = [-1.0 if p <= i < 2 * p else 1.0 for i in range(len(mean))]  # of a reversed velocity
    return past, Normal(
        list(map(times, signs, mean)),
        symmetric(len(signs), lambda i, j: times(signs[i] * signs[j], cov[i][j])),
    )


def _sequence_prior(
    values: Parameters, ends: Array, chances: Array, enter: Array, seen: Array
) -> Array:
    prior = _on_axis(0, chances[0]) * _on_axis(PIECES - 1, chances[1])
    # From the middle of one piece to that of the next. One that takes no time changes nothing.
    apart = (ends[2:] - ends[:-2]) / 2 * (ends[2:] > ends[1:-1])
    stay, regimes = seen * jnp.exp(-values.rate * apart), jnp.arange(REGIMES)[None, :, None]
    for i in _SEQUENCES[1:]:
        kept, same = _on_axis(i - 1, stay[i - 1]), _on_axis(i - 1, regimes) == _on_axis(i, regimes)
        prior = prior * (kept * same + (1 - kept) * _on_axis(i, enter[i]))
    return prior


def hypotheses(
    values: Parameters,
    table: Array,
    count: Array,
    units: Units,
    sides: Mixture,
    slowest: Array,
    at: Place,
    cutting: Array,
    form: Form,
) -> Hypotheses:
    """`sides` has a first axis of two: the filter at the fix before each gap, and back to its end.

    `slowest` (L,) is the filter's chance that the gap held the slowest regime and no other.
    """
    gap, p, days = _Gap.at(table, count, units, at), 1 + form.coupled, units.duration / DAY
    length, hid = gap.reach[:1] + gap.reach[1:], slowest[None, None, None] * (gap.own.confined > 0)
    ends = piece_ends(length, outer_lengths(values, length, sides.chances, hid, cutting))
    ends = mixtures.computed_once(ends)
    start = jnp.where(gap.absent[:1], gap.fix.clock[1:] - length * days, gap.fix.clock[:1])
    middle, lengths = (ends[1:] + ends[:-1]) / 2, jnp.diff(ends, axis=0)

    def among(beyond: Array, pieces: Array) -> Array:
        """The pieces' values, between those of the steps before and after the gap."""
        pieces = jnp.broadcast_to(pieces, (PIECES, *beyond.shape[1:]))
        return jnp.concatenate([beyond[:1], pieces, beyond[1:]])

    rhythm = waves(start + middle * days, lengths * days, axis=-3)
    lively = liveliness(
        values, among(gap.beyond.waves, rhythm), among(gap.beyond.failed, gap.own.failed)
    )
    inner = (np.arange(PIECES) == 1)[:, None, None, None] & (pieces_of(length) > PIECES)
    durations, long = (
        among(gap.beyond.duration, lengths),
        among(gap.beyond.long, gap.own.long * inner),
    )
    over = stretch(values, lively, durations, long, among(gap.beyond.duration > 0, inner))
    speed, persistence, enter, seen, shares = mixtures.computed_once(
        (over.values.speed, over.values.persistence, over.enter, over.seen, over.shares[2])
    )
    pieces = values._replace(speed=speed[1:-1], persistence=persistence[1:-1])
    outer = jnp.where(_BACK & (lengths[-1:] > 0), lengths[-1:], lengths[:1])
    both = gap.beyond.duration + WIDE * gap.absent + outer
    change = _dynamics.switch(values, both, seen[:: PIECES + 1], enter[1::PIECES], _BACK)
    sides, change = jax.lax.optimization_barrier((sides, change))
    sides = jax.lax.optimization_barrier(
        mixtures.interact(_forgotten(sides, gap.absent, p), change)
    )

    directions = jax.tree.map(lambda a: jnp.where(gap.absent[1:], a[:1], a[1:]), gap.fix)
    heading = _dynamics.heading(values, directions, form)
    carried = _carried(pieces, gap, ends, sides, heading, form)
    (mean, cov), density, exponent = mixtures.meet(*carried, p)
    held = 1 + over_pieces(gap.own.confined * variance_over(pieces, lengths))
    prior = held * _sequence_prior(values, ends, sides.chances, enter[1:], seen[2:3])
    exponent = mixtures.computed_once(
        jnp.where(prior > 0, mixtures.over_axes(exponent, jnp.add), -WIDE)
    )
    density = (
        density * jnp.where(gap.absent[:1] | gap.absent[1:], _UNKNOWN ** (p / 2), 1)[None, None]
    )
    weight = prior * jnp.exp(exponent - exponent.max(_SEQUENCES, keepdims=True))
    weight = weight * mixtures.over_axes(density, jnp.multiply)

    passed = jnp.sum((ends[1:] < gap.reach[:1]) & (ends[1:] < length), axis=0, keepdims=True)
    holds = passed == jnp.arange(PIECES)[:, None, None, None]
    scale = [[over_pieces(times(holds * pieces.speed, a)) for a in row] for row in heading]
    velocity = Normal(
        apply(scale, mean[p : 2 * p]), sandwich(scale, [row[p : 2 * p] for row in cov[p : 2 * p]])
    )
    position = mixtures.computed_once(Normal(mean[:p], [row[:p] for row in cov[:p]]))
    weight = weight / jnp.sum(weight, _SEQUENCES, keepdims=True)
    return jax.lax.optimization_barrier(
        Hypotheses(weight, position, velocity, holds, ends, shares, speed[2])
    )


def over_pieces(values: Array) -> Array:
    """Under each hypothesis, the sum over the pieces of a value (PIECES, 1, K, L) of their regimes."""
    return reduce(jnp.add, (_on_axis(i, values[i]) for i in _SEQUENCES))


def pooled(weight: Array, normal: Normal, axes: tuple[int, ...]) -> tuple[Array, Normal]:
    """The total weight over some axes of a mixture, and the mixture's mean and covariance."""
    whole = jnp.sum(weight, axes, keepdims=True)

    def expected(a: Array) -> Array:
        return jnp.sum(weight * a, axes, keepdims=True) / (whole + jnp.finfo(whole.dtype).tiny)

    mean = list(map(expected, normal.mean))
    offset = list(map(jnp.subtract, normal.mean, mean))
    return whole, Normal(
        mean, symmetric(len(mean), lambda i, j: expected(normal.cov[i][j] + offset[i] * offset[j]))
    )


def class_chances(values: Parameters, fix: Step, found: Hypotheses, form: Form) -> Array:
    """(C, L) the chance of each class for the error of a fix at this very time.

    In each regime, the fix is judged against the position less its own part in it, which its
    leverage gives.
    """
    shares, scales = error_classes(form.tails)
    weight, position = jax.lax.optimization_barrier(
        pooled(found.weight, found.position, _SEQUENCES[:-1])
    )
    whole: Matrix = jax.tree.map(lambda a: a[None, None], _dynamics.whole_error(values, fix, form))
    precision = mixtures.inverse(whole)[0]
    residual = mixtures.over_axes(dot(position.mean, apply(precision, position.mean)), jnp.add)
    variance = mixtures.over_axes(total(map(dot, precision, position.cov)), jnp.add) / 2
    leverage = variance / jnp.maximum(float(shares @ scales), 1.01 * variance + residual)
    residual, variance = residual / (1 - leverage) ** 2, variance / (1 - leverage)
    shares, scales = (  # type: ignore[assignment]
        jnp.asarray(a, weight.dtype).reshape(-1, 1, 1, 1, 1, 1) for a in (shares, scales)
    )
    exponent = residual / (variance + scales[-1:]) - residual / (variance + scales)
    odds = shares / (variance + scales) * jnp.exp(exponent / 2)
    return jnp.sum(weight * odds / jnp.sum(odds, axis=0, keepdims=True), axis=(1, 2, 3, 4))
