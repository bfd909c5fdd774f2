"""How the animal would move if it chose nothing, and the steps that it could have taken."""

import math
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

_NODES = 4096  # of a distribution function's table
_TAIL = 16  # the table of lengths leaves out about exp(-16) at each end


class Kernel(NamedTuple):
    """Gamma lengths, and von Mises turns about straight on.

    Attributes:
        shape, scale: Of the lengths, whose mean is their product.
        concentration: Of the turns. If it is negative they are about straight back.
    """

    shape: Any
    scale: Any
    concentration: Any


def tentative(length: Array, turn: Array) -> Kernel:
    """By maximum likelihood, from (N,) positive lengths and turns in radians. NaN is left out.

    The concentration is that about the mean turn, wherever that points, as is the custom. So for
    an animal that turns back, the coefficient of cos θ is about twice its corrected concentration.
    """
    chex.assert_rank([length, turn], 1)
    mean = jnp.nanmean(length)
    spread = jnp.maximum(-jnp.nanmean(jnp.log(length / mean)), 1e-4)
    resultant = jnp.hypot(jnp.nanmean(jnp.cos(turn)), jnp.nanmean(jnp.sin(turn)))

    # a (log a - ψ(a)) only moves from 1 to 1/2, so the shape's fixed point is reached quickly.
    # The concentration is bisected, between about 1e-4 and 3,000.
    def improve(turn: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        shape, log_concentration = both
        kappa = jnp.exp(log_concentration)
        side = jnp.sign(resultant - special.i1e(kappa) / special.i0e(kappa))
        return (
            shape * (jnp.log(shape) - special.digamma(shape)) / spread,
            log_concentration + side * 4 * 0.5 ** turn.astype(kappa.dtype),
        )

    shape, log_concentration = jax.lax.fori_loop(0, 36, improve, (0.5 / spread, 0 * resultant))
    return Kernel(shape, mean / shape, jnp.exp(log_concentration))


def corrected(kernel: Kernel, step: Any, log_step: Any, cos_turn: Any) -> Kernel:
    """The kernel with selection taken out, from the coefficients of l, log l and cos θ."""
    return Kernel(
        kernel.shape + log_step, 1 / (1 / kernel.scale - step), kernel.concentration + cos_turn
    )


def available(kernel: Kernel, length: Array, turn: Array, count: int = 50) -> tuple[Array, Array]:
    """(N, count + 1) lengths and turns: each real step, and then `count` that it is compared with.

    They lie on a lattice in the kernel's quantiles, which wraps round and passes through the real
    step. Any of its points would have given the same lattice, so the conditional logit is as exact
    as with random draws. But they cover the kernel evenly, and need no seed.
    """
    chex.assert_equal_shape([length, turn])
    dtype, points = jnp.result_type(length, float), count + 1
    shape = jnp.asarray(kernel.shape, dtype)
    low = jnp.log(shape) - _TAIL / shape - jnp.sqrt(2 * _TAIL / shape)
    logs = jnp.linspace(low, jnp.log(shape + jnp.sqrt(2 * _TAIL * shape) + _TAIL), _NODES)
    angles = jnp.linspace(-jnp.pi, jnp.pi, _NODES, dtype=dtype)
    order = jnp.arange(points)

    def spread(real: Array, nodes: Array, log_density: Array, places: Array) -> Array:
        density = jnp.exp(log_density - log_density.max())
        below = jnp.cumsum(density) - (density + density[0]) / 2
        below /= below[-1]
        shares = jnp.interp(real, nodes, below)[:, None] + places.astype(dtype)[None] / points
        return jnp.interp(shares % 1, below, nodes)

    turn = (turn + jnp.pi) % (2 * jnp.pi) - jnp.pi
    lengths = spread(jnp.log(length / kernel.scale), logs, shape * logs - jnp.exp(logs), order)
    places = order * _generator(points) % points
    turns = spread(turn, angles, kernel.concentration * jnp.cos(angles), places)
    first = order[None] == 0
    lengths = jnp.where(first, length[:, None], kernel.scale * jnp.exp(lengths))
    return lengths, jnp.where(first, turn[:, None], turns)


def _generator(points: int) -> int:
    """The g for which the points (k, g·k) of a lattice, modulo their number, are furthest apart."""

    def nearest(g: int) -> float:
        across = ((k, g * k % points) for k in range(1, points // 2 + 1))
        return min(math.hypot(k, min(j, points - j)) for k, j in across)

    return max((g for g in range(1, points // 2 + 1) if math.gcd(g, points) == 1), key=nearest)
