"""GeoJSON's shapes, its points and timed lines, and plain JSON records."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data import InputError, count, warn
from .._options import ReadOptions
from ._bytes import Blob
from ._frames import as_array
from ._json import is_json, json_items, records_key
from ._points import Layer, with_points
from ._sheet import MemorySheet, Sheet, as_text

_MOST_COLUMNS = 2_000
_LINE_TIMES = ("coordTimes", "times", "timestamps", "time")


class Records:
    """Rows that each name their own columns."""

    def __init__(self, source: str) -> None:
        self._source, self._count = source, 0
        self._columns: dict[str, tuple[list[int], list[object]]] = {}

    def add(self, record: Mapping[str, object]) -> None:
        for name, value in record.items():
            if value is not None and not isinstance(value, list | dict):
                rows, cells = self._columns.setdefault(name, ([], []))
                rows.append(self._count)
                cells.append(value)
        self._count += 1
        if len(self._columns) > _MOST_COLUMNS:
            raise InputError(f"{self._source}: it has more than {_MOST_COLUMNS:,} columns")

    def sheet(self, format: str, places: Sequence[int], noun: str) -> MemorySheet:
        """`places` numbers the item that each row came from."""
        names = list(self._columns)

        def load(index: int) -> pa.Array:
            rows, cells = self._columns[names[index]]
            position = np.full(self._count, -1)
            position[rows] = np.arange(len(rows))
            return as_text(cells).take(pa.array(position, mask=position < 0))

        return MemorySheet(self._source, format, names, load, lambda row: f"{noun} {places[row]}")


def json_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    """A list of features or records: at the top, under a key, or one on each line."""
    if not is_json(blob):
        return None
    opening = blob.opening(2**16)
    holder = "features" if '"FeatureCollection"' in opening else records_key(blob, options)
    path = "item" if opening.startswith("[") else f"{holder}.item" if holder else ""
    records, numbers, points, untimed = Records(blob.name), [], [], 0
    for number, item in enumerate(json_items(blob, options, path), 1):
        if not isinstance(item, dict):
            raise InputError(f"{blob.name}, item {number}: this is no GeoJSON feature or record")
        if "geometry" not in item:
            records.add(item)
            numbers.append(number)
            continue
        try:
            rows = list(_rows(item))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{blob.name}, feature {number}: the geometry or its times are malformed ({error})"
            ) from None
        untimed += not rows
        for point, properties in rows:
            records.add(properties)
            points.append(point)
            numbers.append(number)
    if not numbers:
        raise InputError(f"{blob.name}: it holds no points, and no line with a time at each vertex")
    if untimed:
        warn(f"{blob.name}: left out {count(untimed, 'shape')}: not a point, nor a line with times")
    if not points:
        return records.sheet("JSON", numbers, "record")
    if len(points) < len(numbers):
        raise InputError(f"{blob.name}: some of its features have no member 'geometry'")
    table = records.sheet("GeoJSON", numbers, "feature")
    return with_points(table, np.array(points), _crs(blob, options), options)


def geojson_layer(blob: Blob, options: ReadOptions) -> Layer | None:
    """Features of any type: a collection, a list, one on each line, or one bare geometry."""
    import shapely

    if not is_json(blob):
        return None
    opening = blob.opening(2**16)
    is_collection = '"FeatureCollection"' in opening or '"features"' in opening
    path = "item" if opening.startswith("[") else "features.item" if is_collection else ""
    shapes, records = [], []
    for number, item in enumerate(json_items(blob, options, path), 1):
        if not (isinstance(item, dict) and item.keys() & {"geometry", "coordinates"}):
            return None
        try:
            shape = item.get("geometry", item)
            shapes.append(shapely.geometry.shape(shape) if shape else None)
            facts = ({"id": item["id"]} if "id" in item else {}) | (item.get("properties") or {})
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(
                f"{blob.name}, feature {number}: the geometry is malformed ({error})"
            ) from None
        records.append({k: v for k, v in facts.items() if not isinstance(v, list | dict)})
    if len(set().union(*records)) > _MOST_COLUMNS:
        raise InputError(f"{blob.name}: it has more than {_MOST_COLUMNS:,} columns")
    cells = pd.DataFrame(records, dtype=object)
    table = MemorySheet(
        blob.name,
        "GeoJSON",
        list(cells.columns),
        lambda i: as_array(cells.iloc[:, i]),
        lambda row: f"feature {row + 1}",
    )
    return Layer(table, np.array(shapes, object), _crs(blob, options))


def _rows(feature: dict[str, Any]) -> Iterator[tuple[tuple[float, float], Mapping[str, object]]]:
    """A point is one row, and a line has one for each vertex if it lists their times."""
    properties, shape = dict(feature.get("properties") or {}), feature["geometry"] or {}
    kind, vertices = shape.get("type"), shape.get("coordinates") or []
    if kind == "MultiPoint" and len(vertices) == 1:
        kind, vertices = "Point", vertices[0]
    if kind in (None, "Point"):
        yield _point(vertices), properties
        return
    lists = properties | dict(properties.get("coordinateProperties") or {})
    times = next((lists[name] for name in _LINE_TIMES if isinstance(lists.get(name), list)), None)
    if times is None or kind not in ("LineString", "MultiPoint", "MultiLineString"):
        return
    if kind == "MultiLineString":
        vertices = [vertex for line in vertices for vertex in line]
        if times and isinstance(times[0], list):
            times = [time for line in times for time in line]
    if len(times) != len(vertices):
        raise ValueError(f"{len(times)} times for {len(vertices)} vertices")
    for vertex, time in zip(vertices, times, strict=True):
        yield _point(vertex), properties | {"time": None, "timestamp": time}


def _point(vertex: list[float] | None) -> tuple[float, float]:
    if not vertex or vertex[0] is None or vertex[1] is None:
        return np.nan, np.nan
    if not isinstance(vertex, list):
        raise TypeError("the coordinates are not a list")
    return float(vertex[0]), float(vertex[1])


def _crs(blob: Blob, options: ReadOptions) -> str:
    """The standard has only WGS84, but GDAL still names any other system, as was once allowed."""
    for member in json_items(blob, options, "crs.properties"):
        if isinstance(member, dict) and member.keys() & {"name", "code"}:
            return str(member.get("name") or f"EPSG:{member.get('code')}")
    return "OGC:CRS84"
