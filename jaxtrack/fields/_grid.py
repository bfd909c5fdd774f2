"""The grid on which a field is reported."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from ..data import Plane, gridded

if TYPE_CHECKING:
    import xarray as xr

_CELLS = 81  # on the longer side
_REACH = 5  # in cells: how far from a fix the field is shown


class FieldGrid(NamedTuple):
    """Square cells on the axes `x` and `y`. Of their (M, 2) `points`, some are `near` a fix."""

    x: np.ndarray
    y: np.ndarray
    points: np.ndarray
    near: np.ndarray

    @classmethod
    def around(cls, xy: np.ndarray, low: np.ndarray, high: np.ndarray) -> "FieldGrid":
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

    def layers(
        self, layers: Mapping[str, tuple[np.ndarray, str]], parts: Iterable[str], plane: Plane
    ) -> "xr.Dataset":
        """From each layer's (parts, M) values at the `points`, and its unit."""
        shown = {
            name: (np.where(self.near, values, np.nan).reshape(-1, len(self.y), len(self.x)), unit)
            for name, (values, unit) in layers.items()
        }
        return gridded(plane, self.x, self.y, shown, part=list(parts))

    def dataset(
        self, potentials: Mapping[str, np.ndarray], drifts: Mapping[str, np.ndarray], plane: Plane
    ) -> "xr.Dataset":
        """From each part's (M,) potential and (M, 2) drift at the `points`."""
        height = np.stack(list(potentials.values()))
        height -= np.fmin.reduce(height[:, self.near], axis=1, keepdims=True)
        drift = np.stack(list(drifts.values()))
        layers = {
            "potential": (height, f"{plane.unit}2/s"),
            "drift_x": (drift[..., 0], f"{plane.unit}/s"),
            "drift_y": (drift[..., 1], f"{plane.unit}/s"),
        }
        return self.layers(layers, potentials, plane)
