"""GeoJSON that follows RFC 7946, with shapes cut at the 180° meridian."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...data import PathName, Plane, warn
from ._write import FORMAT_VERSION, to_json, write_text

if TYPE_CHECKING:
    import shapely

_GRID = 1e-9  # degrees; rounding to a grid is what makes an overlay certain to succeed

Geometry: TypeAlias = Mapping[str, object]
"""A GeoJSON geometry: its type and coordinates."""


class _Planar(dict[str, object]):
    """A geometry that is not in WGS84, as the standard and every GIS will take it to be."""


def line_geometry(position: np.ndarray, *, geographic: bool) -> Geometry:
    """A path's geometry."""
    kind = dict if geographic else _Planar
    if len(position) == 1:
        return kind(type="Point", coordinates=position[0])
    jumps = np.flatnonzero(geographic & (np.abs(np.diff(position[:, 0])) > 180))
    pieces = np.split(position, jumps + 1)
    for i, row in enumerate(jumps):
        (lon, lat), (next_lon, next_lat) = position[row : row + 2]
        edge = np.copysign(180, lon)
        width = next_lon + 2 * edge - lon
        crossing = lat + (next_lat - lat) * ((edge - lon) / width if width else 0)
        pieces[i] = np.vstack([pieces[i], [edge, crossing]])
        pieces[i + 1] = np.vstack([[-edge, crossing], pieces[i + 1]])
    return kind(type="MultiLineString", coordinates=pieces)


def shape_geometry(shape: "shapely.Geometry", *, geographic: bool) -> Geometry | None:
    """The geometry of a shape that is already in degrees, or is planar. An empty one has none."""
    import shapely

    if shape.is_empty:
        return None
    geometry = shapely.geometry.mapping(shapely.orient_polygons(shape))
    return geometry if geographic else _Planar(geometry)


def area_geometry(shape: "shapely.Geometry", plane: Plane) -> Geometry:
    """The geometry of a region on the plane: always a valid multipolygon."""
    import shapely

    region = plane.outline(shape)
    if plane.geographic and not region.is_empty:
        placed = shapely.transform(region, plane.unproject)
        west, _, east, _ = placed.bounds
        plain = east - west < 180 and placed.is_valid
        region = placed if plain else _cut_at_the_meridian(region, plane)
    geometry = shapely.geometry.mapping(shapely.orient_polygons(region))
    return geometry if plane.geographic else _Planar(geometry)


def _cut_at_the_meridian(region: "shapely.MultiPolygon", plane: Plane) -> "shapely.MultiPolygon":
    import shapely

    pieces = []
    for polygon in region.geoms:
        outer, *holes = (_inside(ring, plane) for ring in shapely.get_rings(polygon))
        pieces.append(shapely.difference(outer, _united(holes), grid_size=_GRID))
    return _united(pieces)


def _inside(ring: "shapely.LinearRing", plane: Plane) -> "shapely.MultiPolygon":
    """What a ring on the plane encloses, in longitudes from -180° to 180°."""
    import shapely
    from shapely.affinity import translate

    flat = np.array(ring.coords)
    lon, lat = plane.unproject(flat).T
    points = np.column_stack([np.unwrap(lon, period=360), lat])
    north, south = shapely.contains_xy(shapely.Polygon(flat), plane.poles())
    round_a_pole = abs(points[-1, 0] - points[0, 0]) > 180
    if round_a_pole:
        pole = np.copysign(90, lat.mean() if north == south else int(north) - int(south))
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    unrolled = shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    world = shapely.box(-180, -90, 180, 90)
    turns = (translate(unrolled, turn) for turn in (-720, -360, 0, 360, 720))
    inside = _united([shapely.intersection(turn, world, grid_size=_GRID) for turn in turns])
    if north and south and not round_a_pole:  # the ring is then the edge of a hole in the world
        return _united([shapely.difference(world, inside, grid_size=_GRID)])
    return inside


def _united(shapes: "list[shapely.Geometry]") -> "shapely.MultiPolygon":
    """The union of the shapes' polygons, without their lines and points."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    return shapely.MultiPolygon(
        list(shapely.get_parts(shapely.union_all(polygons, grid_size=_GRID)))
    )


def write_features(
    features: Iterable[tuple[Geometry | None, Mapping[str, object]]], path: PathName
) -> None:
    """Write pairs of geometry and properties."""
    items = [
        {"type": "Feature", "geometry": shape, "properties": json.loads(to_json(facts))}
        for shape, facts in features
    ]
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": items}
    try:  # `to_json` looks at every coordinate, which is needed only if one is not finite
        text = json.dumps(collection, allow_nan=False, default=lambda array: array.tolist())
    except ValueError:
        text = to_json(collection)
    write_text(text, path)
    if any(isinstance(item["geometry"], _Planar) for item in items):
        warn(
            f"{Path(path).name} is in the fixes' own x and y, and not in WGS84 as a GIS expects; "
            "--crs, such as EPSG:32632, makes it so"
        )
