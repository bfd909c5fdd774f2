"""Many short ways round a barrier at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ._shore import Shore, in_batches


@dataclass(frozen=True, eq=False)
class Routes:
    """Lines of any lengths: all their (P, 2) `points` in order, and the `route` that each is on."""

    points: np.ndarray
    route: np.ndarray

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return np.diff(self.route, prepend=-1) != 0, np.diff(self.route, append=-1) != 0

    @cached_property
    def _reached(self) -> np.ndarray:
        steps = np.hypot(*np.diff(self.points, axis=0, prepend=self.points[:1]).T)
        return np.cumsum(np.where(self._ends[0], 0, steps))

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.asarray(self._reached[self._ends[1]] - self._reached[self._ends[0]])

    @cached_property
    def _shares(self) -> np.ndarray:
        along = self._reached - self._reached[self._ends[0]][self.route]
        return np.asarray(along / np.maximum(self.lengths[self.route], 1e-300))

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points at which the routes turn, the route of each, and its share of that's length."""
        inner = ~(self._ends[0] | self._ends[1])
        return self.points[inner], self.route[inner], self._shares[inner]

    def at(self, route: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, 2) the points at these shares of these routes, and their change with the share."""
        marks, wanted = 2 * self.route + self._shares, 2 * route + share.clip(0, 1 - 1e-9)
        row = np.searchsorted(marks, wanted, "right") - 1
        slope = (self.points[row + 1] - self.points[row]) / (marks[row + 1] - marks[row])[:, None]
        return self.points[row] + (wanted - marks[row])[:, None] * slope, slope


def routes_between(shore: Shore, start: np.ndarray, end: np.ndarray) -> Routes:
    """Straight to the shore, through its network to where the line leaves it, and then pulled taut."""
    if not len(start):
        return Routes(start, np.zeros(0, int))
    first, last = shore.meetings(start, end)
    node, on, rank = _through_network(shore, first.node, last.node)
    each = np.arange(len(start))
    points = np.vstack([start, first.point, shore.nodes[node], last.point, end])
    route = np.r_[each, each, on, each, each]
    places = [
        np.full(len(start), place) for place in (-2, -1, len(shore.nodes), len(shore.nodes) + 1)
    ]
    order = np.lexsort((np.r_[places[0], places[1], rank, places[2], places[3]], route))
    return _taut(shore, points[order], route[order])


def _through_network(
    shore: Shore, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes on each shortest way, the way that each is on, and its place in that."""
    found, waiting = [(last[:0],) * 3], np.arange(len(first))
    spacing = np.hypot(*(shore.nodes[first] - shore.nodes[shore.following[first]]).T)
    reach = 4 * (np.hypot(*(shore.nodes[first] - shore.nodes[last]).T) + spacing)
    for widening in (1, 8, 64, np.inf):
        sources, source = np.unique(last[waiting], return_inverse=True)
        limits, unreached = np.zeros(len(sources)), [waiting[:0]]
        np.maximum.at(limits, source, widening * reach[waiting])
        for rows, limit in in_batches(limits):
            lengths, onward = csgraph.dijkstra(
                shore.network, indices=sources[rows], return_predecessors=True, limit=limit
            )
            place = np.full(len(sources), -1)
            place[rows] = np.arange(len(rows))
            ways, row = waiting[place[source] >= 0], place[source][place[source] >= 0]
            reached = np.isfinite(lengths[row, first[ways]])
            unreached.append(ways[~reached])
            ways, row, node, rank = ways[reached], row[reached], first[ways[reached]], 0
            while len(ways):
                found.append((node, ways, np.full(len(ways), rank)))
                node, rank = onward[row, node], rank + 1
                ways, row, node = ways[node >= 0], row[node >= 0], node[node >= 0]
        waiting = np.concatenate(unreached)
    node, way, place = map(np.concatenate, zip(*found, strict=True))
    return node, way, place


def _taut(shore: Shore, points: np.ndarray, route: np.ndarray) -> Routes:
    """Drop every point whose neighbours can see each other, never two neighbours at once."""
    loose = (np.diff(route, prepend=-1) == 0) & (np.diff(route, append=-1) == 0)
    inner = loose.copy()
    while loose.any():
        rows = np.flatnonzero(loose)
        rank = np.arange(len(rows))
        rows = rows[(rank - np.maximum.accumulate(rank * (np.diff(rows, prepend=-2) > 1))) % 2 == 0]
        loose[rows] = False
        dropped = rows[~shore.blocks(points[rows - 1], points[rows + 1])]
        loose[dropped - 1] = loose[dropped + 1] = True
        kept = np.delete(np.arange(len(route)), dropped)
        points, route, inner, loose = points[kept], route[kept], inner[kept], (loose & inner)[kept]
    return Routes(points, route)
