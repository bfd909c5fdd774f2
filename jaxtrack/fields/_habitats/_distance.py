"""The distance to the nearest point, line or polygon of a vector file, on a grid."""

import numpy as np
import pyproj

from ...data import Cells, InputError, PathName
from ...io import read_shapes
from .._steps import Walk

_MOST_CELLS = 2**20
_MOST_VERTICES = 2_000_000
_PER_STEP = 8  # cells to the usual step, if there is room for so many


def distances_to(
    source: PathName, walk: Walk, margin: float, step: float, crs: str | None
) -> tuple[np.ndarray, Cells, str | None]:
    """(rows, columns) in the plane's unit and zero inside a polygon, their cells, and their system.

    Planar fixes are taken to be in `crs`, that of the rasters, or else in the file's own system.
    """
    import shapely
    from rasterio import features
    from scipy.spatial import KDTree

    shapes = read_shapes(source)
    low, high = walk.xy.min(axis=0) - margin, walk.xy.max(axis=0) + margin
    if walk.plane.geographic and not shapes.geographic:
        raise InputError(f"{source}: it states no coordinate system, and the fixes are in degrees")
    if crs is not None and shapes.geographic:
        geometry = shapes.to(crs)
    elif shapes.crs is not None and shapes.crs.is_geographic:
        raise InputError(f"{source}: it is in degrees, and the fixes are planar; give their --crs")
    else:
        geometry = shapes.geometry
        crs = crs or (None if shapes.crs is None else pyproj.CRS(shapes.crs).to_wkt())
    parts = shapely.get_parts(shapely.get_parts(geometry[~shapely.is_empty(geometry)]))

    # No place in the window is further from its nearest feature than this, so the rest can go.
    window, diagonal = shapely.box(*low, *high), float(np.hypot(*(high - low)))
    gap = shapely.distance(parts, window).min()
    if gap > 100 * diagonal:
        raise InputError(
            f"{source}: its nearest feature is {gap:,.0f} from the fixes, which span {diagonal:,.0f}; "
            "they must be in another coordinate system, so give --crs"
        )
    reach = 1.01 * (gap + diagonal)
    parts = shapely.get_parts(shapely.intersection(parts, shapely.box(*low - reach, *high + reach)))
    parts = parts[~shapely.is_empty(parts)]

    size = max(step / _PER_STEP, np.sqrt(np.prod(high - low) / _MOST_CELLS))
    cells = Cells.over(low, high, size)
    spacing = max(size / 4, shapely.length(parts).sum() / _MOST_VERTICES)
    vertices = shapely.get_coordinates(shapely.segmentize(parts, spacing))
    tree = KDTree(vertices, leafsize=64, compact_nodes=False, balanced_tree=False)
    values = tree.query(cells.centres())[0].astype(np.float32)
    if len(polygons := parts[shapely.get_dimensions(parts) == 2]):
        values[features.geometry_mask(polygons, values.shape, cells.transform, invert=True)] = 0
    if not values.any():
        raise InputError(f"{source}: its polygons cover all the ground round the tracks")
    return values, cells, crs
