"""Kernels of many widths, judged by how well the other blocks of time foretell each block."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import full_precision
from ._density import Density, Grid, binned, blurred, graded_edges, interpolated, with_contours

BLOCKS, WIDTHS = 20, 12
_CELLS, _TURNS = 320, 50
_STRAY = 0.05
"""The share of time that no one width need explain, so that a rare trip does not choose it."""
_REVISITED = 0.25
"""The share of a kernel that goes evenly to the narrower ones: a place seen once may be seen again."""


class Sample(NamedTuple):
    """(M, 2) centred positions, their (M,) shares of time, and the block of each, below `BLOCKS`."""

    position: Array
    mass: Array
    block: Array

    @property
    def members(self) -> Array:
        """(M, BLOCKS) true in each point's own block."""
        return self.block[:, None] == jnp.arange(BLOCKS)[None]

    def sums(self, widths: Array, masses: Array) -> Array:
        """(K, M, B): at each point, the density of the (K, M, B) masses with each of K widths."""
        x, y = self.position.T
        # A kernel needs few digits, and exponentials are several times cheaper in float32.
        squares = ((x[:, None] - x[None]) ** 2 + (y[:, None] - y[None]) ** 2) / widths[0] ** 2
        squares, dtype = squares.astype(jnp.float32), masses.dtype

        def one(width_and_mass: tuple[Array, Array]) -> Array:
            width, mass = width_and_mass
            rate = ((widths[0] / width) ** 2 / 2).astype(jnp.float32)
            kernel = jnp.exp(-jnp.minimum(squares * rate, 60))
            return (kernel @ mass.astype(jnp.float32)).astype(dtype) / (2 * jnp.pi * width**2)

        return jax.lax.map(one, (widths, masses))

    def from_others(self, widths: Array) -> Array:
        """(K, M, B): at each point, the density from each block but its own."""
        masses = jnp.broadcast_to(self.mass[:, None] * self.members, (WIDTHS, *self.members.shape))
        return self.sums(widths, masses) * ~self.members[None]

    @property
    def elsewhere(self) -> Array:
        """(M,) the share of time outside each point's block."""
        return jnp.maximum(1 - self.members @ (self.mass @ self.members), 1e-6)


class Routine(NamedTuple):
    """Attributes:
    density: Of the time to come.
    held_out: (M,) at each point of the sample, the density that the other blocks alone give.
    widths: (M,) the typical sd of each point's kernel.
    """

    density: Density
    held_out: Array
    widths: Array


@full_precision
def likeliest_width(sample: Sample, least: Array, most: Array) -> Array:
    """The sd, within these bounds, of the round kernel that best foretells held-out blocks."""
    widths = jnp.geomspace(least, most, WIDTHS, dtype=sample.mass.dtype)
    densities = sample.from_others(widths).sum(axis=2)
    mixed = (1 - _STRAY) * densities + _STRAY * densities.mean(axis=0, keepdims=True)
    scores = jnp.log(jnp.maximum(mixed, jnp.finfo(mixed.dtype).tiny)) @ sample.mass
    best = jnp.clip(jnp.argmax(scores), 1, WIDTHS - 2)
    left, middle, right = scores[best - 1], scores[best], scores[best + 1]
    bend = jnp.minimum(left - 2 * middle + right, -1e-12)
    place = best + jnp.clip((left - right) / (2 * bend), -1, 1)
    return least * (most / least) ** (place / (WIDTHS - 1))


@full_precision
def routine(sample: Sample, least: Array, most: Array) -> Routine:
    """The time to come, for an individual that keeps returning to the same few places.

    The kernel is a mixture of widths, whose shares maximise the likelihood of held-out blocks. Each
    point then takes its own posterior shares. So a bed or a nest that other days came back to stays
    sharp, and a trip that no other day made is spread as far as it lay from them.
    """
    widths = jnp.geomspace(least, most, WIDTHS, dtype=sample.mass.dtype)
    by_block = sample.from_others(widths)
    densities = by_block.sum(axis=2)

    def posterior(shares: Array, densities: Array) -> Array:
        joint = jnp.expand_dims(shares, range(1, densities.ndim)) * (densities + floor)
        return joint / joint.sum(axis=0, keepdims=True)

    narrower = jnp.triu(jnp.ones((WIDTHS, WIDTHS), widths.dtype))
    sharpen = _REVISITED * narrower / narrower.sum(axis=0, keepdims=True)
    sharpen += (1 - _REVISITED) * jnp.eye(WIDTHS, dtype=widths.dtype)
    floor = 1e-12 / most**2
    even = jnp.full(WIDTHS, 1 / WIDTHS, widths.dtype)
    shares = jax.lax.fori_loop(0, _TURNS, lambda _, s: posterior(s, densities) @ sample.mass, even)
    own = jnp.tensordot(sharpen, posterior(shares, densities), 1)

    # A held-out block has no say in the widths that foretell it.
    without = posterior(shares, jnp.maximum(densities[:, :, None] - by_block, 0))
    without = jnp.tensordot(sharpen, without, 1)
    masses = without * (sample.mass[:, None] * ~sample.members)[None]
    masses = jnp.concatenate([masses, (own * sample.mass[None])[:, :, None]], axis=2)
    sums = sample.sums(widths, masses).sum(axis=0)
    held_out = jnp.sum(sums[:, :-1] * sample.members, axis=1) / sample.elsewhere

    narrowest = widths[jnp.argmax(jnp.cumsum(own, axis=0) > 0.4, axis=0)]
    scale = jnp.where(sample.mass > 0, narrowest, jnp.inf)
    edges = graded_edges(sample.position, scale, most, _CELLS)
    grid = Grid(jnp.zeros(2, widths.dtype), jnp.eye(2, dtype=widths.dtype), edges)

    def add(total: Array, layer: tuple[Array, Array]) -> tuple[Array, None]:
        width, share = layer
        mass = binned(grid, sample.position, share * sample.mass)
        return total + blurred(grid, mass, width), None

    values = jax.lax.scan(add, jnp.zeros((_CELLS, _CELLS), widths.dtype), (widths, own))[0]
    typical = jnp.exp(jnp.log(widths) @ own)
    # The grid blunts a sharp peak, and the heights that choose its contours must be as blunt.
    blunt = jnp.exp(interpolated(grid, jnp.log(values + floor), sample.position))
    held_out *= blunt / jnp.maximum(sums[:, -1], floor)
    return Routine(with_contours(grid, values), held_out, typical)
