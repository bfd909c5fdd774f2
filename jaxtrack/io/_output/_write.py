"""Write standard files, so that a reader never sees half of one."""

import csv
import io
import json
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...data import InputError, PathName, doing
from ._placing import GEOPARQUET, has_points, with_conventions, with_geometry

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
"""Of every stored format. It stands in each file that has a place for metadata."""

TABLE_SUFFIXES = (".csv", ".csv.gz", ".txt", ".parquet")
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def check_suffix(path: PathName, suffixes: tuple[str, ...]) -> None:
    if not str(path).lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")


@contextmanager
def replacing(path: PathName) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with doing(f"writing {target.name}"):
                yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def clear_partial(folder: Path) -> None:
    """Remove what `replacing` and `filling` left under `folder` when their process was killed."""
    for path in list(folder.rglob(".*.partial*")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def filling(folder: PathName, names: Iterable[str]) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` if the block succeeds.

    Any of `names` that the block does not write is then removed, as left by an earlier run.
    """
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", ".", folder) as scratch:
            yield Path(scratch)
            stale = [name for name in names if not Path(scratch, name).exists()]
            for file in Path(scratch).iterdir():
                file.replace(Path(folder, file.name))
            for name in stale:
                Path(folder, name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written as a folder: {error.strerror or error}"
        ) from None


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    formula = re.match(r"\s*[-=+@]|[\t\r]", text) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", text)
    return "'" + text if formula else text


def _for_csv(values: pa.ChunkedArray) -> tuple[pa.Array | pa.ChunkedArray, bool]:
    """The column as it is written, and whether it needs quotes."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        ticks = values.cast(pa.timestamp("ns", kind.tz)).cast(pa.int64()).fill_null(0).to_numpy()
        unit = next(unit for unit, size in _NANOSECONDS.items() if not (ticks % size).any())
        utc = kind.tz in (None, "UTC")
        text = values.cast(pa.timestamp(unit, None if utc else kind.tz)).cast(pa.string())
        text = pc.replace_substring(text, " ", "T")
        if not utc:
            return pc.replace_substring_regex(text, r"([-+]\d\d)(\d\d)$", r"\1:\2"), False
        return pc.binary_join_element_wise(text, "Z" if kind.tz else "", ""), False
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind):
        encoded = values.cast(pa.string()).combine_chunks().dictionary_encode()
        distinct = [inert(text) for text in encoded.dictionary.to_pylist()]
        quoted = any(re.search('[",;\r\n\t]', text) for text in distinct)
        return pa.array(distinct, pa.string()).take(encoded.indices), quoted
    return values, False


def write_table(
    frames: pd.DataFrame | Iterable[pd.DataFrame],
    path: PathName,
    metadata: Mapping[str, object] | None = None,
) -> None:
    """Write one frame, or many with the same columns, as Parquet or as CSV, gzipped if .gz.

    Parquet with `lon` and `lat` is GeoParquet.
    """
    tables = (
        pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        for frame in ([frames] if isinstance(frames, pd.DataFrame) else frames)
    )
    with replacing(path) as temporary:
        if temporary.suffix.lower() == ".parquet":
            _write_parquet(tables, temporary, metadata or {})
            return
        with pa.output_stream(str(temporary)) as stream:
            for i, table in enumerate(tables):
                if i == 0:
                    header = io.StringIO()
                    csv.writer(header, lineterminator="\n").writerow(map(inert, table.column_names))
                    stream.write(header.getvalue().encode())
                columns, quoted = zip(*map(_for_csv, table.columns), strict=True)
                style = "needed" if any(quoted) else "none"
                options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=style)
                pyarrow.csv.write_csv(pa.table(list(columns), table.column_names), stream, options)


def save_table(frame: pd.DataFrame, path: PathName) -> None:
    """`write_table`, for a name that a user chose."""
    check_suffix(path, TABLE_SUFFIXES)
    write_table(frame, path)


def _write_parquet(tables: Iterator[pa.Table], path: Path, metadata: Mapping[str, object]) -> None:
    import pyarrow.parquet

    first = next(tables)
    stated = {"jaxtrack": to_json({"format_version": FORMAT_VERSION, **metadata})}
    if has_points(first):
        first, tables = with_geometry(first), map(with_geometry, tables)
        stated["geo"] = to_json(GEOPARQUET)
    schema = first.schema.with_metadata({**first.schema.metadata, **stated})
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def write_netcdf(dataset: "xr.Dataset", path: PathName) -> None:
    with replacing(path) as temporary:
        dataset = with_conventions(dataset).assign_attrs(format_version=FORMAT_VERSION)
        # HDF5 crashes the process if a write fails, as on a full disk, so it writes to memory.
        temporary.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def write_text(text: str, path: PathName) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_figure(figure: "Figure", path: PathName) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def to_json(value: object) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN becomes null."""

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {str(key): plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not np.isfinite(item) else item

    return json.dumps(plain(value), allow_nan=False, default=str)
