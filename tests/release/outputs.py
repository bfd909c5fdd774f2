"""Run commands, open their files with standard readers, and find what they have lost."""

import contextlib
import io
import json
import platform
import shlex
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import rasterio
import shapely.geometry
import threadpoolctl
import xarray as xr

from jaxtrack.cli import main

PICTURES = {".png": b"\x89PNG", ".html": b"<!doctype html"}
# Of an array's range. An optimiser stops at a slightly different point on another processor.
# `benchmarks.against_release` makes the exact comparison, on one machine.
TOLERANCE = 1e-4
# Prose may be reworded, and an error in the last digit changes a count of iterations.
UNSTABLE_COLUMNS = {"message", "iterations"}


def run(command):
    """The JSON of a command that must succeed."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            main([*shlex.split(command), "--json"])
        except SystemExit as stop:
            assert stop.code == 0, f"{command}: {out.getvalue()}"
    return json.loads(out.getvalue())


def machine():
    """What the last bits of a result, and the signs of eigenvectors, depend on."""
    processors = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()}
    wide = "X86_V4" in np.show_config("dicts")["SIMD Extensions"].get("found", ())
    processors.add("AVX-512" * wide)
    versions = {name: metadata.version(name) for name in ("jaxlib", "numpy", "scipy", "pandas")}
    return versions | {"processor": [platform.machine(), *sorted(filter(None, processors))]}


def keys_of(value, prefix=""):
    """The path of every key in some JSON, such as `tracks[].parameters.speed`."""
    keys = set()
    if isinstance(value, dict):
        for key, entry in value.items():
            keys |= {f"{prefix}.{key}"} | keys_of(entry, f"{prefix}.{key}")
    elif isinstance(value, list):
        for entry in value:
            keys |= keys_of(entry, f"{prefix}[]")
    return keys


def arrays_in(path):
    """A file's arrays by name. Metadata is listed with no values."""
    if path.suffix == ".nc":
        with xr.open_dataset(path) as dataset:
            arrays = {f"{name}{v.dims}": v.to_numpy() for name, v in dataset.variables.items()}
            attributes = {name: v.attrs for name, v in dataset.variables.items()} | dataset.attrs
        return arrays | dict.fromkeys(keys_of(attributes, "attribute"))
    if path.suffix == ".geojson":
        collection = json.loads(path.read_text("utf-8"))
        shapes = [shapely.geometry.shape(one["geometry"]) for one in collection["features"]]
        arrays = {"bounds": shapely.bounds(shapes), "length": shapely.length(shapes)}
        return arrays | dict.fromkeys(keys_of(collection))
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            bands = zip(raster.descriptions, raster.read(), strict=True)
            return {f"band {name or i + 1}": band for i, (name, band) in enumerate(bands)}
    if path.suffix == ".parquet":
        ours = json.loads(pyarrow.parquet.read_schema(path).metadata[b"jaxtrack"])
        table, arrays = pd.read_parquet(path), dict.fromkeys(keys_of(ours, "metadata"))
    else:
        table, arrays = pd.read_csv(path), {}
    return arrays | {name: column.to_numpy() for name, column in table.items()}


def layout(folder):
    """The names in each file of a folder, with no values."""
    files = filter(Path.is_file, sorted(folder.rglob("[!.]*.*")))
    names = {file: [] if file.suffix in PICTURES else sorted(arrays_in(file)) for file in files}
    return {file.relative_to(folder).as_posix(): found for file, found in names.items()}


def lost_from_layout(old, folder):
    now = layout(folder)
    for file, names in old.items():
        if file in now:
            yield from (f"{file}: {name} is lost" for name in names if name not in now[file])
        else:
            yield f"{file} is not written"


def agree(old, new):
    if old.shape != new.shape:
        return False
    if old.dtype.kind not in "fiu" or new.dtype.kind not in "fiu":
        return np.array_equal(old.astype(str), new.astype(str))
    finite = old[np.isfinite(old)]
    scale = (np.ptp(finite) or np.abs(finite).max()) if finite.size else 0
    return np.allclose(new, old, rtol=1e-9, atol=TOLERANCE * scale + 1e-12, equal_nan=True)


def lost_from_file(old, new, values=True):
    if not new.is_file():
        yield f"{new.name} is not written"
    elif old.suffix in PICTURES:
        if not new.read_bytes().lower().startswith(PICTURES[old.suffix].lower()):
            yield f"{new.name} is not a {old.suffix} file"
    else:
        now = arrays_in(new)
        for name, array in arrays_in(old).items():
            if name not in now:
                yield f"{new.name}: {name} is lost"
            elif array is None or name in UNSTABLE_COLUMNS:
                continue
            elif values and not agree(array, now[name]):
                yield f"{new.name}: {name} has other values"


def lost_from_folder(old, new, values=True):
    for file in sorted(old.rglob("[!.]*.*")):
        yield from lost_from_file(file, new / file.relative_to(old), values)
