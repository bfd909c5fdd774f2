"""Which files each kind of result becomes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data import InputError
from ..data._result import Result
from . import _geojson
from ._write import write_netcdf, write_table

if TYPE_CHECKING:
    from ..paths import Paths

TABLE_SUFFIXES = (".csv", ".csv.gz", ".txt", ".parquet")
PATH_SUFFIXES = (*TABLE_SUFFIXES, ".nc", ".geojson")


def check_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> None:
    if not str(path).lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")


def save(result: object, path: str | os.PathLike[str]) -> None:
    # By name, so that saving one family's result imports no other.
    writers: dict[str, Callable[[Any, str | os.PathLike[str]], None]] = {"Paths": save_paths}
    writers.get(type(result).__name__, _table)(result, path)


def _table(result: Result, path: str | os.PathLike[str]) -> None:
    check_suffix(path, TABLE_SUFFIXES)
    write_table(result.to_frame(), path)


def save_paths(result: "Paths", path: str | os.PathLike[str], *, velocity: bool = False) -> None:
    check_suffix(path, PATH_SUFFIXES)
    suffix = Path(path).suffix.lower()
    if suffix == ".nc":
        write_netcdf(result.to_xarray(), path)
    elif suffix == ".geojson":
        shapes = (_geojson.line(one.position, geographic=one.plane.geographic) for one in result)
        _geojson.write_features(zip(shapes, (one.summary() for one in result), strict=True), path)
    else:
        crs = {one.id: one.plane.crs for one in result}
        write_table(
            result.to_frame(velocity=velocity),
            path,
            {"crs_of_x_y": crs, "unit": result[0].plane.unit},
        )
