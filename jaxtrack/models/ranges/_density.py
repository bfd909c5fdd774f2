"""A kernel density on a grid whose cells are fine near the points and grow away from them.

One such grid holds a nest and a foraging trip, or a range and a wild fix, in a fixed shape.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from ...kernels import full_precision

REACH = 4.5
"""The sds beyond which a kernel adds nothing."""
LEVELS = 1 / (1 + np.exp(-np.linspace(-7, 12, 256)))
"""The shares of time at which a density's contours are tabulated."""


class Grid(NamedTuple):
    """The cells' edges on each axis, (2, G + 1), in a frame where z is `centre + root @ z`."""

    centre: Array
    root: Array
    edges: Array

    @property
    def middles(self) -> Array:
        """(2, G)."""
        return (self.edges[:, 1:] + self.edges[:, :-1]) / 2

    @property
    def cell_areas(self) -> Array:
        """(G, G) on the plane, in rows by y."""
        width, height = self.edges[:, 1:] - self.edges[:, :-1]
        return height[:, None] * width[None] * self.root[0, 0] * self.root[1, 1]


class Density(NamedTuple):
    """The share of time for each unit of area.

    Attributes:
        values: (G, G) in the cells of `grid`, in rows by y.
        cuts, areas: For each of `LEVELS`, the density on the edge of the smallest region that
            holds it, and that region's area.
    """

    grid: Grid
    values: Array
    cuts: Array
    areas: Array

    def area(self, level: ArrayLike) -> Array:
        """That of the smallest region which holds this share of the time."""
        tails = jnp.asarray(-np.log1p(-LEVELS), self.areas.dtype)
        return jnp.interp(-jnp.log1p(-jnp.asarray(level, tails.dtype)), tails, self.areas)

    def at(self, position: Array) -> Array:
        """(N,) at (N, 2) positions."""
        return interpolated(self.grid, self.values, position)


def whitened(centre: Array, root: Array, position: Array) -> Array:
    """(N, 2) positions in the frame of a lower triangular `root`."""
    first = (position[:, 0] - centre[0]) / root[0, 0]
    return jnp.stack([first, (position[:, 1] - centre[1] - root[1, 0] * first) / root[1, 1]], 1)


def graded_edges(points: Array, narrowest: Array, widest: Array, cells: int) -> Array:
    """(2, cells + 1) edges for kernels on (N, 2) points, none narrower than their (N,) entry.

    At a distance d from a point, only its kernels wider than d / REACH matter. So a cell's width is
    in proportion to the least of narrowest + d / REACH. An infinite `narrowest` marks padding.
    """

    def along(z: Array) -> Array:
        z = jnp.where(jnp.isfinite(narrowest), z, z[jnp.argmin(narrowest)])
        z, scale = jax.lax.sort((z, narrowest), num_keys=1)
        z = jnp.concatenate([z[:1] - REACH * widest, z, z[-1:] + REACH * widest])
        scale = jnp.pad(scale, 1, constant_values=jnp.inf)
        slope = z / REACH
        forward = jax.lax.cummin(scale - slope) + slope
        scale = jnp.minimum(forward, jax.lax.cummin(scale + slope, reverse=True) - slope)
        scale = jnp.maximum(scale, narrowest.min())
        # Between two points the scale rises and then falls, and ∫dz/scale is a logarithm.
        peak = (scale[:-1] + scale[1:] + jnp.diff(slope)) / 2
        rise, fall = (jnp.maximum(jnp.log(peak / end), 0) for end in (scale[:-1], scale[1:]))
        total = jnp.cumsum(jnp.pad(rise + fall, (1, 0)))
        wanted = jnp.linspace(0, total[-1], cells + 1, dtype=z.dtype)
        gap = jnp.clip(jnp.searchsorted(total, wanted, side="right") - 1, 0, len(rise) - 1)
        past, short = wanted - total[gap], total[gap + 1] - wanted
        rising = z[gap] + REACH * scale[gap] * jnp.expm1(past)
        falling = z[gap + 1] - REACH * scale[gap + 1] * jnp.expm1(short)
        return jax.lax.cummax(jnp.where(past <= rise[gap], rising, falling))

    return jax.vmap(along)(points.T)


