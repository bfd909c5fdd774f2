"""Densities as regular grids of bounded size."""

from typing import TYPE_CHECKING

import numpy as np

from ...data import Plane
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
    lattice: Lattice, cells: np.ndarray, density: np.ndarray, name: str, suffix: str, unit: str
) -> dict[str, "xr.Variable"]:
    """A grid and its axes. Where cells must merge they are averaged, so the grid keeps its mass."""
    import xarray as xr

    low = cells.min(axis=0)
    merge = int(np.ptp(cells, axis=0).max()) // (_SIDE + 1) + 1
    column, row = ((cells - low) // merge).T
    rows, columns = row.max() + 1, column.max() + 1
    totals = np.bincount(row * columns + column, density, rows * columns).reshape(rows, columns)
    facts = {"units": f"{unit}-2", "share_of_time": density.sum() * lattice.spacing**2}
    compressed = {"zlib": True, "complevel": 1}
    dims = "y" + suffix, "x" + suffix
    variables = {name: xr.Variable(dims, totals / merge**2, facts, compressed)}
    for i, (axis, size) in enumerate([("x", columns), ("y", rows)]):
        nodes = low[i] + merge * np.arange(size) + (merge - 1) / 2
        facts = {
            "units": unit,
            "axis": axis.upper(),
            "standard_name": f"projection_{axis}_coordinate",
        }
        places = lattice.origin[i] + lattice.spacing * nodes
        variables[axis + suffix] = xr.Variable(axis + suffix, places, facts)
    return variables


def dataset(surface: Surface, plane: Plane) -> "xr.Dataset":
    import xarray as xr

    lattice, values = surface
    cells, density = lattice.above(values, 1e-9 * values.max())
    near = window(cells, density) | (np.ptp(cells, axis=0).max() <= _SIDE)
    variables = _raster(lattice, cells[near], density[near], "density", "", plane.unit)
    if not near.all():
        variables |= _raster(lattice, cells, density, "overview", "_overview", plane.unit)
    return plane.describe(xr.Dataset(variables))


def use(density: Placed, x: np.ndarray, y: np.ndarray, plane: Plane) -> "xr.DataArray":
    import xarray as xr

    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    values = density.at(nodes.reshape(-1, 2)).reshape(len(y), len(x))
    variable = ("y", "x"), values, {"units": f"{plane.unit}-2"}
    return plane.describe(xr.Dataset({"use": variable}, {"x": x, "y": y})).use
