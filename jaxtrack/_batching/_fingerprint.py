"""A digest of a task's data and options, by which a rerun knows what is finished.

A journal holds these digests, so they must stay the same from one release to the next.
"""

import dataclasses
import datetime
import hashlib
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data import Options
from ..io import raster_file, raster_files, side_files

RESULTS_VERSION = "0.1.0"
"""Change it when the same data and options give other results, so that a rerun fits them anew."""

# The fields that these classes had in format 1, in the order in which they are digested. A field
# that was added later counts only when it is not at its default.
_FORMAT_1 = {
    "Track": "time position geographic id error hdop error_kind group",
    "Calibration": "channels declination inclination",
    "ReadOptions": "columns timezone date_format time_unit crs length_unit encoding separator "
    "decimal sheet max_speed max_bytes",
    "SmoothOptions": "model every times error_sd tails integrate cv max_points dtype",
    "MeldOptions": "model gps_sd known_ends gain bias_order splines processes drift integrate cv "
    "dtype",
    "CompareOptions": "models gps_sd cv dtype",
    "ReckonOptions": "speed cruise window every declination inclination dtype",
    "ActivityOptions": "timezone period days interval estimator bandwidth time_bandwidth levels "
    "noise anchor_share clusters linkage cluster_bandwidth cluster_offset min_fixes keep_thin "
    "resamples seed max_cells dtype",
    "FieldOptions": "potential components by max_gap restarts seed dtype",
}
# A job whose result depends on any of these names them in `Job.also_used`.
_UNUSED = {"Track": {"covariates", "failed", "attributes", "metres"}}
_PLAIN = (str, int, float, np.generic, datetime.date, datetime.timedelta, type(None))


def fingerprint(value: object) -> str:
    """A digest of data or options. A file counts by its content.

    Nothing tells whether a function has changed, so its digest is new each time.
    """
    digest = hashlib.sha256()

    def add(item: object) -> None:
        if isinstance(item, _PLAIN):
            digest.update(f"{item!r};".encode())
        elif isinstance(item, Path):
            try:
                with item.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            except OSError:
                add(secrets.token_hex())
        elif isinstance(item, pd.DataFrame):
            add((list(map(str, item.columns)), pd.util.hash_pandas_object(item)))
        elif hasattr(item, "__array__"):
            array = np.asarray(item)
            add((str(array.dtype), *array.shape))
            digest.update(
                repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
        elif isinstance(item, Mapping):
            add(list(item.items()))
        elif isinstance(item, list | tuple):
            for entry in (len(item), *item):
                add(entry)
        elif dataclasses.is_dataclass(item):
            kind = type(item).__name__
            first, later = _fields_of(item)
            if isinstance(item, Options) and kind != "ReadOptions":
                add(first | later)
            else:
                add([kind, *first.values(), *later.items()])
        else:
            add(secrets.token_hex())

    add(value)
    return digest.hexdigest()


def _fields_of(item: Any) -> tuple[dict[str, object], dict[str, object]]:
    """A dataclass's values: those of format 1, and the later ones that are not at their default."""
    fields = {field.name: field for field in dataclasses.fields(item)}
    names = _FORMAT_1.get(type(item).__name__, " ".join(fields)).split()
    first = {name: getattr(item, name) for name in names}
    later: dict[str, object] = {}
    if type(item).__name__ == "ActivityOptions":  # format 1 spelt the default zone out
        first["timezone"] = first["timezone"] or "UTC"
        if item.estimator in ("auto", "stays"):  # the paper's estimators give what they always gave
            later["ranges"] = "OUF"
    if type(item).__name__ == "FieldOptions" and item.covariates:
        later["rasters"] = rasters = [
            (file, raster_file(source)[1])
            for source in item.covariates.values()
            for file in raster_files(source)
        ]
        if beside := [side for file, _ in rasters for side in side_files(file)]:
            later["side files"] = beside
    if type(item).__name__ == "FieldOptions" and (others := item.other_files):
        later["other files"] = others
    for name in sorted(fields.keys() - first.keys() - _UNUSED.get(type(item).__name__, set())):
        make, value = fields[name].default_factory, getattr(item, name)
        default = fields[name].default if make is dataclasses.MISSING else make()
        if fingerprint(value) != fingerprint(default):
            later[name] = value
    return first, later
