"""A body's orientation from gravity and the magnetic field (Liu 2017, Section 2.2)."""

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ._small import reciprocal, root


def _frame(first: Array, second: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Orthonormal axes with `first` along one and `second` in the first two; and `second` there."""

    def unit(v: Array) -> Array:
        return v * reciprocal(root(jnp.sum(v * v, axis=-1, keepdims=True)))

    along, second = unit(first), unit(second)
    normal = unit(jnp.cross(along, second))
    across = jnp.cross(normal, along)
    cos, sin = (jnp.sum(second * axis, axis=-1, keepdims=True) for axis in (along, across))
    return jnp.cross(across, normal), across, normal, cos, sin


def wahba(body_a: Array, body_b: Array, world_a: Array, world_b: Array) -> Array:
    """The rotation that best takes two directions in the body's frame to the world's.

    It solves Wahba's problem with equal weights, in closed form. The vectors are (..., 3), and
    their lengths do not matter. The result is (..., 3, 3), and zero where a pair is parallel.
    """
    chex.assert_equal_shape([body_a, body_b])
    chex.assert_axis_dimension(body_a, -1, 3)
    world_a, world_b = (jnp.broadcast_to(v, body_a.shape) for v in (world_a, world_b))
    b1, b2, b3, body_cos, body_sin = _frame(body_a, body_b)
    w1, w2, w3, world_cos, world_sin = _frame(world_a, world_b)
    # The planes are matched exactly, and the two directions share the mismatch within them.
    cos = 1 + world_cos * body_cos + world_sin * body_sin
    sin = world_sin * body_cos - world_cos * body_sin
    scale = reciprocal(root(cos**2 + sin**2))
    turned = scale * (cos * w1 + sin * w2), scale * (cos * w2 - sin * w1), w3
    pairs = zip(turned, (b1, b2, b3), strict=True)
    return jnp.asarray(sum(w[..., :, None] * b[..., None, :] for w, b in pairs))


def magnetic_field(declination: ArrayLike, inclination: ArrayLike) -> Array:
    """The field's direction east, north and up, from degrees east of north and below level."""
    east, down = jnp.radians(declination), jnp.radians(inclination)
    return jnp.stack([jnp.cos(down) * jnp.sin(east), jnp.cos(down) * jnp.cos(east), -jnp.sin(down)])


def running_mean(values: Array, half_width: ArrayLike, run: Array | None = None) -> Array:
    """The mean of (N, k) values over the rows within `half_width` of each.

    A window stays inside its row's `run`, an (N,) label that never decreases.
    """
    chex.assert_rank(values, 2)
    rows = jnp.arange(len(values))
    run = jnp.zeros_like(rows) if run is None else run
    start = jnp.maximum(rows - half_width, jnp.searchsorted(run, run, "left"))
    stop = jnp.minimum(rows + half_width + 1, jnp.searchsorted(run, run, "right"))
    centre = jnp.mean(values, axis=0, keepdims=True)  # keeps the sums small
    sums = jnp.pad(jnp.cumsum(values - centre, axis=0), ((1, 0), (0, 0)))
    return centre + (sums[stop] - sums[start]) / (stop - start)[:, None].astype(values.dtype)
