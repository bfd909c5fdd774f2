"""Maps on a regular grid of the plane: its cells, and the one form in which every verb gives them."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._plane import Plane

if TYPE_CHECKING:
    import xarray as xr


class Cells(NamedTuple):
    """Square cells of side `size`, in rows from the top."""

    left: float
    top: float
    size: float
    rows: int
    columns: int

    @classmethod
    def over(cls, low: np.ndarray, high: np.ndarray, size: float) -> "Cells":
        columns, rows = np.maximum(np.ceil((high - low) / size - 1e-6), 2).astype(int).tolist()
        return cls(float(low[0]), float(high[1]), float(size), rows, columns)

    @classmethod
    def with_middles(cls, x: np.ndarray, y: np.ndarray) -> "Cells":
        """`y` falls from the top."""
        size = float(x[1] - x[0])
        return cls(x[0] - size / 2, y[0] + size / 2, size, len(y), len(x))

    @property
    def low(self) -> np.ndarray:
        return np.array([self.left, self.top - self.rows * self.size])

    @property
    def high(self) -> np.ndarray:
        return np.array([self.left + self.columns * self.size, self.top])

    @property
    def transform(self) -> Any:
        from rasterio import Affine

        return Affine(self.size, 0, self.left, 0, -self.size, self.top)

    def at_most(self, count: int) -> "Cells":
        """Over the same ground, wider by a whole factor if there would be more than about `count`."""
        factor = math.ceil(math.sqrt(self.rows * self.columns / count))
        return Cells.over(self.low, self.high, self.size * factor)

    def locate(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of (..., 2) points, with their fractions."""
        return (self.top - xy[..., 1]) / self.size, (xy[..., 0] - self.left) / self.size

    def centres(self) -> np.ndarray:
        """(rows, columns, 2)."""
        x = self.left + self.size * (np.arange(self.columns) + 0.5)
        y = self.top - self.size * (np.arange(self.rows) + 0.5)
        return np.stack(np.meshgrid(x, y), axis=-1)


def gridded(
    plane: Plane,
    x: np.ndarray,
    y: np.ndarray,
    layers: Mapping[str, tuple[np.ndarray, str | None]],
    **leading: Sequence[str],
) -> "xr.Dataset":
    """Each layer's (..., y, x) values and their unit, as a dataset that a GIS can place.

    `x` and `y` are the cells' middles, and `leading` gives the labels of any axes before them.
    """
    import xarray as xr

    dims, unit = (*leading, "y", "x"), {"units": plane.unit}
    variables = {
        name: (dims, values, {"units": units} if units else {})
        for name, (values, units) in layers.items()
    }
    labels = {name: list(names) for name, names in leading.items()}
    return plane.describe(
        xr.Dataset(variables, {**labels, "x": ("x", x, unit), "y": ("y", y, unit)})
    )
