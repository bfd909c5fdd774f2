"""What the table of individuals says: each one's group, and its nest."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import InputError, Track

_PLACES = "nest|colony|col|home|den|roost|cp|centralplace"
_AXES = {True: ("lon|long|longitude|lng", "lat|latitude"), False: ("x|easting", "y|northing")}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def column_named(wanted: str, names: Iterable[str]) -> str | None:
    """In any letter case, and with or without Movebank's `animal-`."""
    keys = {_key(name): name for name in names}
    return keys.get(_key(wanted), keys.get("animal" + _key(wanted)))


def with_attribute(track: Track, by: str | None) -> Track:
    """A column of the fixes that never changes may stand in for one of the table's."""
    if by is None or column_named(by, track.attributes):
        return track
    if (name := column_named(by, track.covariates)) is None:
        return track
    values = pd.Series(track.covariates[name]).replace("", np.nan).dropna().unique()
    if len(values) > 1:
        return track
    return replace(track, attributes={**track.attributes, name: next(iter(values), None)})


def check_groups(by: str, tracks: Iterable[Track]) -> None:
    """It stops at the first track that has the column."""
    names: dict[str, Any] = {}
    for track in tracks:
        if column_named(by, names := names | dict(track.attributes)):
            return
        if column_named(by, track.covariates):
            raise InputError(
                f"--by {by}: that column changes within the track {track.id!r}, and a group must "
                "be of whole individuals"
            )
    known = f"its columns are {', '.join(names)}" if names else "give a table with --individuals"
    raise InputError(f"--by {by}: no individual has such a column; {known}")


def group_of(attributes: Mapping[str, Any], by: str | None) -> str | None:
    name = None if by is None else column_named(by, attributes)
    if name is None or pd.isna(value := attributes[name]):
        return None
    text = f"{value:g}" if isinstance(value, float) else str(value).strip()
    return f"{by}={text}" if text == "all" else text or None


def nest_of(attributes: Mapping[str, Any], *, geographic: bool) -> np.ndarray | None:
    """From a pair of columns such as NestLong and NestLat, or colony_x and colony_y."""
    for place in _PLACES.split("|"):
        found = []
        for axis in _AXES[geographic]:
            form = re.compile(f"({place})(of)?({axis})|({axis})(of)?({place})")
            found += [value for name, value in attributes.items() if form.fullmatch(_key(name))][:1]
        if len(found) == 2 and np.isfinite(nest := pd.to_numeric(found, errors="coerce")).all():
            return np.asarray(nest, float)
    return None
