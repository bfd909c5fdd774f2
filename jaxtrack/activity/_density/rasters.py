"""Densities as regular grids of bounded size."""

from typing import TYPE_CHECKING

import numpy as np

from ...data import Plane, gridded
from .._regions.contours import Placed
from .lattice import Lattice, Surface

if TYPE_CHECKING:
    import xarray as xr

_SIDE = 2000


def window(cells: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Which cells lie within everyday reach of the densest: three times the radius of 75% of time."""
    distance = np.abs(cells - cells[np.argmax(density)]).max(axis=1)
    usual = np.quantile(distance, 0.75, weights=density, method="inverted_cdf")
    return distance <= max(_SIDE // 2, 3 * usual)


def _raster(
    lattice: Lattice, cells: np.ndarray, density: np.ndarray, name: str, plane: Plane
) -> "xr.Dataset":
    """Where cells must merge they are averaged, so the grid keeps its mass."""
    low = cells.min(axis=0)
    merge = int(np.ptp(cells, axis=0).max()) // (_SIDE + 1) + 1
    column, row = ((cells - low) // merge).T
    rows, columns = row.max() + 1, column.max() + 1
    totals = np.bincount(row * columns + column, density, rows * columns).reshape(rows, columns)
    x, y = (
        lattice.origin[i] + lattice.spacing * (low[i] + merge * np.arange(size) + (merge - 1) / 2)
        for i, size in enumerate([columns, rows])
    )
    grid = gridded(plane, x, y, {name: (totals / merge**2, f"{plane.unit}-2")})
    grid[name].attrs["share_of_time"] = density.sum() * lattice.spacing**2
    grid[name].encoding = {"zlib": True, "complevel": 1}
    return grid


def dataset(surface: Surface, plane: Plane) -> "xr.Dataset":
    lattice, values = surface
    cells, density = lattice.above(values, 1e-9 * values.max())
    near = window(cells, density) | (np.ptp(cells, axis=0).max() <= _SIDE)
    grid = _raster(lattice, cells[near], density[near], "density", plane)
    if near.all():
        return grid
    whole = _raster(lattice, cells, density, "overview", plane)
    return grid.assign(whole.rename(x="x_overview", y="y_overview"))


def use(density: Placed, x: np.ndarray, y: np.ndarray, plane: Plane) -> "xr.DataArray":
    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    values = density.at(nodes.reshape(-1, 2)).reshape(len(y), len(x))
    return gridded(plane, x, y, {"use": (values, f"{plane.unit}-2")}).use
