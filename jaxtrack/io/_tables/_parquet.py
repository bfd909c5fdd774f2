"""Parquet and GeoParquet."""

import io
import json
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data import InputError
from .._options import ReadOptions
from ._bytes import Blob, too_large
from ._points import Layer, coordinates, from_wkb, with_points
from ._sheet import SAMPLE_ROWS, MemorySheet, Sheet


class _Geometry(NamedTuple):
    """What GeoParquet's metadata says of its primary column."""

    column: int
    kinds: list[str]
    encoding: str
    crs: str | None


def parquet_sheet(blob: Blob, options: ReadOptions) -> Sheet:
    table, metadata = _open(blob, options)
    # Our own tables hold their points as lon and lat too, which are quicker to read.
    if b"geo" not in metadata or (b"jaxtrack" in metadata and {"lon", "lat"} <= set(table.names)):
        return table
    about = _geometry(table, metadata[b"geo"])
    if not all("Point" in kind for kind in about.kinds):
        return table
    table.format = "GeoParquet"
    if about.encoding == "point":
        xy = _native_points(table.load(about.column))
    else:
        xy = coordinates(table, from_wkb(table, table.load(about.column)))
    return with_points(table, xy, about.crs, options)


def parquet_layer(blob: Blob, options: ReadOptions) -> Layer | None:
    """None unless it is GeoParquet."""
    import shapely

    if blob.head(4) != b"PAR1":
        return None
    whole, metadata = _open(blob, options)
    if b"geo" not in metadata:
        return None
    about = _geometry(whole, metadata[b"geo"])
    others = [i for i in range(len(whole.names)) if i != about.column]
    names, values = [whole.names[i] for i in others], whole.load(about.column)
    table = MemorySheet(blob.name, "GeoParquet", names, lambda i: whole.load(others[i]))
    if about.encoding == "point":
        return Layer(table, shapely.points(_native_points(values)), about.crs)
    if about.encoding != "WKB":
        raise InputError(f"{blob.name}: its geometry is {about.encoding!r}; save it as WKB")
    return Layer(table, from_wkb(table, values), about.crs)


def _native_points(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.column_stack([pc.struct_field(values, axis).to_numpy() for axis in "xy"])


def _open(blob: Blob, options: ReadOptions) -> tuple[MemorySheet, dict[bytes, bytes]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(blob.path or io.BytesIO(blob.head(-1)))
    names = file.schema_arrow.names
    # A run of equal values packs to nothing, so go by the size in memory.
    if file.metadata.num_rows * min(len(names), 8) * 8 > options.max_bytes:
        too_large(blob.name, "it unpacks to", options.max_bytes)

    @cache
    def head() -> pa.RecordBatch | pa.Table:
        return next(file.iter_batches(SAMPLE_ROWS), file.schema_arrow.empty_table())

    table = MemorySheet(
        blob.name,
        "Parquet",
        names,
        lambda i: file.read([names[i]]).column(0),
        load_head=lambda i: head().column(i),
    )
    return table, file.schema_arrow.metadata or {}


def _geometry(table: MemorySheet, metadata: bytes) -> _Geometry:
    try:
        geo = json.loads(metadata)
        about = geo["columns"][geo["primary_column"]]
        crs = about.get("crs", "OGC:CRS84")  # the standard's default; null says that it is unknown
        return _Geometry(
            table.names.index(geo["primary_column"]),
            [str(kind) for kind in about.get("geometry_types", [])],
            about["encoding"],
            json.dumps(crs) if isinstance(crs, dict) else crs,
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{table.source}: its GeoParquet metadata is damaged") from None
