"""A Kalman filter for the position and the velocity, and the density of its innovations."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import computed_once, sde

_Values: TypeAlias = Any  # JAX arrays, or NumPy arrays and floats outside `jit`
_BLOCK, _RUN_IN = 32, 16


class Movement(NamedTuple):
    """How the mover moves, wherever it is.

    Attributes:
        diffusivity: D, in length² per time.
        persistence: T, the time in which it forgets its velocity.
        error: The standard deviation of a fix that states none, at a dilution of one.
        steadiness: Each step's variance and drift are multiplied by an inverse Gaussian factor
            of mean one. This is the reciprocal of its variance, so steps are Gaussian at infinity.
    """

    diffusivity: _Values
    persistence: _Values
    error: _Values
    steadiness: _Values


class Steps(NamedTuple):
    """N steps between noisy fixes.

    Attributes:
        change: (N, 2) from one fix to the next.
        dt: (N,) positive.
        first: (N,) true where a step does not follow on from the one before, as at the start.
        stated: (N, 2) the error variance that the fix at each end states, or zero.
        dilution: (N, 2) what multiplies `Movement.error` at each end.
    """

    change: _Values
    dt: _Values
    first: _Values
    stated: _Values
    dilution: _Values


class Local(NamedTuple):
    """The field u near each of N steps.

    Attributes:
        slopes: (N, 2, 2) ∇u in the step's first half, and in its second.
        middle: (N, 2) the place between those two, as an offset from the first fix.
        curvature: (N,) -∇²u / 2 there, which is positive in an attractive place.
    """

    slopes: _Values
    middle: _Values
    curvature: _Values


class Prediction(NamedTuple):
    """Each step, given the ones before.

    Attributes:
        surprise: (N, 2) the step less what momentum alone predicts.
        shift: (N, 2) the part of `surprise` that the field predicts.
        variance: (N,) of the rest, on each axis.
        noise: (N,) the last fix's share of that variance.
        way: (N, 2, 2) the expected offset from the first fix, at ¼ and at ¾ of the step.
        spread: (N, 2) the variance on each axis about those two places.
    """

    surprise: _Values
    shift: _Values
    variance: _Values
    noise: _Values
    way: _Values
    spread: _Values


class Blocks(NamedTuple):
    """N steps as short blocks that are filtered side by side, or as one `whole` block.

    Each block first runs through the end of the one before. So a step is predicted from the 16 to
    48 before it, which is a proper density, and the loop is as short for any number of steps.
    """

    steps: int
    whole: bool = False

    def cut(self, rows: _Values) -> Array:
        """(N, ...) to (turns, columns, blocks)."""
        rows = jnp.reshape(rows, (self.steps, -1))
        if self.whole:
            return rows[:, :, None]
        rows = jnp.pad(rows, ((0, -self.steps % _BLOCK), (0, 0)), mode="edge")
        rows = rows.reshape(len(rows) // _BLOCK, _BLOCK, rows.shape[1]).transpose(1, 2, 0)
        return jnp.concatenate([jnp.roll(rows[-_RUN_IN:], 1, axis=2), rows])

    def join(self, blocks: Array) -> Array:
        """Back to (N, columns)."""
        if self.whole:
            return blocks[:, :, 0]
        rows = blocks[_RUN_IN:].transpose(2, 0, 1)
        return rows.reshape(len(rows) * _BLOCK, rows.shape[2])[: self.steps]


def transition(movement: Movement, dt: _Values) -> tuple[Array, Array, Array]:
    """F, Q and the (N, 2) response to a constant ∇u of one, for a position and its velocity.

    The velocity is in units of its own standard deviation, √(D/T).
    """
    reach, keep, qxx, qxv, qvv, push = _Transition.over(movement, jnp.asarray(dt))
    F = jnp.stack([jnp.ones_like(keep), reach, jnp.zeros_like(keep), keep], axis=1)
    Q = jnp.stack([qxx, qxv, qxv, qvv], axis=1)
    return F.reshape(-1, 2, 2), Q.reshape(-1, 2, 2), jnp.stack([push, reach], axis=1)


def predict(movement: Movement, steps: Steps, field: Local) -> Prediction:
    """By an extended Kalman filter, whose two axes share their covariances."""
    return predict_in(Blocks(len(steps.dt), whole=True), movement, steps, field)


def shifts(movement: Movement, steps: Steps, slopes: _Values, curvature: _Values) -> Array:
    """(N, columns) `Prediction.shift` on one axis, which is linear in the (N, 2, columns) slopes."""
    return shifts_in(Blocks(len(steps.dt), whole=True), movement, steps, slopes, curvature)


def predict_in(blocks: Blocks, movement: Movement, steps: Steps, field: Local) -> Prediction:
    steps, field = jax.tree.map(blocks.cut, (steps, field))
    seen = innovations(movement, steps, field)
    x, v, pxx, pxv, pvv = seen.state
    way, spread = [], []
    for share in (0.25, 0.75):
        part = _Transition.over(movement, share * steps.dt)
        both = x + part.reach * v
        way.append(both[:, :2] + both[:, 2:])
        spread.append(pxx + part.reach * (2 * pxv + part.reach * pvv) + part.qxx)
    # Each place stands for half of the step, along which the mover is spread out too.
    along = jnp.sum((way[1] - way[0]) ** 2, axis=1, keepdims=True) / 24
    return Prediction(
        blocks.join(seen.errors[:, :2]),
        -blocks.join(seen.errors[:, 2:]),
        blocks.join(seen.variance)[:, 0],
        blocks.join(seen.noise)[:, 0],
        jnp.stack([blocks.join(each) for each in way], axis=1),
        blocks.join(jnp.concatenate(spread, axis=1) + along),
    )


def shifts_in(
    blocks: Blocks, movement: Movement, steps: Steps, slopes: _Values, curvature: _Values
) -> Array:
    steps, early, late, curvature = jax.tree.map(
        blocks.cut, (steps, slopes[:, 0], slopes[:, 1], curvature)
    )
    return -blocks.join(_filter(movement, steps, curvature, early, late, 0, 0).errors)


def innovations(movement: Movement, steps: Steps, field: Local) -> "_Filtered":
    """For steps that are cut into blocks. The columns are the steps' axes, and then the field's."""
    zeros = jnp.zeros_like(steps.change)
    early, late = (jnp.hstack([zeros, half]) for half in jnp.split(field.slopes, 2, axis=1))
    middle, change = jnp.hstack([field.middle, zeros]), jnp.hstack([steps.change, zeros])
    return _filter(movement, steps, field.curvature, early, late, middle, change)


class _Transition(NamedTuple):
    """The entries of `transition`: F is [[1, reach], [0, keep]]."""

    reach: Array
    keep: Array
    qxx: Array
    qxv: Array
    qvv: Array
    push: Array

    @classmethod
    def over(cls, movement: Movement, dt: Array) -> "_Transition":
        unit = jnp.sqrt(movement.diffusivity * movement.persistence)
        lost, position = computed_once(sde.forgetting(dt / movement.persistence))
        # x - lost would lose its digits in a short step, and this form of it does not.
        push = unit**2 * (position + lost**2) / 2
        return cls(
            unit * lost, 1 - lost, unit**2 * position, unit * lost**2, lost * (2 - lost), push
        )


class _Filtered(NamedTuple):
    """The `state` at each step's start, with its three covariances, and then its innovations."""

    state: tuple[Array, ...]
    errors: Array
    variance: Array
    noise: Array


