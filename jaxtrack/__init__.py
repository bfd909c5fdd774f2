"""Paths, behaviour, activity spaces, movement fields, forecasts and spatial effects from location data."""

import importlib
from typing import TYPE_CHECKING

from ._version import __version__

if TYPE_CHECKING:
    from ._batching import Batch, batch
    from ._composed import behaviour_states
    from .activity import activity_space, overlap
    from .data import Calibration, FitError, InputError, JaxtrackWarning, Track, Tracks
    from .factor import backtest, forecast
    from .fields import potential_field
    from .io import ReadOptions, read
    from .paths import compare, meld, reckon, smooth
    from .selection import select
    from .study import analyse_study

__all__ = [
    "Batch",
    "Calibration",
    "FitError",
    "InputError",
    "JaxtrackWarning",
    "ReadOptions",
    "Track",
    "Tracks",
    "activity_space",
    "analyse_study",
    "backtest",
    "batch",
    "behaviour_states",
    "compare",
    "forecast",
    "meld",
    "overlap",
    "potential_field",
    "read",
    "reckon",
    "select",
    "smooth",
]

# Names load on first use, so that `import jaxtrack` and `jaxtrack --help` stay instant.
_HOMES = {
    "_batching": ["Batch", "batch"],
    "_composed": ["behaviour_states"],
    "activity": ["activity_space", "overlap"],
    "data": ["Calibration", "FitError", "InputError", "JaxtrackWarning", "Track", "Tracks"],
    "factor": ["backtest", "forecast"],
    "fields": ["potential_field"],
    "io": ["ReadOptions", "read"],
    "paths": ["compare", "meld", "reckon", "smooth"],
    "selection": ["select"],
    "study": ["analyse_study"],
}


def __getattr__(name: str) -> object:
    for package, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{package}", __name__), name)
    raise AttributeError(f"module 'jaxtrack' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
