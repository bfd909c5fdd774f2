"""Open any source as a sheet, telling its format from its content."""

import glob
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from ...data import InputError, doing
from .._options import ReadOptions
from ._bytes import DAMAGE, Blob, is_paper, unpack
from ._delimited import DelimitedSheet
from ._excel import excel_sheet
from ._frames import frame_layer, frame_sheet
from ._geojson import geojson_layer, json_sheet
from ._gis import gis_layer, gis_sheet
from ._names import key
from ._parquet import parquet_layer, parquet_sheet
from ._points import Layer
from ._sheet import Sheet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Format: TypeAlias = Callable[[Blob, ReadOptions], Sheet | None]
"""Reads a file of its own format, and returns None for any other."""


@contextmanager
def open_sheet(
    source: Source,
    options: ReadOptions,
    spellings: Mapping[str, str],
    formats: Sequence[Format] = (),
    *,
    short_rows: bool = False,
) -> Iterator[Sheet]:
    """The `spellings` of each role's column mark the header row. Damage becomes an `InputError`.

    The caller's `formats` are tried before those of plain tables. With `short_rows`, lines of
    text are expected to leave out their last fields.
    """
    if isinstance(source, pd.DataFrame):
        yield frame_sheet(source, options)
        return
    names = [*" ".join(spellings.values()).split(), *options.columns.values()]
    known = frozenset(map(key, names)) - {""}
    with open_blob(source, options) as blob:
        sheet = _other_sheet(blob, options, known, formats)
        yield sheet or DelimitedSheet(blob, options, known, short_rows=short_rows)


@contextmanager
def open_layer(source: Source, options: ReadOptions, preferred: str) -> Iterator[Layer | None]:
    """The source's geometries and attributes, or None if it is no vector file.

    Among several layers, the one whose type has `preferred` in its name is taken.
    """
    if isinstance(source, pd.DataFrame):
        yield frame_layer(source)
        return
    with open_blob(source, options) as blob:
        yield layer_of(blob, options, preferred)


def layer_of(blob: Blob, options: ReadOptions, preferred: str) -> Layer | None:
    return (
        geojson_layer(blob, options)
        or gis_layer(blob, options, preferred)
        or parquet_layer(blob, options)
    )


def files_of(path: Path) -> list[Path]:
    """A file, or those of a folder or a pattern."""
    if os.path.isdir(path):  # noqa: PTH112 (unlike pathlib's, this never raises)
        names = glob.glob(os.path.join(glob.escape(str(path)), "*"))  # noqa: PTH118, PTH207
    else:
        names = [] if os.path.exists(path) else glob.glob(str(path))  # noqa: PTH110, PTH207
    # What matches nothing is passed on, so that reading it gives the cause.
    files = [file for file in map(Path, sorted(names)) if file.is_file()]
    return [file for file in files if not is_paper(file)] or files or [path]


@contextmanager
def open_blob(source: str | os.PathLike[str], options: ReadOptions) -> Iterator[Blob]:
    """A file's unpacked content. Damage that shows within the block becomes an `InputError`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")
    default = options.max_bytes == ReadOptions.max_bytes
    try:
        with doing(f"reading {Path(source).name}"):
            yield unpack(Path(source), options.max_bytes, options.sheet, default_limit=default)
    except (*DAMAGE, pa.ArrowException, NotImplementedError) as error:
        cause = getattr(error, "strerror", None) or f"it is cut short or damaged ({error})"
        raise InputError(f"{source}: cannot be read: {cause}") from None


def _other_sheet(
    blob: Blob, options: ReadOptions, known: frozenset[str], formats: Sequence[Format]
) -> Sheet | None:
    """The file as a sheet, unless it is delimited text."""
    for read in (*formats, json_sheet, gis_sheet):
        if sheet := read(blob, options):
            return sheet
    magic = blob.head(4)
    if magic == b"PAR1":
        return parquet_sheet(blob, options)
    if magic == b"PK\x03\x04" and blob.path:
        return excel_sheet(blob, options, known)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{blob.name}: an old or locked Excel file; save it as .xlsx or CSV")
    if blob.opening().startswith("<"):
        raise InputError(f"{blob.name}: this is XML or HTML, not a table")
    return None
