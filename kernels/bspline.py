"""B-splines on equally spaced knots over [0, 1] (Liu 2017, Section 3.4).

The knots continue at the same spacing past both ends. `order` is the degree plus one, and
`count` functions need count - order + 1 intervals.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def local(
    x: Array, count: ArrayLike, order: int, *, derivative: bool = False
) -> tuple[Array, Array]:
    """The `order` functions that are not zero at each x: the first one's index, and their values.

    The values are (..., order). Outside [0, 1] the end polynomials continue.
    """
    intervals = jnp.asarray(count - order + 1, x.dtype)
    first = jnp.clip(jnp.floor(x * intervals), 0, intervals - 1)
    u, zero = x * intervals - first, jnp.zeros_like(x)
    values = [zero if derivative and order == 1 else jnp.ones_like(x)]
    for k in range(1, order):  # de Boor's recursion, from order k to k + 1
        pairs = enumerate(zip([zero, *values], [*values, zero], strict=True))
        if derivative and k == order - 1:
            values = [(left - right) * intervals for _, (left, right) in pairs]
        else:
            values = [((u + k - j) * left + (j + 1 - u) * right) / k for j, (left, right) in pairs]
    return first.astype(jnp.int32), jnp.stack(values, axis=-1)


def basis(x: Array, count: int, order: int, *, derivative: bool = False) -> Array:
    """All the functions, or their derivatives, at each x: (..., count)."""
    return spread(*local(x, count, order, derivative=derivative), count)


def spread(first: Array, values: Array, width: int) -> Array:
    """The output of `local` as rows of `width` columns."""
    place = jnp.arange(width).reshape(*(1,) * first.ndim, width) - first[..., None]
    terms = (jnp.where(place == j, values[..., j, None], 0) for j in range(values.shape[-1]))
    return jnp.asarray(sum(terms))
