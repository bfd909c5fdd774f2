"""Path models. Each public module is one model at the array level."""

from ._compare import Comparison
from ._reckon import Reckoning
from ._result import PathFit, Paths

__all__ = ["Comparison", "PathFit", "Paths", "Reckoning"]
