"""A table's geometry as two columns of coordinates."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyproj

from ...data import InputError, warn
from .._options import ReadOptions
from ._names import key
from ._sheet import MemorySheet

Crs: TypeAlias = str | pyproj.CRS | None


class Layer(NamedTuple):
    """A vector file's attributes, its (N,) shapely geometries if it has any, and their system."""

    table: MemorySheet
    geometry: np.ndarray | None
    crs: Crs


def with_points(table: MemorySheet, xy: np.ndarray, crs: Crs, options: ReadOptions) -> MemorySheet:
    """The table and its (N, 2) points, as lon and lat if `crs` places them, and else as x and y.

    They replace any columns of those names. A `crs` in the options overrules the file's.
    """
    stated = None if options.crs else stated_system(table.source, crs, xy)
    if stated is not None:
        placed = pyproj.Transformer.from_crs(stated, 4326, always_xy=True).transform(*xy.T)
        lost = np.isfinite(xy).all(axis=1) & ~np.isfinite(placed).all(axis=0)
        if lost.any():
            raise InputError(
                f"{table.source}, {table.place(int(np.argmax(lost)))}: the point is outside "
                f"{stated.name}; if that is not its coordinate system, set --crs"
            )
        xy = np.where(np.isnan(xy), np.nan, np.column_stack(placed))
    added = ("x", "y") if stated is None else ("lon", "lat")
    kept = [i for i, name in enumerate(table.names) if key(name) not in added]

    def extended(load: Callable[[int], pa.Array]) -> Callable[[int], pa.Array]:
        return lambda i: load(kept[i]) if i < len(kept) else pa.array(xy[:, i - len(kept)])

    names = [*(table.names[i] for i in kept), *added]
    sheet = MemorySheet(
        table.source,
        table.format,
        names,
        extended(table.load),
        table.place,
        extended(table.load_head),
    )
    sheet.points = len(kept), len(kept) + 1
    if stated is not None:
        sheet.crs = ":".join(stated.to_authority(min_confidence=100) or [stated.name])
    return sheet


def stated_system(source: str, crs: Crs, xy: np.ndarray) -> pyproj.CRS | None:
    """The stated system, unless it cannot place these points on the Earth."""
    if crs is None:
        return None
    try:
        system = pyproj.CRS(crs)
        if not system.is_engineering:
            pyproj.Transformer.from_crs(system, 4326)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{source}: its coordinate system, {str(crs)[:60]!r}, is unknown; set --crs"
        ) from None
    if system.is_engineering:
        return None
    located = xy[np.isfinite(xy).all(axis=1)]
    beyond = (np.abs(located) > [360, 180]).any(axis=1)
    if system.is_geographic and beyond.sum() > len(located) / 2:
        warn(
            f"{source}: the coordinates are too large for degrees, so they are read as planar; "
            "set --crs to place them"
        )
        return None
    return system


def coordinates(table: MemorySheet, shapes: np.ndarray) -> np.ndarray:
    """(N, 2) from shapely points, NaN where there is none."""
    import shapely

    counts = shapely.get_num_coordinates(shapes)
    if (counts > 1).any():
        row = int(np.argmax(counts > 1))
        raise InputError(
            f"{table.source}, {table.place(row)}: the geometry is not a point, "
            f"but a {shapes[row].geom_type}"
        )
    xy = np.full((len(shapes), 2), np.nan)
    xy[counts == 1] = shapely.get_coordinates(shapes)
    return xy


def from_wkb(table: MemorySheet, values: pa.ChunkedArray) -> np.ndarray:
    """(N,) shapely geometries from a column of well-known binary."""
    import shapely

    try:
        return shapely.from_wkb(values.to_numpy(zero_copy_only=False))
    except (shapely.errors.ShapelyError, TypeError, NotImplementedError) as error:
        raise InputError(f"{table.source}: the geometry is damaged ({error})") from None
