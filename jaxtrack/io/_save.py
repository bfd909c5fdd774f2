"""Which files each kind of result becomes."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data import InputError
from . import _geojson
from ._write import filling, write_netcdf, write_table

if TYPE_CHECKING:
    from ..paths import Paths

TABLE_SUFFIXES = (".csv", ".csv.gz", ".txt", ".parquet")
PATH_SUFFIXES = (*TABLE_SUFFIXES, ".nc", ".geojson")


def check_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> None:
    if not str(path).lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")


def folder_writer(kind: str) -> Any:
    """The module with the `FILES` and `write` of a result that is saved as a folder."""
    return importlib.import_module(f"._save_{kind.lower()}", __package__)


def save(result: Any, path: str | os.PathLike[str]) -> None:
    # By name, so that saving one family's result imports no other.
    kind = type(result).__name__
    if kind == "Paths":
        save_paths(result, path)
    elif kind in ("Activity", "Field", "Selection"):
        with filling(path) as scratch:
            folder_writer(kind).write(result, scratch)
            stale = [name for name in folder_writer(kind).FILES if not (scratch / name).exists()]
        for name in stale:  # of an earlier run with other options
            (Path(path) / name).unlink(missing_ok=True)
    elif Path(path).suffix.lower() == ".nc" and hasattr(result, "to_xarray"):
        write_netcdf(result.to_xarray(), path)
    else:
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
