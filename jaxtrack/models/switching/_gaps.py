"""The posterior at a time in a gap between two fixes.

The gap is cut into up to three pieces, each with its own regime. For every sequence of regimes,
what the past says is carried forward to that time and what the future says is carried back.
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
from ._dynamics import WIDE, Parameters
from ._form import REGIMES, Form, error_classes
from ._steps import DAY, Step, Units, waves

PIECES = 3
CUTS = np.array([[0, outer, 16 - outer, 16] for outer in (1, 6, 2, 4)]) / 16
"""Ways to cut a long gap, by how far the regime beside each fix may last. The path is their average."""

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
    """

    weight: Array
    position: Normal
    velocity: Normal
    piece: Array


def pieces_of(length: Array) -> Array:
    """How many a gap has, so that each is about a usual gap. Past `PIECES`, the gap is long."""
    return jnp.clip(jnp.floor(length + 0.499), 1, PIECES + 1)


def piece_ends(length: Array, cutting: Array) -> Array:
    """(PIECES + 1, ...) the times in each gap at which its pieces start, and the last ends.

    `length` has a first axis of one. A long gap is cut as that row of `CUTS` says.
    """
    order = jnp.arange(PIECES + 1, dtype=length.dtype).reshape(-1, *[1] * (length.ndim - 1))
    number, share = pieces_of(length), jnp.asarray(CUTS, length.dtype)[cutting].reshape(order.shape)
    inner = jnp.where(
        number > PIECES,
        jnp.clip(share * length, order, length - PIECES + order),
        order * length / number,
    )
    return jnp.where(order >= jnp.minimum(number, PIECES), length, inner * (order > 0))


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
        ends: (PIECES + 1, ...) of the pieces, from the gap's start.
    """

    fix: Step
    beyond: Step
    own: Step
    absent: Array
    reach: Array
    ends: Array

    @classmethod
    def at(cls, table: Array, count: Array, units: Units, at: Place, cutting: Array) -> "_Gap":
        fix, beyond, own = (
            Step.at(table, at.gap[None] + jnp.array(rows, at.gap.dtype)[:, None])
            for rows in ([-1, 0], [-1, 1], [0])
        )
        no_future = (at.gap >= count)[None, None, None]
        absent = jnp.where(_BACK, no_future, (own.starts > 0) & ~no_future)
        reach = jnp.where(
            absent, 0, jnp.stack([at.elapsed, at.remaining])[:, None, None] / units.duration
        )
        ends = piece_ends(reach[:1] + reach[1:], cutting)
        # Without barriers, a GPU's compiler fuses the whole posterior and never finishes.
        return jax.lax.optimization_barrier(cls(fix, beyond, own, absent, reach, ends))


def _carried(
    values: Parameters, gap: _Gap, sides: Mixture, heading: Matrix, form: Form
) -> tuple[Normal, Normal]:
    """The past and the future at the wanted time, both measured from the fix that ends the gap."""
    p, length = len(heading), gap.ends[-1:]
    ends = jnp.where(_BACK[None], (length - gap.ends[::-1])[:, None], gap.ends[:, None])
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


def _sequence_prior(values: Parameters, gap: _Gap, chances: Array, enter: Array) -> Array:
    prior = _on_axis(0, chances[0]) * _on_axis(PIECES - 1, chances[1])
    # From the middle of one piece to that of the next. One that takes no time changes nothing.
    apart = (gap.ends[2:] - gap.ends[:-2]) / 2 * (gap.ends[2:] > gap.ends[1:-1])
    stay, regimes = jnp.exp(-values.rate * apart), jnp.arange(REGIMES)[None, :, None]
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
    at: Place,
    cutting: Array,
    form: Form,
) -> Hypotheses:
    """`sides` has a first axis of two: the filter at the fix before each gap, and back to its end."""
    gap, p, days = _Gap.at(table, count, units, at, cutting), 1 + form.coupled, units.duration / DAY
    start = jnp.where(gap.absent[:1], gap.fix.clock[1:] - gap.ends[-1:] * days, gap.fix.clock[:1])
    middle, lengths = (gap.ends[1:] + gap.ends[:-1]) / 2, jnp.diff(gap.ends, axis=0)
    rhythm = waves(start + middle * days, lengths * days, axis=-3)
    enter = _dynamics.entering(values, jnp.concatenate([rhythm, gap.beyond.waves[1:]]))
    outer = jnp.where(_BACK & (lengths[-1:] > 0), lengths[-1:], lengths[:1])
    change = _dynamics.switch(
        values, gap.beyond.duration + WIDE * gap.absent, outer, enter[::PIECES], _BACK
    )
    sides, change, enter = jax.lax.optimization_barrier((sides, change, enter))
    sides = jax.lax.optimization_barrier(
        mixtures.interact(_forgotten(sides, gap.absent, p), change)
    )

    directions = jax.tree.map(lambda a: jnp.where(gap.absent[1:], a[:1], a[1:]), gap.fix)
    heading = _dynamics.heading(values, directions, form)
    (mean, cov), density, exponent = mixtures.meet(*_carried(values, gap, sides, heading, form), p)
    prior = _sequence_prior(values, gap, sides.chances, enter)
    exponent = mixtures.computed_once(
        jnp.where(prior > 0, mixtures.over_axes(exponent, jnp.add), -WIDE)
    )
    density = (
        density * jnp.where(gap.absent[:1] | gap.absent[1:], _UNKNOWN ** (p / 2), 1)[None, None]
    )
    weight = prior * jnp.exp(exponent - exponent.max(_SEQUENCES, keepdims=True))
    weight = weight * mixtures.over_axes(density, jnp.multiply)

    passed = jnp.sum(
        (gap.ends[1:] < gap.reach[:1]) & (gap.ends[1:] < gap.ends[-1:]), axis=0, keepdims=True
    )
    holds = passed == jnp.arange(PIECES)[:, None, None, None]
    scale = [[current(holds, times(values.speed, a)[0]) for a in row] for row in heading]
    velocity = Normal(
        apply(scale, mean[p : 2 * p]), sandwich(scale, [row[p : 2 * p] for row in cov[p : 2 * p]])
    )
    position = mixtures.computed_once(Normal(mean[:p], [row[:p] for row in cov[:p]]))
    weight = weight / jnp.sum(weight, _SEQUENCES, keepdims=True)
    return jax.lax.optimization_barrier(Hypotheses(weight, position, velocity, holds))


def current(piece: Array, by_regime: Array) -> Array:
    """A value (1, K, L) of each regime, for the regime in force under each hypothesis."""
    return reduce(jnp.add, (_on_axis(i, piece[i] * by_regime) for i in _SEQUENCES))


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
