"""The model's parameters: named, flat, and laid out for the filter."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...data import ERROR_KINDS
from ._form import REGIMES


class Parameters(NamedTuple):
    """In units of the track's median gap and step. The last four are no logarithms.

    Attributes:
        error: The factor on the sd of each of `ERROR_KINDS`.
        added: (1,) the sd of a round error that is added to ellipses.
        aspect: (1,) the ratio of north to east sd, for errors that state no shape.
        sharing: (1,) the ratio of the shared part of an error's variance to the rest.
        memory: (1,) the time scale of the shared part.
        speed: (K,) the sd of the velocity on each axis.
        persistence: (K,) its time scale.
        odds: (K,) of entering each regime.
        rate: (K,) at which each regime is drawn afresh.
        edge: (1,) how long an animal that hides in a gap is still about, at each end of it.
        northing, slant: (K,) in the coupled form, the ratio of the velocity's sds north and east,
            and the inverse hyperbolic tangent of their correlation.
        rhythm: (4,) cosine and sine terms of 24 and of 12 hours in the log odds. They count in full
            for the last regime and negatively for the first, so regimes go from slow to fast.
        failing: (1,) what is taken from that sum by failed attempts, in a gap that is not long.
        hiding: (3,) the log odds that the animal lies still through a gap that is just long, and
            through one that is very long; and what is added to them by failed attempts.
    """

    error: Array
    added: Array
    aspect: Array
    sharing: Array
    memory: Array
    speed: Array
    persistence: Array
    odds: Array
    rate: Array
    edge: Array
    northing: Array
    slant: Array
    rhythm: Array
    failing: Array
    hiding: Array

    def flat(self) -> Array:
        return jnp.concatenate(self, axis=-1)

    @classmethod
    def of(cls, flat: Array | np.ndarray) -> "Parameters":
        return cls._make(flat[..., place] for place in _PLACES)


_SIZES = len(ERROR_KINDS), *[1] * 4, *[REGIMES] * 4, 1, *[REGIMES] * 2, 4, 1, 3
_PLACES = [slice(end - size, end) for size, end in zip(_SIZES, accumulate(_SIZES), strict=True)]
SIZE = sum(_SIZES)
_LOGARITHMS = np.arange(SIZE) < sum(_SIZES[: Parameters._fields.index("slant")])


def natural(theta: Array) -> tuple[Array, Array]:
    """Flat parameters (d,) without their logarithms, and the derivative of each."""
    values = jnp.where(_LOGARITHMS, jnp.exp(theta), theta)
    return values, jnp.where(_LOGARITHMS, values, 1)


def across_lanes(values: Array) -> Parameters:
    """From natural values (..., d, L) to (..., 1, K, L) for regimes, and else (..., size, 1, L)."""
    by_regime = ("speed", "persistence", "odds", "rate", "northing", "slant")
    return Parameters._make(
        jnp.expand_dims(values[..., place, :], -3 if name in by_regime else -2)
        for name, place in zip(Parameters._fields, _PLACES, strict=True)
    )


def along(values: np.ndarray, like: Array, axis: int) -> Array:
    """Constants on one of the last axes of an array."""
    return jnp.asarray(values, like.dtype).reshape(
        [-1 if i == axis else 1 for i in range(-like.ndim, 0)]
    )
