"""Rasters that change in time: a netCDF time axis, dated bands, or files with dates in their names."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..data import InputError, PathName, Plane
from ._raster_files import raster_file, raster_files
from ._rasters import open_raster

_YEAR = r"(?<!\d)((?:19|20)\d\d)"
# Each way to write a date, with the span that it names. A map stands for the middle of its span.
_SPELLINGS = (
    (_YEAR + r"[-_.]?(\d\d)[-_.]?(\d\d)[T_ ](\d\d)[-_:.]?(\d\d)", "%Y%m%d%H%M", "min"),
    (_YEAR + r"[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", "%Y%m%d", "D"),
    (_YEAR + r"[-_.]?(\d\d\d)(?!\d)", "%Y%j", "D"),
    (_YEAR + r"[-_.]?(\d\d)(?!\d)", "%Y%m", "M"),
    (_YEAR + r"(?!\d)", "%Y", "Y"),
)


def dated_layers(source: PathName) -> tuple[np.ndarray, list[PathName]] | None:
    """Its increasing dates in UTC, and each one's source for `open_raster`; or None if it is one map."""
    (path, layer), files = raster_file(source), raster_files(source)
    layers: list[PathName]
    if files != [path]:
        layers = [f"{file}:{layer}" if layer else file for file in files]
        if len(files) < 2:
            raise InputError(f"{source}: only {files[0].name} has such a name; name it in full")
        if (dates := _dates_in([file.name for file in files])) is None:
            raise InputError(
                f"{source}: each of these files needs its own date in its name, such as 2021-06-30, "
                f"2021181 or 2021-06; the first is {files[0].name}"
            )
    elif not path.is_file() or layer.rpartition(",")[2].isdecimal():
        return None
    else:
        dates, prefix = _own_dates(path, layer)
        if dates is None:
            return None
        layers = [f"{path}:{prefix}{band}" for band in range(1, len(dates) + 1)]
    order = np.argsort(dates)
    return dates[order], [layers[i] for i in order]


def nearest_dates(dates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The index of each time's nearest date, or -1 if that is further than dates usually lie apart."""
    gaps = np.diff(dates)
    index = np.searchsorted(dates[:-1] + gaps / 2, time, "right")
    return np.where(np.abs(time - dates[index]) <= np.median(gaps), index, -1)


def _dates_in(names: list[str]) -> np.ndarray | None:
    """By the first spelling that gives each name a date of its own."""
    for pattern, form, span in _SPELLINGS:
        found = [re.search(pattern, name) for name in names]
        texts = ["".join(each.groups()) if each else "" for each in found]
        dates = pd.to_datetime(texts, format=form, errors="coerce")
        if dates.notna().all() and dates.is_unique:
            periods = dates.to_period(span)
            starts, ends = periods.start_time, (periods + 1).start_time
            return np.asarray(starts + (ends - starts) / 2, "datetime64[ns]")
    return None


def _own_dates(path: Path, name: str) -> tuple[np.ndarray | None, str]:
    """Those of one file's bands, and what comes before a band's number in its source."""
    import xarray as xr

    with open_raster(f"{path}:{name},1" if name else f"{path}:1", Plane()) as raster:
        bands, name = raster.band_names, raster.variable
    if len(bands) < 2 or not name:
        return _dates_in(bands) if len(bands) > 1 else None, ""
    try:
        with xr.open_dataset(path) as file:
            axes = [file[axis] for axis in file[name].dims if file.sizes[axis] == len(bands)]
            stamps = [axis.to_numpy() for axis in axes if axis.dtype.kind in "MO"]
            dates = (
                np.array([str(each) for each in stamps[0]], "datetime64[ns]") if stamps else None
            )
    except (ValueError, KeyError) as error:
        raise InputError(f"{path}: its times cannot be read: {error}") from None
    if dates is not None and len(np.unique(dates)) < len(dates):
        raise InputError(f"{path}: two of its maps have the same time")
    return dates, f"{name},"
