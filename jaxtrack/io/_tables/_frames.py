"""A DataFrame or a GeoDataFrame as a sheet."""

import pandas as pd
import pyarrow as pa

from .._options import ReadOptions
from ._points import Layer, coordinates, with_points
from ._sheet import SAMPLE_ROWS, MemorySheet, Sheet, as_text


def frame_sheet(frame: pd.DataFrame, options: ReadOptions) -> Sheet:
    table, geometry, crs = frame_layer(frame)
    if geometry is None:
        return table
    return with_points(table, coordinates(table, geometry), crs, options)


def frame_layer(frame: pd.DataFrame) -> Layer:
    if not hasattr(type(frame), "geometry"):
        return Layer(_plain_sheet(frame, "DataFrame"), None, None)
    shapes = frame.geometry
    table = _plain_sheet(pd.DataFrame(frame.drop(columns=shapes.name)), "GeoDataFrame")
    return Layer(table, shapes.to_numpy(), shapes.crs)


def _plain_sheet(frame: pd.DataFrame, kind: str) -> MemorySheet:
    """An index that has a name, or holds times, counts as a column."""
    labels = frame.index
    if isinstance(labels, pd.DatetimeIndex) and labels.name is None:
        frame = frame.rename_axis("timestamp")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return MemorySheet(
        f"the {kind}",
        kind,
        list(map(str, frame.columns)),
        lambda index: as_array(frame.iloc[:, index]),
        lambda row: f"row {labels[row]}",
        lambda index: as_array(frame.iloc[:SAMPLE_ROWS, index]),
    )


def as_array(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return as_text(column.astype(object).where(column.notna(), None).tolist())
