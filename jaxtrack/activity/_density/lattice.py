"""A fine lattice that exists only near the fixes.

It is made of square tiles, so a trip to another city adds a few tiles and neither coarsens the
home nor fills the space between. Nodes are half a bandwidth apart, which keeps a density within
about 2% of its peak.
"""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import sparse

from ...data import InputError
from ...inference import run
from ...kernels import kde

TILE, _HALO = 32, 10  # in cells; the kernel is cut at five bandwidths
_WIDE = TILE + 2 * _HALO + 1
_BATCHES = (16, 128, 512)  # tiles in a call
MOST_CELLS = 50_000_000


def _blur_tiles(mass: jax.Array, *, passes: int) -> jax.Array:
    nodes = jnp.arange(_WIDE, dtype=mass.dtype) - _HALO
    table = kde.blur_table(nodes[_HALO:-_HALO], nodes, 2.0, passes)
    return jax.vmap(lambda tile: kde.blur(tile, table, table))(mass)


def distinct(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of an (N, 2) integer array, and each row's index among them."""
    # Ranks keep the key small however far apart the points are.
    (first, xs), (second, ys) = (pd.factorize(column) for column in pairs.T)
    index, keys = pd.factorize(first * len(ys) + second)
    return np.column_stack([xs[keys // len(ys)], ys[keys % len(ys)]]), index


class Lattice:
    """The tiles near a set of points, and how the points' mass falls on their nodes.

    Attributes:
        origin: The place of node (0, 0).
        spacing: Between nodes.
        binning: (nodes, N) each point's shares in the four nodes around it.
        tiles: (T, 2) tile numbers. A tile's values are (TILE + 1)², rows by y, sharing its edges.
    """

    def __init__(
        self, xy: np.ndarray, bandwidth: float, origin: np.ndarray, most: int = MOST_CELLS
    ) -> None:
        self.origin, self.spacing = origin, bandwidth / 2
        place = (xy - origin) / self.spacing
        if not np.abs(place).max() < 2**50:
            raise InputError(f"a bandwidth of {bandwidth:g} is too small for these coordinates")
        corner = np.floor(place).astype(np.int64)
        place -= corner
        cells, cell = distinct(corner)
        del corner  # with a million points, these arrays set the peak of memory
        square = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        self.nodes, index = distinct((cells[:, None] + square).reshape(-1, 2))
        corners, shares = index.astype(np.int32).reshape(-1, 4)[cell], np.empty((len(xy), 4))
        for k, (east, north) in enumerate(square):
            shares[:, k] = np.abs((place[:, 0] - 1 + east) * (place[:, 1] - 1 + north))
        del place, cell
        layout = shares.ravel(), corners.ravel(), 4 * np.arange(len(xy) + 1, dtype=np.int32)
        self.binning = sparse.csc_array(layout, shape=(len(self.nodes), len(xy)))

        # A node feeds every tile whose halo holds it: up to two on each axis.
        low, high = (self.nodes - _HALO - 1) // TILE, (self.nodes + _HALO) // TILE
        fed = low[:, None] + square
        node, which = np.nonzero((fed <= high[:, None]).all(axis=2))
        self.tiles, tile = distinct(fed[node, which])
        if len(self.tiles) * TILE**2 > most:
            raise InputError(
                f"a bandwidth of {bandwidth:g} needs {len(self.tiles) * TILE**2:,} grid cells, past the "
                f"limit of {most:,}; widen --bandwidth or raise --max-cells"
            )
        order = np.argsort(tile, kind="stable")
        self._node, self._tile = node[order], tile[order]
        self._local = self.nodes[self._node] - TILE * self.tiles[self._tile]

    def smooth(self, mass: np.ndarray, passes: int = 1) -> np.ndarray:
        """The density on the tiles, from the mass at the nodes."""
        values = np.empty((len(self.tiles), TILE + 1, TILE + 1))
        batch = max(size for size in _BATCHES if size <= max(2 * len(self.tiles), _BATCHES[0]))
        starts = range(0, len(self.tiles), batch)
        edges = np.searchsorted(self._tile, [*starts, len(self.tiles)])
        for start, rows in zip(starts, map(slice, edges, edges[1:]), strict=False):
            block = np.zeros((batch, _WIDE, _WIDE))
            x, y = self._local[rows].T + _HALO
            block[self._tile[rows] - start, y, x] = mass[self._node[rows]]
            part = values[start : start + batch]
            part[:] = np.asarray(run(_blur_tiles, block, passes=passes))[: len(part)]
        values /= self.spacing**2
        return values

    @cached_property
    def _node_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's tile, row and column: in the tile that holds it, not in a halo."""
        rows = np.flatnonzero(((self._local >= 0) & (self._local < TILE)).all(axis=1))
        rows = rows[np.argsort(self._node[rows])]
        return self._tile[rows], self._local[rows, 1], self._local[rows, 0]

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        return values[self._node_cells]

    def above(self, values: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
        """The (M, 2) numbers of the cells whose density exceeds `least`, and that density."""
        tile, y, x = np.nonzero(values[:, :TILE, :TILE] > least)
        return TILE * self.tiles[tile] + np.column_stack([x, y]), values[tile, y, x]


class Surface(NamedTuple):
    """A density: its (T, TILE + 1, TILE + 1) `values` on the tiles of a `lattice`."""

    lattice: Lattice
    values: np.ndarray
