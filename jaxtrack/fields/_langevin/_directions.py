"""The density of a step: that of its length, and a conditional logit for its direction.

A step is compared with copies of itself, turned about the place to which momentum would have
carried the mover. With no field all are as likely, however fast or slow the mover is there. The
copies are evenly spaced, so the result is an exact density of the direction.

The field acts at two scales. Its broad slopes push on the velocity, and the filter says how far
that moves the next fix. What is finer than a step cannot be felt as a slope, and instead makes some
end points likelier than others, as in step selection. Both tilt the step's direction.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from ...kernels import computed_once, full_precision, logit
from .._habitats import Places
from ._basis import Basis, Moves
from ._filter import Blocks, Local, Prediction, predict_in, shifts_in
from ._motility import Motility, columns_at
from ._motion import Motion

DIRECTIONS = 12
OWN = 4
"""The first columns need no field: one for slow ground, and three for turning."""

# A reversible step of variance s² keeps the density exp(u) if its end is weighted by exp(g), where
# g + (g blurred by s²) = u. To within 3% at every wavelength, g = u - (u blurred by this × s²) / 2.
_SMOOTH = 0.62
_CROSS = np.c_[np.eye(2), -np.eye(2)]


class Model(NamedTuple):
    """All that is needed to predict a step.

    Attributes:
        weights: Of slow ground and three kinds of turn; of the named effects; of each of those times
            each of `Moves.waves`; and of the bumps.
        guide: The weights by which the filter tracks the mover, from the round before.
        coasting: The motion with no field, along whose course the field's slopes are read.
        grain: That of `log_density`.
    """

    weights: Any
    guide: Any
    motion: Motion
    coasting: Motion
    motility: Motility
    grain: Any


class Reading(NamedTuple):
    """The named effects and the bumps along each step, as `Local` has their sum.

    Attributes:
        slopes: (2, 2, p, N) in each half, on each axis.
        curvature: (p, N).
        middle: (N, 2).
    """

    slopes: Array
    curvature: Array
    middle: Array

    @classmethod
    def along(cls, course: Prediction, basis: Basis, moves: Moves) -> "Reading":
        middle, blur = course.way.mean(axis=1), course.spread.mean(axis=1)
        reach = jnp.sqrt(blur / 2)
        around = middle.T[:, None] + reach[None, None] * jnp.asarray(_CROSS, blur.dtype)[..., None]
        offset = jnp.concatenate([course.way.T, around], axis=1)
        blurs = jnp.concatenate([course.spread.T, jnp.tile(blur[None], (4, 1))])
        places = Places(moves.start.T, *computed_once((offset, blurs)))
        east, north = map(_joined, basis.slopes(places, moves))
        fall = east[:, 4] - east[:, 2] + north[:, 5] - north[:, 3]
        slopes = jnp.stack([jnp.stack([east[:, half], north[:, half]]) for half in (0, 1)])
        return cls(slopes, fall / (4 * reach.astype(fall.dtype))[None], middle)

    def local(self, weights: Array, moves: Moves, named: int) -> Local:
        """The field that these weights make."""
        main, changes, surface = split(weights, named, moves.waves.shape[1])
        each = (main[:, None] + changes @ moves.waves.T).astype("float32")

        def total(columns: Array) -> Array:
            effects = columns[..., :named, :] * jnp.expand_dims(each, range(columns.ndim - 2))
            bumps = jnp.einsum("p,...pn->...n", surface.astype("float32"), columns[..., named:, :])
            return (effects.sum(axis=-2) + bumps).astype(weights.dtype)

        return Local(jnp.moveaxis(total(self.slopes), 2, 0), self.middle, total(self.curvature))


def split(weights: Any, named: int, waves: int) -> tuple[Any, Any, Any]:
    """The (named,) effects, their (named, waves) changes, and the heights of the bumps."""
    end = OWN + named * (1 + waves)
    changes = weights[OWN + named : end].reshape(named, waves)
    return weights[OWN : OWN + named], changes, weights[end:]


class Directions(NamedTuple):
    """N steps, each with K directions of which it took the first.

    Attributes:
        design: (P, K, N) in single precision, which is ample.
        alike: (K, N) the directions of which the maps know as much as of the first.
        lengths: (N,) the log-density of each step, if its direction were uniform.
        ends: Where the directions end, blurred by the fix's stated error.
        wide: (1, N) the further blur at which a map no longer weighs one end against another.
    """

    design: Array
    alike: Array
    lengths: Array
    ends: Places
    wide: Array

    def choice(self, weights: Array) -> logit.Choice:
        """For weights of the first columns, (p,) or each step's own (p, N)."""
        return logit.choose(logit.utility(self.design[: len(weights)], weights), self.alike)


@full_precision
def step_log_density(model: Model, moves: Moves, basis: Basis) -> Array:
    """(N,) the log-density of each step's end, given the steps before it."""
    directions = directions_of(model, moves.completed(len(basis.maps)), basis)
    return directions.lengths + directions.choice(model.weights).log_likelihood_ratios


def directions_of(model: Model, moves: Moves, basis: Basis) -> Directions:
    blocks, zeros = Blocks(len(moves.start)), jnp.zeros_like(moves.start)
    log_motility = model.motility.of_step(columns_at(basis, moves), moves)
    flat = Local(jnp.stack([zeros, zeros], axis=1), zeros, zeros[:, 0])
    steps = model.coasting.clocked(moves.steps, log_motility)
    reading = Reading.along(predict_in(blocks, model.coasting.movement, steps, flat), basis, moves)
    guide = reading.local(model.guide, moves, basis.named)
    moves = moves._replace(steps=model.motion.clocked(moves.steps, log_motility))
    prediction = predict_in(blocks, model.motion.movement, moves.steps, guide)
    return directions_about(prediction, guide, reading, model, moves, basis)


