"""The density of the time to come, for an animal that roams.

Real animals do two things that the OUF model does not. They come back to the very spots that they
used, and their ranges drift. So the kernel is a mixture of the home range's own with narrower and
wider ones. No area is taken off, since a prediction must allow for what a short record has not shown.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import full_precision
from .. import ouf
from ._density import Density, binned, blurred, interpolated, with_contours
from ._home import Smoothing

_CELLS, _TURNS = 128, 20
WIDTHS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
"""Of the kernels, in the home range's bandwidths."""
PRIOR, PRIOR_CROSSINGS = (0.25, 0.25, 0.25, 0.15, 0.06, 0.04), 50.0
"""Their shares in a typical wild animal, and how many of a record's own crossings count as much."""
_DRIFT = 1 / 2
"""How far, in bandwidths, a favoured spot may have moved."""


@full_precision
def to_come(fit: ouf.Fit, spread: Smoothing, prior: tuple[float, ...] = PRIOR) -> Density:
    """The shares of the kernels are those by which each half of the record best foretells the other.

    The narrow kernels say where the time will most likely be. How much of it a region holds is
    reckoned with them widened to `_DRIFT`, which keeps the core from promising too much.
    """
    weights, dtype = spread.weights, spread.weights.dtype
    widths, expected = spread.bandwidth * jnp.array(WIDTHS, dtype), jnp.array(prior, dtype)
    grid = spread.grid(widths[1], widths[-1], _CELLS)
    early = jnp.cumsum(weights) - weights / 2 < 0.5
    halves = weights[None] * jnp.stack([early, ~early])
    masses = jax.vmap(binned, (None, None, 0))(grid, spread.position, halves)
    layers = jax.vmap(jax.vmap(blurred, (None, 0, None)), (None, None, 0))(grid, masses, widths)
    at_fixes = interpolated(grid, layers, spread.position) * spread.root[0, 0] * spread.root[1, 1]
    held_out = jnp.where(early[None], at_fixes[:, 1], at_fixes[:, 0]) + 1e-12
    trust = jnp.nan_to_num(fit.dof_area / (fit.dof_area + PRIOR_CROSSINGS))

    def improve(_: int, shares: Array) -> Array:
        found = shares * (held_out @ (weights / (shares @ held_out)))
        return trust * found + (1 - trust) * expected

    shares = jax.lax.fori_loop(0, _TURNS, improve, expected)
    layers = layers.sum(axis=1)
    drifted = jnp.array([WIDTHS.index(max(width, _DRIFT)) for width in WIDTHS])
    likely, counted = (jnp.tensordot(shares, each, 1) for each in (layers, layers[drifted]))
    return with_contours(grid, likely, counted=counted)
