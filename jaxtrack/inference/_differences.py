"""A log-density's slope and curvature from its values at a few probes.

`jax.hessian` of a filter takes several times as long to compile as the filter itself. Probes reuse
the filter's own code, one after another or as its lanes.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array


def probes(d: int, *, central: bool = True) -> np.ndarray:
    """Offsets in nudges: none, along each axis and back, along each pair, and if `central` back."""
    unit = np.eye(d)
    pairs = unit[np.stack(np.triu_indices(d, 1))].sum(axis=0)
    return np.vstack([np.zeros((1, d)), unit, -unit, pairs, *[-pairs] * central])


def slope_and_curvature(values: Array, d: int, nudge: float) -> tuple[Array, Array]:
    """(d,) and minus the (d, d) Hessian, from the values at either kind of `probes`."""
    first, second = np.triu_indices(d, 1)
    up, down, pairs = jnp.split(values[1:] - values[0], [d, 2 * d])
    if len(pairs) > len(first):
        mixed = (sum(jnp.split(pairs, 2)) - (up + down)[first] - (up + down)[second]) / 2
    else:
        mixed = pairs - up[first] - up[second]
    place = np.diag(np.arange(d))
    place[first, second] = place[second, first] = d + np.arange(len(first))
    return (up - down) / (2 * nudge), -jnp.concatenate([up + down, mixed])[place] / nudge**2