def _carried(F: tuple[Any, ...], pxx: Array, pxv: Array, pvv: Array) -> tuple[Array, Array, Array]:
    """F P Fᵀ."""
    a, b, c, d = F
    left, right = a * pxx + b * pxv, a * pxv + b * pvv
    return left * a + right * b, left * c + right * d, c * (c * pxx + 2 * d * pxv) + d * d * pvv


def _filter(
    movement: Movement,
    steps: Steps,
    curvature: Array,
    early: Array,
    late: Array,
    middle: Array | int,
    change: Array | int,
) -> _Filtered:
    """Filter columns that each have their own slopes, `middle` and `change`.

    Every array is (turns, columns or 1, blocks). The position is reckoned from the latest fix, so
    no coordinate is ever large.
    """
    half = _Transition.over(movement, steps.dt / 2)
    # Off the expected way, the slope differs by the curvature times the distance at mid-step.
    # That pull is damped as in a bowl's exact solution, and limited on a hill.
    push = 2 * half.push + half.reach**2
    spring = -jnp.expm1(-jnp.maximum(curvature * push, -0.5))
    spring, drag = computed_once((spring, spring * half.reach * (1 + half.keep) / push))
    onward = 1 - spring, half.reach, -drag, half.keep
    F = onward[0], half.reach * (onward[0] + half.keep), -drag, half.keep**2 - drag * half.reach
    Q = tuple(a + b for a, b in zip(_carried(onward, *half[2:5]), half[2:5], strict=True))
    onto_x = (onward[0] * half.push + half.reach**2) * early + half.push * late
    onto_v = (half.keep * half.reach - drag * half.push) * early + half.reach * late
    offsets = onto_x + spring * middle - change, onto_v + drag * middle
    noise = jnp.square(movement.error * steps.dilution) + steps.stated
    first = steps.first | (jnp.arange(len(noise)) == 0)[:, None, None]

    def turn(state: Any, row: Any) -> tuple[Any, _Filtered]:
        F, Q, offsets, first, before, after = row
        fresh = zip((0, 0, before, 0, 1), state, strict=True)
        x, v, *cov = state = tuple(jnp.where(first, new, old) for new, old in fresh)
        pxx, pxv, pvv = (a + b for a, b in zip(_carried(F, *cov), Q, strict=True))
        errors, variance = -(F[0] * x + F[1] * v + offsets[0]), pxx + after
        kept, gain = after / variance, pxv / variance
        v = F[2] * x + F[3] * v + offsets[1] + gain * errors
        cov = [pxx * kept, pxv * kept, jnp.maximum(pvv - gain * pxv, 0)]
        return (-errors * kept, v, *cov), _Filtered(state, errors, variance, after)

    start = (jnp.zeros_like(offsets[0][0]),) * 2 + (jnp.zeros_like(Q[0][0]),) * 3
    return jax.lax.scan(turn, start, (F, Q, offsets, first, noise[:, :1], noise[:, 1:]))[1]


def log_density(prediction: Prediction, steadiness: _Values, grain: _Values = 0.0) -> Array:
    """(N,) the normal inverse Gaussian log-density of each step.

    No surprise counts as shorter than `grain`, so that repeated coordinates earn no spike.
    """
    surprise, shift, variance = prediction[:3]

    def dot(first: Array, second: Array) -> Array:
        return (first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]) / variance

    a, b = computed_once((dot(surprise, surprise) + grain**2 / variance, dot(shift, shift)))
    z = jnp.sqrt((steadiness + a) * (steadiness + b))
    exponent = (steadiness * (a + b) + a * b) / (steadiness + z)  # z - steadiness
    factor = jnp.sqrt(1 + b / steadiness) * (1 + 1 / z) / (1 + a / steadiness)
    return dot(surprise, shift) - exponent + jnp.log(factor / (2 * jnp.pi * variance))
