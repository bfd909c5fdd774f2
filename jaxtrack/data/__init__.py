"""Validated containers, the map plane, time, options, and the errors that every verb raises."""

import importlib
from typing import TYPE_CHECKING

from ._error_kinds import ERROR_KINDS
from ._errors import (
    FitError,
    InputError,
    JaxtrackWarning,
    about,
    check_choice,
    check_positive,
    check_whole,
    collecting,
    count,
    warn,
    warn_each,
)
from ._options import (
    Declaration,
    Flag,
    Options,
    declarations,
    documented,
    keywords_of,
    listed,
    named,
    number_or_word,
    option,
)
from ._progress import doing
from ._result import PathName, Result
from ._words import plain, span_text

if TYPE_CHECKING:
    from ._coast import (
        WIDEST_WINDOW,
        has_coast,
        is_land,
        land,
        projected_if_near,
        window_in_degrees,
    )
    from ._counts import MONTH, Counts
    from ._formula import Column, Design, Formula
    from ._gridded import Cells, gridded
    from ._plane import Plane, displacements, distances, earth_centred
    from ._sensors import CHANNELS, Calibration, Sensors, check_angles
    from ._sun import Sun, sun
    from ._time import (
        DAY,
        DAY_SECONDS,
        MOST_PERIODS,
        Duration,
        Instant,
        as_column,
        as_times,
        check_periods,
        duration,
        has_calendar,
        instant_at,
        label,
        period_length,
        seconds,
        shifted,
        zone,
    )
    from ._track import ColumnUse, Track, Tracks, frozen

__all__ = [
    "Calibration",
    "FitError",
    "InputError",
    "JaxtrackWarning",
    "Plane",
    "Sun",
    "Track",
    "Tracks",
    "sun",
]

# These need pandas or pyproj, which `models` must run without, so they load on first use.
_ON_FIRST_USE = (
    "_time",
    "_track",
    "_plane",
    "_coast",
    "_counts",
    "_sensors",
    "_sun",
    "_formula",
    "_gridded",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home in () if name.startswith("_") else _ON_FIRST_USE:
            if hasattr(module := importlib.import_module(f".{home}", __name__), name):
                return getattr(module, name)
        raise AttributeError(f"module 'jaxtrack.data' has no attribute {name!r}")
