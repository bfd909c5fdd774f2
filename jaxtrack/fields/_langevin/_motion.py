"""The few numbers that say how a mover moves, by maximum likelihood through the filter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import Scored, either, fence, maximize_by_scoring
from ._basis import Moves
from ._filter import Blocks, Local, Movement, Prediction, Steps, innovations, log_density

_NO_MOMENTUM = 1e-4  # a persistence this small a share of the usual step
_WORTH = 6.0  # the log-likelihood that the parameters must add to Brownian motion's


class Motion(NamedTuple):
    """A `movement`, and how much of the rest of the model it follows.

    Attributes:
        motility_scale: What multiplies the log-motility that was fitted to the steps' squared lengths.
        field_scale: What multiplies the field that was fitted to their directions.
        inertia: The share of a step's variance that follows the size of the surprise before it,
            since rests and dashes last for more than one step.
    """

    movement: Movement
    motility_scale: Any
    field_scale: Any
    inertia: Any

    def clocked(self, steps: Steps, log_motility: Array) -> Steps:
        """The steps on the mover's own clock."""
        return steps._replace(dt=steps.dt * jnp.exp(self.motility_scale * log_motility))

    def variance_factor(self, prediction: Prediction, first: Array) -> Array:
        """What multiplies each step's variance and drift, given the step before. Its mean is one."""
        rest = prediction.surprise - prediction.shift
        size = (rest[:, 0] ** 2 + rest[:, 1] ** 2) / (2 * prediction.variance)
        return jnp.where(first, 1, 1 + self.inertia * (jnp.roll(size, 1, axis=0) - 1))

    def log_density(self, prediction: Prediction, first: Array, grain: Array) -> Array:
        variance_factor = self.variance_factor(prediction, first)
        scaled = prediction._replace(
            shift=prediction.shift * variance_factor[:, None],
            variance=prediction.variance * variance_factor,
        )
        return log_density(scaled, self.movement.steadiness, grain)


class Free(NamedTuple):
    """The parameters as they are searched, at their prior means. Most are logarithms.

    Attributes:
        variance: Of a usual step on one axis, which the data fix whatever the persistence is.
    """

    field_scale: Any = 1.0
    motility_scale: Any = 0.5
    variance: Any = 0.0
    persistence: Any = 0.0
    error: Any = -1.5
    steadiness: Any = 1.0
    inertia: Any = -2.0


_PRIOR_SD = Free(1.0, 1.0, 30.0, 3.0, 3.0, 3.0, 2.0)


class Units(NamedTuple):
    """The usual step's `length` and `time`, and the `grain` below which coordinates show nothing."""

    length: Array
    time: Array
    grain: Array

    @classmethod
    def of(cls, moves: Moves) -> "Units":
        """If coordinates repeat, the grain is half the shortest move."""
        lengths = jnp.where(moves.used, jnp.hypot(*moves.steps.change.T), jnp.nan)
        shortest = jnp.min(jnp.where(lengths > 0, lengths, jnp.inf))
        grain = jnp.where((lengths == 0).any(), jnp.nan_to_num(shortest / 2, posinf=1), 0)
        both = jnp.stack([lengths, jnp.where(moves.used, moves.steps.dt, jnp.nan)])
        length, time = jnp.nanmedian(both, axis=1)
        return cls(jnp.maximum(length, grain), time, grain)


def first_guess(moves: Moves, units: Units) -> Array:
    """The further the mean squared step is above the usual one, the heavier the tails must be."""
    squares = (jnp.sum(moves.steps.change**2, axis=1) + units.grain**2) / moves.steps.dt
    excess = jnp.log(squares.mean(where=moves.used) * units.time / units.length**2).clip(0, 7)
    guess = Free(variance=excess - 1, steadiness=1 - excess)
    return jnp.array(guess, excess.dtype)


class Search(NamedTuple):
    """Where a search ended.

    Attributes:
        field_scale_variance: The relative variance that not knowing the movement adds to the field's strength.
    """

    motion: Motion
    point: Array
    converged: Array
    field_scale_variance: Array


