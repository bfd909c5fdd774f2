"""The files that a batch's inputs stand for, and their names."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ..data import InputError, Track, Tracks, warn
from ..io import TrackSource, files_of

Inputs: TypeAlias = TrackSource | Iterable[TrackSource]
UNNAMED = "track"  # the id in a table that has none
_ROLE_WORDS = ("gps", "fixes", "dr", "sensors", "calibration")


def expand(inputs: Inputs) -> Iterable[TrackSource]:
    """Sources one by one, with folders and patterns replaced by their files.

    A list stays a list, whose length is known; an iterator is not read ahead.
    """
    if isinstance(inputs, str | os.PathLike | pd.DataFrame | Track | Tracks):
        inputs = [inputs]
    if not isinstance(inputs, Iterable):
        raise InputError(f"expected files, DataFrames or tracks, not {type(inputs).__name__}")
    sources = _each_once(inputs)
    return sources if isinstance(inputs, Iterator) else list(sources)


def _each_once(inputs: Iterable[TrackSource]) -> Iterator[TrackSource]:
    seen = set()
    for item in inputs:
        if not isinstance(item, str | os.PathLike):
            yield item
            continue
        for file in files_of(Path(item)):
            if (real := os.path.realpath(file)) in seen:
                warn(f"{file}: named twice, and used once")
            else:
                seen.add(real)
                yield file


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def subject(name: str) -> tuple[str, ...]:
    """What trip1_gps and Trip1-DR have in common."""
    return tuple(word for word in words(name) if word not in _ROLE_WORDS)


def name_of(path: Path) -> str:
    """The file's name without suffixes. One like trip1/gps.csv is known by its folder too."""
    stem = Path(re.sub(r"(?i)\.(gz|bz2|xz|zst|zip)$", "", path.name)).stem
    return stem if subject(stem) or not path.parent.name else f"{path.parent.name}-{stem}"
