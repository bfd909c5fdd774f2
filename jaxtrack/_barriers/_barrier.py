"""One body of water, and what a path or a range asks of its shore. Points are (N, 2) arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ._routes import Routes, routes_between
from ._shore import Landing, Shore


def polygons_of(shape: shapely.Geometry | np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


@dataclass(frozen=True, eq=False)
class Barrier:
    """Attributes:
    water: Where the animal can be. It keeps `margin` clear of the barrier itself.
    bounds: Of the animal's fixes, near which the shore is sampled most finely.
    name: For messages.
    encloses: Whether the shapes given are the water, as for a lake.
    """

    water: shapely.Polygon
    margin: float
    bounds: np.ndarray
    name: str
    encloses: bool
    notes: tuple[str, ...] = ()

    def in_units(self, origin: np.ndarray, length: float) -> "Barrier":
        water = shapely.transform(self.water, lambda xy: (xy - origin) / length)
        bounds = (self.bounds - np.tile(origin, 2)) / length
        return replace(self, water=water, margin=self.margin / length, bounds=bounds)

    @cached_property
    def shore(self) -> Shore:
        return Shore.of(self.water, self.margin, self.bounds)

    def allows(self, points: np.ndarray) -> np.ndarray:
        shapely.prepare(self.water)
        return np.asarray(shapely.contains_xy(self.water, points[..., 0], points[..., 1]))

    def landing(self, points: np.ndarray, *, exact: bool = True) -> Landing:
        """The nearest place on the shore. Unless `exact`, it may be a nearly nearest one."""
        return self.shore.nearest(points, exact=exact)

    def afloat(self, points: np.ndarray) -> np.ndarray:
        """The points, with any in the barrier moved to the nearest shore."""
        points, dry = points.copy(), ~self.allows(points)
        points[dry] = self.landing(points[dry]).point
        return points

    def blocks(
        self, start: np.ndarray, end: np.ndarray, room: np.ndarray | float = 0
    ) -> np.ndarray:
        """Whether each straight line meets the shore. One shorter than its known `room` cannot."""
        blocked = np.hypot(*(end - start).T) > room
        blocked[blocked] = self.shore.blocks(start[blocked], end[blocked])
        return blocked

    def towards(
        self, start: np.ndarray, end: np.ndarray, room: np.ndarray | float = 0
    ) -> np.ndarray:
        """As far from each start in the water towards its end as the shore allows."""
        end, blocked = end.copy(), self.blocks(start, end, room)
        end[blocked] = self.shore.meetings(start[blocked], end[blocked])[0].point
        return end

    def routes(self, start: np.ndarray, end: np.ndarray) -> Routes:
        """Short ways round, between points in the water that the shore `blocks`."""
        return routes_between(self.shore, start, end)

    def detours(self, path: np.ndarray, room: np.ndarray | float = 0) -> np.ndarray:
        """(N - 1,) how much longer each step of a path is by water."""
        start, end = path[:-1], path[1:]
        extra, blocked = np.zeros(len(start)), self.blocks(start, end, room)
        start, end = self.afloat(start[blocked]), self.afloat(end[blocked])
        extra[blocked] = self.routes(start, end).lengths - np.hypot(*(end - start).T)
        return extra

    def eased(self, path: np.ndarray, slack: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The path, with those of its `steps` that cut a corner moved aside to clear it.

        No point moves by more than its (N,) `slack` at a time.
        """
        path, waiting = path.copy(), steps
        for turn in range(6):
            # Steps that share a point take turns.
            now, waiting = waiting[waiting % 2 == turn % 2], waiting[waiting % 2 != turn % 2]
            now = now[self.blocks(path[now], path[now + 1])]
            corners, route, _ = self.routes(path[now], path[now + 1]).corners
            start, along = path[now], path[now + 1] - path[now]
            length = np.hypot(*along.T)[:, None]
            normal = along[:, ::-1] * [-1, 1] / length
            offset = corners - start[route]
            share = (np.sum(offset * along[route], axis=1) / length[route, 0] ** 2).clip(0, 1)
            given = (1 - share) * slack[now[route]] + share * slack[now[route] + 1]
            needed = np.sum(offset * normal[route], axis=1) / (given + self.margin)
            left, right = np.zeros((2, len(now)))
            np.maximum.at(left, route, needed)
            np.minimum.at(right, route, needed)
            shift = 1.05 * (left + right)[:, None] * normal
            moved = [path[i] + shift * slack[i, None] for i in (now, now + 1)]
            works = (left - right <= 1) & (left * right == 0) & ~self.blocks(*moved)
            works &= ~self.blocks(path[now], moved[0]) & ~self.blocks(path[now + 1], moved[1])
            path[now[works]], path[now[works] + 1] = moved[0][works], moved[1][works]
            beside = np.r_[now[works] - 1, now[works] + 1]
            waiting = np.union1d(waiting, np.intersect1d(beside, steps))
        return path

    def clipped(self, region: shapely.Geometry, points: np.ndarray) -> shapely.MultiPolygon:
        """A region's part in the water, less any piece cut off that holds none of the points."""
        whole = polygons_of(region)
        shapely.prepare(self.water)
        inside = shapely.contains(self.water, whole)
        pieces = polygons_of(shapely.intersection(whole[~inside], self.water))
        if len(pieces):
            held = shapely.STRtree(shapely.points(points)).query(pieces, "contains")[0]
            pieces = pieces[np.unique(held)]
        return shapely.MultiPolygon([*whole[inside], *pieces])
