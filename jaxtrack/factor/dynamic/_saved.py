"""A fit in a netCDF file, from which new counts are taken in.

Version 1 has the attribute `fit_version`, the settings as JSON in the attribute `settings`, the
recent `counts` by time, site and slot, and each other large array under its path, such as
`learnt.levels.coefficients`. The attribute `checksum` is the SHA-256 of the settings and the arrays.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data import Counts, InputError, PathName
from ...io import write_netcdf
from ._blocks import Variances
from ._conditional import Point
from ._design import Calendar, Recurring
from ._factors import Factors
from ._learning import Learnt
from ._levels import Levels
from ._regressors import Scales
from ._shares import Shares

VERSION = 1


@dataclass(frozen=True, eq=False)
class Fit:
    """Attributes:
    counts: The last two windows, as they were read.
    draws: The sampler's, by name, (chains, draws, ...).
    fitted: The last row that the sampler saw.
    calendar_ends: The last day whose holidays are known.
    """

    counts: Counts
    learnt: Learnt
    point: Point
    draws: Mapping[str, np.ndarray]
    fitted: np.datetime64
    calendar_ends: np.datetime64


_CLASSES = {
    cls.__name__: cls
    for cls in (
        Fit,
        Counts,
        Learnt,
        Point,
        Calendar,
        Recurring,
        Scales,
        Levels,
        Factors,
        Shares,
        Variances,
    )
}


def save_fit(fit: Fit, path: PathName) -> None:
    """Small arrays go in the settings, since each variable is slow to read."""
    import xarray as xr

    variables: dict[str, Any] = {}

    def described(value: Any, name: str) -> Any:
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = (
                [field.name for field in fields(value)] if is_dataclass(value) else value._fields
            )
            return {
                "class": type(value).__name__,
                "fields": {n: described(getattr(value, n), f"{name}.{n}") for n in names},
            }
        if isinstance(value, Mapping):
            return {
                "mapping": {key: described(part, f"{name}.{key}") for key, part in value.items()}
            }
        if isinstance(value, tuple):
            return [described(part, f"{name}.{i}") for i, part in enumerate(value)]
        if not isinstance(value, np.ndarray | np.generic):
            return value
        if value.dtype.kind in "Mmb" or value.size < 2000:
            plain = value.astype(np.int64) if value.dtype.kind in "Mm" else value
            return {
                "values": plain.ravel().tolist(),
                "type": str(value.dtype),
                "shape": value.shape,
            }
        name = name.removeprefix(".")
        variables[name] = [f"{name}_{axis}" for axis in range(value.ndim)], value
        return {"variable": name}

    settings, counts = described(fit, ""), fit.counts
    variables.pop("counts.values", None)
    settings["fields"]["counts"]["fields"]["values"] = {"variable": "counts"}
    variables["counts"] = ("time", "site", "slot"), counts.values
    text = json.dumps(settings)
    checksum = _checksum(text, {name: array for name, (_, array) in variables.items()})
    attributes = {"fit_version": VERSION, "settings": text, "checksum": checksum}
    write_netcdf(
        xr.Dataset(
            variables,
            {"time": counts.dates().astype("datetime64[s]"), "site": list(counts.sites)},
            attributes,
        ),
        path,
    )


def load_fit(path: PathName) -> Fit:
    import h5py

    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with h5py.File(path) as file:
            version, text, checksum = (
                file.attrs[name] for name in ("fit_version", "settings", "checksum")
            )
            version = int(np.ravel(version)[0])
            arrays = {
                name: file[name][...]
                for name in file
                if version <= VERSION and "DIMENSION_LIST" in file[name].attrs
            }
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path}: this is not a whole fit that --save-fit wrote") from None
    if version > VERSION:
        raise InputError(
            f"{path}: this fit has format {version}, and this jaxtrack reads up to {VERSION}; upgrade jaxtrack"
        )
    text, checksum = (a.decode() if isinstance(a, bytes) else a for a in (text, checksum))
    if checksum != _checksum(text, arrays):
        raise InputError(f"{path}: this fit was changed after it was written; fit again")

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        if "variable" in value:
            return arrays[value["variable"]]
        if "values" in value:
            return (
                np.array(value["values"])
                .astype(np.int64 if "[" in value["type"] else value["type"])
                .astype(value["type"])
                .reshape(value["shape"])[()]
            )
        if "mapping" in value:
            return {key: built(part) for key, part in value["mapping"].items()}
        return _CLASSES[value["class"]](
            **{name: built(part) for name, part in value["fields"].items()}
        )

    return built(json.loads(text))


def _checksum(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()
