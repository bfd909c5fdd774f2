"""Path models. Each public module is one model at the array level."""

from ._result import PathFit, Paths

__all__ = ["PathFit", "Paths"]
