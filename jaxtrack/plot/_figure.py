"""Which picture each kind of result gets."""

import importlib
from typing import Any

from matplotlib.figure import Figure

from ..data._errors import check_choice


def figure(result: object, kind: str | None, **options: Any) -> Figure:
    """Call `figure`, or `KIND_figure`, in the module named after the result's class."""
    module = importlib.import_module(f"._{type(result).__name__.lower()}", __package__)
    kinds = [name.removesuffix("_figure") for name in vars(module) if name.endswith("_figure")]
    check_choice("kind", kind, [None, *kinds])
    return getattr(module, f"{kind}_figure" if kind else "figure")(result, **options)
