"""The grid on which a field is reported."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from ..data import Plane

if TYPE_CHECKING:
    import xarray as xr

_CELLS = 81  # on the longer side
_REACH = 5  # in cells: how far from a fix the field is shown


class Grid(NamedTuple):
    """Square cells on the axes `x` and `y`. Of their (M, 2) `points`, some are `near` a fix."""

    x: np.ndarray
    y: np.ndarray
    points: np.ndarray
    near: np.ndarray

    @classmethod
    def around(cls, xy: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Grid":
        """Over the box from `low` to `high`, which holds the fixes `xy`."""
        step = np.max(high - low) / (_CELLS - 1)
        x = low[0] + step * np.arange(round((high[0] - low[0]) / step) + 1)
        y = low[1] + step * np.arange(round((high[1] - low[1]) / step) + 1)
        column, row = np.round((xy - low) / step).astype(np.int16).T
        visited = np.zeros((len(y), len(x)), bool)
        visited[row, column] = True
        near = ndimage.distance_transform_edt(~visited) <= _REACH
        return cls(x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), near.ravel())

    def sparse(self) -> tuple[np.ndarray, float]:
        """The points near a fix in every fourth row and column, for arrows, and their spacing."""
        row, column = np.divmod(np.arange(len(self.points)), len(self.x))
        middle = (row % 4 == min(2, len(self.y) - 1)) & (column % 4 == min(2, len(self.x) - 1))
        return self.points[middle & self.near], 4 * np.ptp(self.points, axis=0).max() / (_CELLS - 1)

    def layer(self, values: np.ndarray, units: str) -> "xr.Variable":
        """From (parts, M) values at the `points`."""
        import xarray as xr

        shown = np.where(self.near, values, np.nan).reshape(-1, len(self.y), len(self.x))
        return xr.Variable(("part", "y", "x"), shown, {"units": units})

    def dataset(
        self, potentials: Mapping[str, np.ndarray], drifts: Mapping[str, np.ndarray], plane: Plane
    ) -> "xr.Dataset":
        """From each part's (M,) potential and (M, 2) drift at the `points`."""
        import xarray as xr

        height = np.stack(list(potentials.values()))
        height -= np.fmin.reduce(height[:, self.near], axis=1, keepdims=True)
        drift = np.stack(list(drifts.values()))
        variables = {
            "potential": self.layer(height, f"{plane.unit}2/s"),
            "drift_x": self.layer(drift[..., 0], f"{plane.unit}/s"),
            "drift_y": self.layer(drift[..., 1], f"{plane.unit}/s"),
        }
        coords = {
            "part": list(potentials),
            "x": ("x", self.x, {"units": plane.unit}),
            "y": ("y", self.y, {"units": plane.unit}),
        }
        return plane.describe(xr.Dataset(variables, coords))
