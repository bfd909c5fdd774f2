"""Paths, activity spaces, movement fields, forecasts and spatial effects from location data."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._batching import Batch, batch
    from ._verbs.activity import activity_space
    from ._verbs.field import potential_field
    from ._verbs.forecast import backtest, forecast
    from ._verbs.paths import compare, meld, reckon, smooth
    from ._verbs.read import read
    from ._verbs.select import select
    from .data import Calibration, FitError, InputError, JaxtrackWarning, Track, Tracks
    from .io import ReadOptions

__version__ = "0.1.0"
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
    "backtest",
    "batch",
    "compare",
    "forecast",
    "meld",
    "potential_field",
    "read",
    "reckon",
    "select",
    "smooth",
]

# Names load on first use, so that `import jaxtrack` and `jaxtrack --help` stay instant.
_HOMES = {
    "ReadOptions": "io",
    "read": "_verbs.read",
    "potential_field": "_verbs.field",
    "select": "_verbs.select",
    "activity_space": "_verbs.activity",
}
_HOMES |= dict.fromkeys(["compare", "meld", "reckon", "smooth"], "_verbs.paths")
_HOMES |= dict.fromkeys(["Batch", "batch"], "_batching")
_HOMES |= dict.fromkeys(["backtest", "forecast"], "_verbs.forecast")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxtrack' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, 'data')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
