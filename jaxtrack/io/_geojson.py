"""GeoJSON that follows RFC 7946, with shapes cut at the 180° meridian."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._write import FORMAT_VERSION, to_json, write_text


def line(position: np.ndarray, *, geographic: bool) -> dict[str, Any]:
    """A path's geometry."""
    if len(position) == 1:
        return {"type": "Point", "coordinates": position[0]}
    jumps = np.flatnonzero(geographic & (np.abs(np.diff(position[:, 0])) > 180))
    pieces = np.split(position, jumps + 1)
    for i, row in enumerate(jumps):
        (lon, lat), (next_lon, next_lat) = position[row : row + 2]
        edge = np.copysign(180, lon)
        width = next_lon + 2 * edge - lon
        crossing = lat + (next_lat - lat) * ((edge - lon) / width if width else 0)
        pieces[i] = np.vstack([pieces[i], [edge, crossing]])
        pieces[i + 1] = np.vstack([[-edge, crossing], pieces[i + 1]])
    return {"type": "MultiLineString", "coordinates": pieces}


def write_features(
    features: Iterable[tuple[Mapping[str, Any], Mapping[str, Any]]], path: str | os.PathLike[str]
) -> None:
    """Write pairs of geometry and properties."""
    items = [
        {"type": "Feature", "geometry": shape, "properties": facts} for shape, facts in features
    ]
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": items}
    write_text(to_json(collection), path)
