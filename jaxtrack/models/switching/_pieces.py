"""Where a gap between two fixes is cut into pieces."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._form import LONG, PIECES, AnyArray
from ._parameters import Parameters
from ._stretches import entering, leaving

CUTS = np.array([1, 7, 3, 5]) / 8
"""Quantiles of how far the regime beside each fix lasts into a long gap.

The path is averaged over them, which is the midpoint rule for the integral over that time.
"""


def pieces_of(length: AnyArray) -> AnyArray:
    """How many a gap has, so that each is about a usual gap. Past `PIECES`, the gap is long."""
    return ((length + (PIECES + 1 - LONG)) // 1).clip(1, PIECES + 1)


def piece_ends(length: Array, outer: Array) -> Array:
    """(PIECES + 1, 1, 1, L) the times in each gap at which its pieces start, and the last ends.

    `outer` has the lengths of the first and last pieces, if the gap is long.
    """
    order = jnp.arange(PIECES + 1, dtype=length.dtype)[:, None, None, None]
    number, cut = pieces_of(length), jnp.where(order == 1, outer[:1], length - outer[1:])
    inner = jnp.where(number > PIECES, cut, order * length / number)
    return jnp.where(order >= jnp.minimum(number, PIECES), length, inner * (order > 0))


def outer_lengths(
    values: Parameters, length: Array, chances: Array, hid: Array, cutting: Array
) -> Array:
    """How long the regime beside each fix lasts, given that it ends within its half of the gap.

    The likelier it is that the animal `hid`, the nearer that is to the way to its hiding place.
    """
    ending = leaving(values) * (1 - entering(values, jnp.zeros_like(values.edge))) + 1e-9
    # A piece has the regime of its middle, so it reaches twice as far as that need last.
    bout = 2 * jnp.exp(-jnp.sum(chances * jnp.log(ending), axis=-2, keepdims=True))
    level = jnp.asarray(CUTS, length.dtype)[cutting]
    lasts = -bout * jnp.log1p(level * jnp.expm1(-length / 2 / bout))
    lasts = jnp.maximum(jnp.minimum(lasts, (length - 1) / 2), 1)
    return lasts * (jnp.minimum(values.edge, length / 3) / lasts) ** hid
