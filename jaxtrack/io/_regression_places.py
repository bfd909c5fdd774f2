"""Where and when a regression's rows are: polygons in place of coordinates, and periods."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd

from ..data import InputError
from . import _tables
from ._options import ReadOptions
from ._shapes import Shapes, read_shapes, shapes_of
from ._tables import Blob, Column, Layer, Sheet, Source, open_sheet, words
from ._tracks import FORMATS

_WORDS_OF_TIME = {"year", "yr", "date", "period", "time", "month", "week", "season", "timestamp"}
_YEAR_OR_DATE = re.compile(r"(19|20)\d\d(\.0)?|\d{4}-\d\d(-\d\d.*)?|\d\d?[/.-]\d\d?[/.-]\d{4}.*")
_DATE = re.compile(r"\d+[/.-]\w+[/.-]\d+([T ].*)?")


@contextmanager
def open_with_polygons(
    source: Source, options: ReadOptions, spellings: Mapping[str, str]
) -> Iterator[tuple[Sheet, Shapes | None]]:
    """Any table, and if it is the attributes of polygons, those."""
    import shapely

    found: list[Shapes] = []

    def attributes(layer: Layer | None) -> Sheet | None:
        if (
            layer is None
            or layer.geometry is None
            or 2 not in shapely.get_dimensions(layer.geometry)
        ):
            return None
        found.append(shapes_of(layer, options, "polygon"))
        return layer.table

    def polygon_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
        if _tables.is_json(blob) and 'Polygon"' not in blob.opening(2**16):
            return None
        return attributes(_tables.layer_of(blob, options, "Point"))

    if isinstance(source, pd.DataFrame) and (sheet := attributes(_tables.frame_layer(source))):
        yield sheet, found[0]
        return
    with open_sheet(source, options, spellings, (*FORMATS, polygon_sheet)) as sheet:
        yield sheet, found[0] if found else None


def read_areas(areas: Source, area_id: str, options: ReadOptions) -> tuple[Shapes, str, str]:
    """The polygons, and the names of the joining column in the table and in them."""
    ours, _, theirs = (name.strip() for name in area_id.partition("="))
    own = ReadOptions(crs=options.crs, max_bytes=options.max_bytes)
    return read_shapes(areas, own, kind="polygon"), ours, theirs or ours


def joined(column: Column, shapes: Shapes, name: str) -> np.ndarray:
    """For each row, the number of the polygon that it names; -1 where it names none."""
    codes, ids = _tables.labels(column)
    found = shapes.match(ids, name)[codes]
    unknown = (found < 0) & (np.array(ids, object) != "")[codes]
    example = shapes.column(name).iloc[0]
    column.refuse(unknown, f"is not in the column {name!r} of {shapes.source}, such as {example!r}")
    return found


def periods(column: Column, options: ReadOptions) -> np.ndarray:
    """Numbers, dates, or else names such as 1974-78, whichever the column holds."""
    values = _tables.numbers_or_text(column)
    if values is None:
        raise InputError(f"{column.source}: the column {column.name!r} holds no times")
    given = values[pd.notna(values)]
    if values.dtype == object and len(given):
        if _DATE.fullmatch(_tables.typical(list(given[:400]))):
            return _tables.stamps(column, None, options).wall
        if np.mean([text.isdecimal() for text in given[:400]]) > 0.5:
            return _tables.numbers(column)  # which names the cell that is not a number
    return values


def columns_of_time(sheet: Sheet, used: set[int]) -> tuple[str, ...]:
    """The other columns whose name or first values suggest years or dates."""
    found = []
    for i, name in enumerate(sheet.names[:200]):
        if i not in used and (cells := sheet.sample(i)):
            is_named = _WORDS_OF_TIME & set(words(name))
            if is_named or all(map(_YEAR_OR_DATE.fullmatch, cells)):
                found.append(name)
    return tuple(found)
