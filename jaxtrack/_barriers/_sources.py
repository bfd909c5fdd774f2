"""From the coastline, or a user's shapes, to the one body of water that an animal is in."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely

from ..data import InputError, Plane, count, has_coast, is_land, land
from ..io import Shapes, read_shapes
from ._barrier import Barrier, polygons_of
from ._options import LAND, LAND_SHORE, BarrierSource

_SAMPLE = 500
_FINEST = 2e-6  # of a track's extent: the margin that keeps rounding from crossing the shore
_AT_SEA = 0.9


def barrier_around(
    source: BarrierSource, shore: float | None, plane: Plane, xy: np.ndarray
) -> Barrier:
    """The barrier on the plane, for an animal that was seen at the (N, 2) points `xy`."""
    sample = xy[:: len(xy) // _SAMPLE + 1]
    low, high = np.quantile(xy, [0.002, 0.998], axis=0, method="nearest")
    extent = float(np.max(high - low)) or 1.0
    margin = max(_FINEST * extent, 0.02 * plane.geographic)
    is_coast = isinstance(source, str) and source == LAND
    if is_coast:
        solid, name = _coast(plane, low, high, sample), "the land"
    else:
        solid, name = _shapes(source, plane, margin)
    world = shapely.box(*(low - 1000 * extent), *(high + 1000 * extent))
    enclosed = _is_inside(solid, sample)
    if enclosed and is_coast:
        raise InputError("most of the fixes are inland, so the land cannot be their barrier")
    if is_coast:
        shore = 1 + (LAND_SHORE if shore is None else shore)
    if shore:
        solid = solid.buffer(shore if enclosed else -shore, join_style="bevel")
    water = solid if enclosed else world - solid
    # No channel is left so narrow that a route along one side could touch the other.
    water = water.buffer(-3 * margin, join_style="mitre").buffer(2 * margin, join_style="mitre")
    bodies = polygons_of(water)
    if not len(bodies):
        raise InputError(f"{name} leaves no room to move in")
    nearest = shapely.STRtree(bodies).query_nearest(shapely.points(sample), all_matches=False)[1]
    body = bodies[np.bincount(nearest).argmax()]
    notes = []
    if not is_coast and solid.distance(shapely.box(*low, *high)) > 10 * extent:
        notes.append(
            f"{name} is nowhere near the fixes; check that they have the same coordinates, "
            "with the longitude or easting first"
        )
    if (elsewhere := np.mean(nearest != np.bincount(nearest).argmax())) > 0.05:
        notes.append(
            f"{elsewhere:.0%} of the fixes are in parts that {name} cuts off from the rest, and are "
            "taken for errors; if the animal got there, raise --shore, or check that the barrier "
            "is whole and not offset"
        )
    return Barrier(body, margin, np.r_[low, high], name, enclosed, tuple(notes))


def _is_inside(solid: shapely.Geometry, points: np.ndarray) -> bool:
    """Whether the points lie deeper inside than outside. A colony is only just inside its island."""
    shapely.prepare(solid)
    inside = shapely.contains_xy(solid, *points.T)
    if inside.all() or not inside.any():
        return bool(inside.all())
    depth = shapely.distance(solid.boundary, shapely.points(points))
    depth = np.minimum(depth, np.quantile(depth, 0.95))
    return bool(inside.mean() > 0.5 and depth[inside].sum() > depth[~inside].sum())


def _coast(plane: Plane, low: np.ndarray, high: np.ndarray, points: np.ndarray) -> shapely.Geometry:
    if not plane.geographic:
        raise InputError("the land can be placed only by longitude and latitude; set --crs")
    if not has_coast():
        raise InputError("the coastline is not installed; run: pip install 'jaxtrack[gis]'")
    reach = np.clip(np.max(high - low) / 2, 100e3, 1000e3)
    found = land(plane, low - reach, high + reach)
    rings = np.array([shapely.Polygon(ring) for _, ring in found], object)
    broken, is_dry = ~shapely.is_valid(rings), np.array([dry for dry, _ in found], bool)
    rings[broken] = shapely.make_valid(rings[broken], method="structure")
    dry, wet = rings[is_dry], rings[~is_dry]
    pieces = dry.copy()
    for lake in wet[np.unique(shapely.STRtree(wet).query(shapely.points(points), "within")[1])]:
        around = shapely.intersects(lake, dry) & ~shapely.contains(lake, dry)
        pieces[around] = shapely.difference(pieces[around], lake)
    # A metre more joins a lake's islands to their continent, and land that 180° cuts in two.
    return shapely.multipolygons(polygons_of(pieces)).buffer(1, join_style="bevel")


@lru_cache(4)
def _read(path: Path, _version: tuple[int, int]) -> Shapes:
    return read_shapes(path)


def _shapes(source: BarrierSource, plane: Plane, margin: float) -> tuple[shapely.Geometry, str]:
    if isinstance(source, shapely.Geometry):
        shapes, name, in_degrees = np.array([source]), "the barrier", plane.geographic
    else:
        if isinstance(source, Path):
            found = _read(source, (source.stat().st_mtime_ns, source.stat().st_size))
        else:
            found = read_shapes(source)
        if plane.geographic and not found.geographic:
            raise InputError(
                f"{found.source}: it states no coordinate system, and --crs is for the fixes alone; "
                "save it as a GeoPackage or a shapefile that states one, or in degrees"
            )
        shapes = found.to(4326) if plane.geographic else found.geometry
        name = source.name if isinstance(source, Path) else "the barrier"
        in_degrees = plane.geographic
    if in_degrees:
        shapes = _projected(shapes, plane)
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes, method="structure")))
    parts = parts[~shapely.is_empty(parts)]
    dimensions = shapely.get_dimensions(parts)
    if (dimensions == 0).any():
        raise InputError(f"{name}: it holds points, and a barrier is made of polygons or lines")
    fences = shapely.buffer(parts[dimensions == 1], margin, cap_style="square", join_style="mitre")
    return shapely.multipolygons(
        polygons_of(shapely.union_all(np.r_[parts[dimensions == 2], fences]))
    ), name


def _projected(shapes: np.ndarray, plane: Plane) -> np.ndarray:
    """Of shapes in degrees, what lies within a quarter turn of the plane's centre, on the plane."""
    assert plane.centre is not None
    lon, lat = plane.centre
    shapes = shapely.make_valid(shapes, method="structure")
    windows = [
        shapely.box(lon - 80 + turn, lat - 80, lon + 80 + turn, lat + 80) for turn in (-360, 0, 360)
    ]
    near = shapely.segmentize(shapely.intersection(shapes, shapely.union_all(windows)), 0.02)
    return shapely.transform(near, plane.project)


