"""New effects for one response, under a Gaussian likelihood. Nothing here depends on the rows.

A covariate's state is drawn with its own curve and surface, every linear effect and the field all
integrated out. So a curve competes directly with a surface, with a correlated covariate and with
the field, and none holds its place merely because it came first.

The updates read the same backwards: the field's shape, the covariates, and the shape again.
They are therefore reversible, and serve as one Metropolis proposal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._covariates import Current, EffectPriors, JointNoise, Regression
from ._model import Coefficients
from ._tuning import Grams

# The field's sd over the rows, in the response's standard unit. Its prior is exponential with mean 1.
FIELD_SDS = np.geomspace(0.03, 3, 16)
FIELD_PRIOR = np.log(FIELD_SDS) - FIELD_SDS


class Effects(NamedTuple):
    coefficients: Coefficients
    state: Array  # (p,)
    shape: Array  # the field's


class EffectNoise(NamedTuple):
    normal: Coefficients
    states: Array  # (p, 4) Gumbel
    shapes: Array  # (2, S, len(FIELD_SDS)) Gumbel
    backwards: Array
    joint: JointNoise


def propose_effects(
    noise: EffectNoise,
    effects: Effects,
    score: Coefficients,
    multiple: Array,
    grams: Grams,
    response: Array,
    priors: EffectPriors,
) -> Effects:
    """Under the log-likelihood scoreᵀβ - multiple · βᵀGβ / 2, where G is the `response`'s of `grams`."""
    rotations, information = grams.rotations[response], grams.information[response]
    cross, dtype = grams.cross[response], score.field.dtype
    prior = jnp.asarray(FIELD_SDS**2, dtype)[None, :, None]
    ratios = 1 + multiple * prior * information[:, None]
    variances = prior / ratios
    fixed = jnp.asarray(FIELD_PRIOR, dtype)[None] - _sum_of_logs(ratios) / 2

    def draw_shape(gumbel: Array, linear: Array, bends: Array) -> tuple[Array, Array, Array]:
        """And the rotated field's conditional variances, and its score."""
        left = score.field - multiple * (jnp.concatenate([linear, bends.ravel()]) @ cross)
        rotated = left @ rotations
        evidence = fixed + jnp.einsum("sgm,sm->sg", variances, rotated**2) / 2
        shape, size = jnp.divmod(jnp.argmax(evidence + gumbel).astype(jnp.int32), len(FIELD_SDS))
        return shape, variances[shape, size], rotated[shape]

    _, linear, bends = effects.coefficients
    shape, variance, rotated = draw_shape(noise.shapes[0], linear, bends)
    root = jnp.sqrt(variance)
    through = multiple * grams.rotated_cross[response, shape] * root[None]
    field_score = root * rotated + linear @ through[: len(linear)]
    regression, linear_score = Regression.of(
        score._replace(field=field_score), bends, through, priors, grams.others, response, multiple
    )
    now = Current(bends, effects.state, linear_score, field_score)
    if len(bends):
        now = regression.update(now, noise.states, noise.normal.bends, noise.joint, noise.backwards)
    linear, bends, state = regression.draw_linear(now, noise.normal.linear), now.bends, now.state
    shape, variance, rotated = draw_shape(noise.shapes[1], linear, bends)
    field = rotations[shape] @ (variance * rotated + jnp.sqrt(variance) * noise.normal.field)
    return Effects(Coefficients(field, linear, bends), state, shape)


def _sum_of_logs(values: Array) -> Array:
    """Along the last axis. A logarithm is slow, so each serves as many values as cannot overflow."""
    group = values.dtype.itemsize - 2
    padded = jnp.pad(values, [(0, 0), (0, 0), (0, -values.shape[-1] % group)], constant_values=1)
    first, *others = jnp.split(padded, group, axis=-1)
    for other in others:
        first *= other
    return jnp.log(first).sum(axis=-1)
