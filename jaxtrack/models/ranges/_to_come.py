"""The density of the time to come, for an animal that roams."""

import jax
import jax.numpy as jnp

from .. import ouf
from ._density import Density, binned, blurred, with_contours
from ._home import CELLS, Smoothing


def to_come(fit: ouf.Fit, spread: Smoothing) -> Density:
    widths = spread.bandwidth * jnp.array([1 / 3, 1, 3], spread.bandwidth.dtype)
    shares = jnp.array([0.3, 0.5, 0.2], widths.dtype)
    grid = spread.grid(widths[0], widths[-1], CELLS)
    mass = binned(grid, spread.position, spread.weights)
    layers = jax.vmap(blurred, (None, None, 0))(grid, mass, widths)
    return with_contours(grid, jnp.sum(shares[:, None, None] * layers, axis=0))