def crossing_note(
    plane: Plane, fixes: np.ndarray, path: np.ndarray, joined: np.ndarray
) -> tuple[str, ...]:
    """Say so if the fixes, in degrees, are nearly all at sea and the path on the plane crosses land."""
    sample = fixes[:: len(fixes) // 200 + 1]
    if not (plane.geographic and has_coast()) or is_land(sample).mean() > 0.5:
        return ()
    rows = np.flatnonzero(joined)[:: len(joined) // 50_000 + 1]
    low, high = path.min(axis=0), path.max(axis=0)
    rings = land(plane, low - 20e3, high + 20e3)
    lines = shapely.linestrings(np.stack([path[rows], path[rows + 1]], axis=1))
    dry = np.array([shapely.Polygon(ring) for is_dry, ring in rings if is_dry], object)
    met = np.unique(shapely.STRtree(lines).query(dry, "intersects")[0])
    if not len(met):
        return ()
    inland = shapely.multipolygons(polygons_of(shapely.buffer(dry[met], -LAND_SHORE, quad_segs=2)))
    shapely.prepare(inland)
    crossings = int(shapely.intersects(inland, lines).sum())
    if not crossings or shapely.contains_xy(inland, *plane.project(sample).T).mean() > 1 - _AT_SEA:
        return ()
    return (
        f"the fixes are nearly all at sea, but the path crosses land in {count(crossings, 'step')}; "
        "for an animal that cannot, give --barrier land",
    )
