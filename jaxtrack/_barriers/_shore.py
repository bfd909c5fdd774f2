"""The shore as short edges, and a network of straight lines through the water between their ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse, spatial

_ACROSS, _MOST_PIECES = 400, 2000  # edges across the animal's extent, and in one of the map's own
_NEAR_EDGES = 4


class Landing(NamedTuple):
    """Places on the shore: a `point` just in the water, the `node` beside it, and how far off it is."""

    point: np.ndarray
    node: np.ndarray
    distance: np.ndarray


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _lines(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.asarray(shapely.linestrings(np.stack([start, end], axis=1)), object)


@dataclass(frozen=True, eq=False)
class Shore:
    """Edge i runs from `corners[i]` to `corners[following[i]]`, with the water on its left.

    Attributes:
        nodes: Each corner moved a little into the water, so that a route can turn there.
        rings: All the edges, prepared.
    """

    corners: np.ndarray
    following: np.ndarray
    nodes: np.ndarray
    rings: shapely.Geometry

    @classmethod
    def of(cls, water: shapely.Polygon, margin: float, bounds: np.ndarray) -> "Shore":
        water = shapely.orient_polygons(shapely.remove_repeated_points(water))
        points, ring = shapely.get_coordinates(shapely.get_rings(water), return_index=True)
        opens = ring[:-1] == ring[1:]
        start, end, ring = points[:-1][opens], points[1:][opens], ring[:-1][opens]
        away = shapely.distance(shapely.box(*bounds), _lines(start, end))
        spacing = np.max(bounds[2:] - bounds[:2]) / _ACROSS + away / 8 + 100 * margin
        length = np.hypot(*(end - start).T)
        pieces = np.ceil(length / spacing).clip(1, _MOST_PIECES).astype(int)
        edge = np.repeat(np.arange(len(start)), pieces)
        share = (np.arange(len(edge)) - (np.cumsum(pieces) - pieces)[edge]) / pieces[edge]
        corners, ring = start[edge] + share[:, None] * (end - start)[edge], ring[edge]

        following = np.arange(1, len(ring) + 1)
        firsts = np.flatnonzero(np.diff(ring, prepend=-1))
        following[np.r_[firsts[1:], len(ring)] - 1] = firsts
        after = ((end - start)[:, ::-1] * [-1, 1] / length[:, None])[edge]
        before = np.empty_like(after)
        before[following] = after
        mitre = (before + after) / np.maximum(1 + np.sum(before * after, axis=1), 0.02)[:, None]
        rings = water.boundary
        shapely.prepare(rings)
        return cls(corners, following, corners + margin / 2 * mitre, rings)

    @cached_property
    def _edges(self) -> shapely.STRtree:
        return shapely.STRtree(_lines(self.corners, self.corners[self.following]))

    @cached_property
    def _middles(self) -> spatial.KDTree:
        return spatial.KDTree((self.corners + self.corners[self.following]) / 2)

    def _at(self, edge: np.ndarray, share: np.ndarray, distance: np.ndarray) -> Landing:
        start, end = self.nodes[edge], self.nodes[self.following[edge]]
        node = np.where(share < 0.5, edge, self.following[edge])
        return Landing(start + share[:, None] * (end - start), node, distance)

    def nearest(self, points: np.ndarray, *, exact: bool) -> Landing:
        if exact:
            edges = self._edges.query_nearest(shapely.points(points), all_matches=False)[1][:, None]
        else:
            edges = self._middles.query(points, min(_NEAR_EDGES, len(self.corners)))[1]
        offset = points[:, None] - self.corners[edges]
        along = self.corners[self.following[edges]] - self.corners[edges]
        share = (
            np.einsum("nki,nki->nk", offset, along) / np.einsum("nki,nki->nk", along, along)
        ).clip(0, 1)
        distance = np.hypot(*np.moveaxis(offset - share[..., None] * along, 2, 0))
        best = np.arange(len(points)), distance.argmin(axis=1)
        return self._at(edges[best], share[best], distance[best])

    def blocks(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.asarray(shapely.intersects(self.rings, _lines(start, end)), bool)

    def meetings(self, start: np.ndarray, end: np.ndarray) -> tuple[Landing, Landing]:
        """Where each line first meets the shore, and where it last does. Rounding may leave one
        that only grazes it with no meeting, and that has the shore nearest to its ends."""
        line, edge = self._edges.query(_lines(start, end), "intersects")
        way, offset = (end - start)[line], self.corners[edge] - start[line]
        along = self.corners[self.following[edge]] - self.corners[edge]
        turn = _cross(way, along)
        turn[turn == 0] = np.inf
        reached, share = _cross(offset, along) / turn, (_cross(offset, way) / turn).clip(0, 1)
        missed, found = np.setdiff1d(np.arange(len(start)), line), []
        for sign, ends in ((1, start), (-1, end)):
            order = np.lexsort((sign * reached, line))
            first = order[np.diff(line[order], prepend=-1) > 0]
            met = self._at(edge[first], share[first], reached[first] * np.hypot(*way[first].T))
            rest, back = (
                self.nearest(ends[missed], exact=True),
                np.argsort(np.r_[line[first], missed]),
            )
            found.append(
                Landing(*(np.concatenate(pair)[back] for pair in zip(met, rest, strict=True)))
            )
        return found[0], found[1]

    @cached_property
    def network(self) -> sparse.csr_array:
        """The length of each link, both ways: along the shore, or across the water to a neighbour."""
        size = len(self.nodes)
        triangles = spatial.Delaunay(self.nodes - self.nodes.mean(axis=0)).simplices.astype(
            np.int64
        )
        pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        a, b = np.divmod(np.unique(pairs[:, 0] * size + pairs[:, 1]), size)
        across = (self.following[a] != b) & (self.following[b] != a)
        across[across] = ~self.blocks(self.nodes[a[across]], self.nodes[b[across]])
        a, b = np.r_[a[across], np.arange(size)], np.r_[b[across], self.following]
        length = np.hypot(*(self.nodes[a] - self.nodes[b]).T) + 1e-12
        ends = np.r_[a, b].astype(np.int32), np.r_[b, a].astype(np.int32)
        return sparse.csr_array((np.tile(length, 2), ends), shape=(size, size))

    def by_water(self, nodes: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """(N, N) the distances between some nodes. Past a row's limit, they may be infinite."""
        table = np.empty((len(nodes), len(nodes)), np.float32)
        for rows, limit in in_batches(limits):
            table[rows] = sparse.csgraph.dijkstra(self.network, indices=nodes[rows], limit=limit)[
                :, nodes
            ]
        return table


def in_batches(limits: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """Rows of searches that reach about as far, and the farthest reach among each."""
    order = np.argsort(limits)
    return [
        (rows, limits[rows[-1]]) for rows in np.split(order, range(64, len(order), 64)) if len(rows)
    ]
