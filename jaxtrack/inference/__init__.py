"""Inference that every model family shares."""

from ._grid import Grid, grid, mixture
from ._maximize import Solution, Status, maximize

__all__ = ["Grid", "Solution", "Status", "grid", "maximize", "mixture"]
