"""Which picture each kind of result gets."""

import importlib
from typing import Any

from matplotlib.figure import Figure

# By name, so that drawing one family's result imports no other.
_MODULES = {"Paths": "_paths", "Reckoning": "_reckoning", "Comparison": "_comparison"}


def figure(result: object, **options: Any) -> Figure:
    module = importlib.import_module(f".{_MODULES[type(result).__name__]}", __package__)
    return module.figure(result, **options)