def directions_about(
    prediction: Prediction, guide: Local, reading: Reading, model: Model, moves: Moves, basis: Basis
) -> Directions:
    """For `moves` on the mover's own clock."""
    motion, steps, (surprise, shift, variance, *_) = model.motion, moves.steps, prediction
    turns, centre = _turned(surprise), (steps.change - surprise).T[:, None]
    # The expected factor on each step's variance, given its length.
    variance_factor, steadiness = (
        motion.variance_factor(prediction, steps.first),
        motion.movement.steadiness,
    )
    total = steadiness + jnp.sum(surprise**2, axis=1) / (variance_factor * variance)
    activity = variance_factor * total / (1 + jnp.sqrt(steadiness * total))
    # A fitted error may as well be small moves to and fro, so only a stated one blurs the map.
    sharp, wide = steps.stated[None, :, 1], _SMOOTH * variance[None]
    ends = Places(moves.start.T, *computed_once((centre + turns, sharp)))
    blurred = ends._replace(blur=computed_once(sharp + wide * activity[None]))

    # By Stein's lemma, the mean slope of the ends' weight is the slope of that weight blurred.
    blurs = sharp + variance[None] + jnp.concatenate([0 * wide, wide])
    slopes = basis.slopes(Places(ends.start, jnp.tile(centre, (1, 2, 1)), blurs), moves)
    drift = jnp.stack([both[:, 0] - both[:, 1] / 2 for both in map(_joined, slopes)])
    movement, own, curvature = _single((motion.movement, steps, guide.curvature))
    columns = jnp.moveaxis(reading.slopes.reshape(2, -1, len(variance)), 2, 0)
    pushes = shifts_in(Blocks(len(variance)), movement, own, columns, curvature).T
    pushes = pushes.reshape(drift.shape) / _single(variance)[None, None]
    # A long step outruns the slopes, so they count for less.
    tilt = _single(turns / jnp.maximum(activity, 1)[None, None])
    leans = computed_once(pushes - drift)

    layers, alike, first = [], jnp.ones(turns.shape[1:], bool), 0
    values = zip(basis.values(ends, moves), basis.values(blurred, moves), strict=True)
    for number, (near, far) in enumerate(values):
        lean, first = leans[:, first : first + len(near), None], first + len(near)
        layers.append(near - far / 2 + lean[0] * tilt[None, 0] + lean[1] * tilt[None, 1])
        if number < len(basis.maps):
            known = basis.maps[number].known(ends, moves.dates[:, number])
            alike &= known == known[:1]
            layers[-1] *= known[None, :1]
    named, bumps = _joined([layers[-1][:0], *layers[:-1]]), computed_once(layers[-1])
    named = named - named[:, :1]

    # Slow ground collects fixes as good ground does, but gives no drift.
    slowness = _single(-motion.motility_scale * model.motility.weights)
    slowness = jnp.insert(slowness, basis.mapped, jnp.zeros(basis.named - basis.mapped, "float32"))
    slow = logit.utility(named, slowness[: basis.named]) if basis.named else 0
    slow += logit.utility(bumps, slowness[basis.named :]) if len(bumps) else 0
    slow -= jnp.sum(jnp.einsum("p,apn->an", slowness, pushes)[:, None] * tilt, axis=0)
    changes = named[:, None] * _single(moves.waves.T)[None, :, None]
    changes = changes.reshape(len(named) * moves.waves.shape[1], *alike.shape)
    few = _joined([slow[None], _single(_turning(turns, moves)), named, changes])
    design = jnp.concatenate([few, bumps])

    pull = jnp.hypot(*surprise.T) * jnp.hypot(*shift.T) / variance
    direction = jnp.sum(surprise * shift, axis=1) / variance - pull - jnp.log(special.i0e(pull))
    lengths = motion.log_density(prediction, steps.first, model.grain) - direction
    return Directions(design, alike, lengths, ends, blurred.blur - sharp)


def _turned(vectors: Array) -> Array:
    """(N, 2) to (2, DIRECTIONS, N), beginning with the vector itself."""
    angles = 2 * np.pi * np.arange(DIRECTIONS)[:, None] / DIRECTIONS
    cos, sin = (jnp.asarray(f(angles), vectors.dtype) for f in (np.cos, np.sin))
    east, north = vectors.T[:, None]
    return computed_once(jnp.stack([cos * east - sin * north, sin * east + cos * north]))


def _turning(turns: Array, moves: Moves) -> Array:
    """(3, K, N) for stops, and for going back as far as it came."""
    steps = moves.steps
    before = jnp.where(steps.first[:, None], 0, jnp.roll(steps.change, 1, axis=0)).T[:, None]
    now, then = jnp.hypot(*turns[:, :1]), jnp.hypot(*before)
    moved = now * then > 0
    cos = jnp.where(moved, (turns[0] * before[0] + turns[1] * before[1]) / (now * then), 0)
    alike = jnp.where(moved, 2 * now * then / (now**2 + then**2), 0)
    return jnp.stack([cos, alike * cos, alike * (2 * cos**2 - 1)])


def _joined(layers: list[Array]) -> Array:
    return jnp.concatenate(computed_once(layers))


def _single(arrays: Any) -> Any:
    def cast(array: Array) -> Array:
        return array.astype("float32") if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(cast, arrays)