def fit_motion(
    moves: Moves, log_motility: Array, field: Local, units: Units, start: Array, momentum: Array
) -> Search:
    """If nothing beats Brownian motion, it is that."""
    blocks, number = Blocks(len(moves.used)), moves.used.sum().astype(start.dtype)
    steps, log_motility, field = jax.tree.map(blocks.cut, (moves.steps, log_motility, field))

    def log_densities(point: Array) -> tuple[Array, Array]:
        motion = _motion(Free(*point), units, momentum)
        scaled = Local(
            motion.field_scale * field.slopes, field.middle, motion.field_scale * field.curvature
        )
        seen = innovations(motion.movement, motion.clocked(steps, log_motility), scaled)
        prediction = Prediction(
            seen.errors[:, :2], -seen.errors[:, 2:], seen.variance[:, 0], *[None] * 3
        )
        each = motion.log_density(prediction, steps.first[:, 0], units.grain)
        each = jnp.where(
            moves.used, blocks.join(each[:, None])[:, 0] + 2 * jnp.log(units.length), 0
        )
        return each, each.sum()

    def log_prior(point: Array) -> Array:
        return _log_prior(point, number)

    def evaluate(point: Array, _: Array) -> Scored:
        scores, value = jax.jacfwd(log_densities, has_aux=True)(point)
        slope, bend = jax.jvp(jax.grad(log_prior), (point,), (jnp.ones_like(point),))
        gradient = scores.sum(axis=0) + slope
        return Scored(value + log_prior(point), gradient, scores.T @ scores, jnp.diag(-bend))

    solution, root, *_ = maximize_by_scoring(evaluate, start, max_move=1.5, max_steps=150)
    motion = _motion(Free(*solution.params), units, momentum)
    motion = motion._replace(
        motility_scale=jnp.maximum(motion.motility_scale, 0),
        field_scale=jnp.maximum(motion.field_scale, 0),
    )

    change, dt = moves.steps[:2]
    variance = jnp.mean((jnp.sum(change**2, axis=1) + units.grain**2) / dt, where=moves.used) / 2
    brownian = -jnp.sum(jnp.log(2 * jnp.pi * variance * dt / units.length**2) + 1, where=moves.used)
    plain = Motion(Movement(variance / 2, _NO_MOMENTUM * units.time, 0, 1e8), 0, 0, 0)
    better = solution.value > brownian + _WORTH
    motion = either(better, motion, plain)
    # The root is triangular, so this is the field scale's variance less what it would be alone.
    field_scale_variance = jnp.where(better, jnp.nan_to_num(jnp.sum(root[0, 1:] ** 2)), 0)
    return Search(motion, solution.params, solution.converged, field_scale_variance)


def _motion(free: Free, units: Units, momentum: Array) -> Motion:
    ratio = jnp.where(momentum, jnp.exp(free.persistence), _NO_MOMENTUM)
    # The variance of a usual step is 2 D dt times this.
    diffused = 1 + ratio * jnp.expm1(-1 / ratio)
    movement = Movement(
        diffusivity=units.length**2 * jnp.exp(free.variance) / (2 * units.time * diffused),
        persistence=units.time * ratio,
        error=units.length * jnp.exp(free.error),
        steadiness=jnp.exp(free.steadiness),
    )
    return Motion(movement, free.motility_scale, free.field_scale, jax.nn.sigmoid(free.inertia))


def _log_prior(point: Array, steps: Array) -> Array:
    """Weak, but it ends the search where there is no momentum, no error or no heavy tail."""
    mean, sd = (jnp.array(each, point.dtype) for each in (Free(), _PRIOR_SD))
    # On a ruled line, or with many fixes at one point, each step's density has no bound.
    low = jnp.array(Free(0, 0, -25, -10, -10, -7, -10), point.dtype)
    high = jnp.array(Free(3, 2, 25, 10, 10, 20, 7), point.dtype)
    fences = 100 * fence(point[:2], low[:2], high[:2]) + steps * fence(point[2:], low[2:], high[2:])  # type: ignore[arg-type]
    return fences - jnp.sum(((point - mean) / sd) ** 2) / 2