def _corners(grid: Grid, position: Array) -> tuple[Array, Array]:
    """The (N, 4) cells whose middles surround each position, and its shares in them."""
    size = grid.edges.shape[1] - 1
    place = jax.vmap(jnp.interp, (1, 0, None))(
        whitened(grid.centre, grid.root, position),
        grid.middles,
        jnp.arange(size, dtype=position.dtype),
    )
    corner = jnp.clip(jnp.floor(place), 0, size - 2)
    (u, v), (column, row) = place - corner, corner.astype(jnp.int32)
    cells = (row * size + column)[:, None] + jnp.array([[0, 1, size, size + 1]], jnp.int32)
    return cells, jnp.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=1)


def interpolated(grid: Grid, values: Array, position: Array) -> Array:
    """(..., N): the (..., G, G) values at (N, 2) positions, and zero off the grid."""
    cells, shares = _corners(grid, position)
    z = whitened(grid.centre, grid.root, position)
    inside = jnp.all((z >= grid.middles[None, :, 0]) & (z <= grid.middles[None, :, -1]), axis=1)
    by_cell = values.reshape(-1, values.shape[-1] ** 2).T  # so that each look-up takes a whole row
    corners = [by_cell[cells[:, i]] * shares[:, i, None] for i in range(4)]
    found = jnp.where(inside[:, None], sum(corners[1:], corners[0]), 0)
    return found.T.reshape(*values.shape[:-2], len(position))


def binned(grid: Grid, position: Array, mass: Array) -> Array:
    """(G, G) the (N,) mass, shared linearly among the cells."""
    cells, shares = _corners(grid, position)
    size = grid.edges.shape[1] - 1
    totals = jax.ops.segment_sum((shares * mass[:, None]).ravel(), cells.ravel(), size * size)
    return totals.reshape(size, size)


@full_precision
def blurred(grid: Grid, mass: Array, width: Array) -> Array:
    """The density from `binned` mass, with a round kernel of this sd in the grid's frame."""

    def table(edges: Array, middles: Array) -> Array:
        # Binning adds a sixth of a squared cell to the variance, and averaging over one a twelfth.
        sd = jnp.sqrt(jnp.maximum(width**2 - jnp.diff(edges) ** 2 / 4, width**2 / 16))
        z = (edges[:, None] - middles[None]) / sd[None]
        tail = jnp.where(z > 0, -1, 1) * ndtr(-jnp.abs(z))  # exact far out on both sides
        return jnp.diff(tail, axis=0) + jnp.diff((z > 0).astype(z.dtype), axis=0)

    columns, rows = jax.vmap(table)(grid.edges, grid.middles)
    areas = grid.cell_areas
    return jnp.where(areas > 0, rows @ mass @ columns.T / areas, 0)


def with_contours(
    grid: Grid, values: Array, *, inflation: Array | None = None, counted: Array | None = None
) -> Density:
    """Tabulate the contours.

    Args:
        grid, values: The density.
        inflation: If given, the density is first made steeper or flatter, so that it has the same
            family of contours and each level's area is this many times smaller.
        counted: Another density on the grid, by which to reckon what a contour holds.
    """
    order = jnp.argsort(-values.ravel())
    heights, cells = values.ravel()[order], grid.cell_areas.ravel()[order]
    areas = jnp.cumsum(cells)
    if inflation is not None:
        middle = areas - cells / 2
        heights = jnp.interp(inflation * middle, middle, heights, right=0)
        heights /= jnp.sum(heights * cells)
        values = jnp.zeros_like(heights).at[order].set(heights).reshape(values.shape)
    held = jnp.cumsum(cells * (heights if counted is None else counted.ravel()[order]))
    levels = jnp.asarray(LEVELS, values.dtype) * held[-1]
    within = jnp.interp(levels, jnp.pad(held, (1, 0)), jnp.pad(areas, (1, 0)))
    return Density(grid, values, jnp.interp(levels, held, heights), within)
