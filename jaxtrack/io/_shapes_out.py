"""Results, put back onto the shapes that they are about."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data import InputError, PathName, Plane
from ._output import (
    FORMAT_VERSION,
    area_geometry,
    check_suffix,
    replacing,
    shape_geometry,
    to_json,
    write_features,
)
from ._shapes import Shapes

SHAPE_SUFFIXES = (".gpkg", ".geojson", ".parquet")


def write_shapes(shapes: Shapes, table: pd.DataFrame, path: PathName) -> None:
    """Write the shapes with their own attributes, and then the `table`, which has a row for each.

    A GeoPackage or GeoParquet keeps the shapes' coordinate system. GeoJSON is in WGS84, if they
    can be placed. An attribute that has the name of one of the table's columns gets `_input`.
    """
    check_suffix(path, SHAPE_SUFFIXES)
    if len(table) != len(shapes):
        raise ValueError(f"the table has {len(table)} rows for {len(shapes)} shapes")
    # A GeoPackage ignores letter case, and keeps `fid` for its own numbering.
    taken = {str(name).lower() for name in table.columns} | {"geometry", "fid"}
    own = shapes.attributes.rename(columns=lambda n: f"{n}_input" if n.lower() in taken else n)
    frame = pd.concat([own, table.reset_index(drop=True)], axis=1)
    writers = {".geojson": _write_geojson, ".gpkg": _write_geopackage, ".parquet": _write_parquet}
    writers[Path(path).suffix.lower()](shapes, frame, Path(path))


def _write_geojson(shapes: Shapes, frame: pd.DataFrame, path: Path) -> None:
    import shapely

    geometry = shapes.to(4326) if shapes.geographic else shapes.geometry
    found = [shape_geometry(shape, geographic=shapes.geographic) for shape in geometry]
    if shapes.crs is not None and shapes.crs.is_projected:  # a polygon may cross the 180° meridian
        west, _, east, _ = shapely.bounds(geometry).T
        for row in np.flatnonzero((east - west > 180) & (shapely.get_dimensions(geometry) == 2)):
            one = shapes.take(np.array([row]))
            plane = Plane.around(one.centres(), geographic=True)
            found[row] = area_geometry(one.on(plane)[0], plane)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    facts = (dict(zip(frame.columns, row, strict=True)) for row in cells)
    write_features(zip(found, facts, strict=True), path)


def _with_wkb(shapes: Shapes, frame: pd.DataFrame) -> pa.Table:
    import shapely

    present = [None if shape.is_empty else shape for shape in shapes.geometry]
    columns = {str(name): pa.array(values, from_pandas=True) for name, values in frame.items()}
    return pa.table(columns | {"geometry": pa.array(shapely.to_wkb(present), pa.binary())})


def _write_parquet(shapes: Shapes, frame: pd.DataFrame, path: Path) -> None:
    import pyarrow.parquet

    crs = shapes.crs and shapes.crs.to_json_dict()
    about = {"encoding": "WKB", "geometry_types": _types(shapes), "crs": crs}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": about}}
    stated = {"geo": json.dumps(geo), "jaxtrack": to_json({"format_version": FORMAT_VERSION})}
    with replacing(path) as temporary:
        table = _with_wkb(shapes, frame).replace_schema_metadata(stated)
        pyarrow.parquet.write_table(table, temporary)


def _write_geopackage(shapes: Shapes, frame: pd.DataFrame, path: Path) -> None:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f'{path}: a GeoPackage needs pip install "jaxtrack[gis]"') from None

    types, memory = _types(shapes), io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that planar shapes have no coordinate system
        pyogrio.write_arrow(
            _with_wkb(shapes, frame),
            memory,
            layer=path.stem,
            driver="GPKG",
            geometry_name="geometry",
            geometry_type=types[0] if len(types) == 1 else "Unknown",
            crs=shapes.crs and shapes.crs.to_wkt(),
            dataset_metadata={"format_version": str(FORMAT_VERSION)},
        )
    with replacing(path) as temporary:
        temporary.write_bytes(memory.getvalue())


def _types(shapes: Shapes) -> list[str]:
    return sorted({shape.geom_type for shape in shapes.geometry if not shape.is_empty})
