"""Rasters of the covariates as rows to predict, and rows that lie on a grid as a raster."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj

from ..data import InputError, PathName, Plane
from ..io import open_raster

MOST_CELLS = 4_000_000
_LEAST_FILLED = 0.1


class RowsOnGrid(NamedTuple):
    transform: Any
    shape: tuple[int, int]
    crs: str | None
    cells: np.ndarray  # (n,) each row's, counted along the rows from the top

    def image(self, values: pd.Series) -> np.ndarray:
        image = np.full(self.shape, np.nan, np.float32)
        image.flat[self.cells] = values.to_numpy(float)
        return image


def read_rasters(
    files: Mapping[str, PathName], plane: Plane, categories: Mapping[str, set[str]]
) -> tuple[pd.DataFrame, np.ndarray, RowsOnGrid]:
    """The values and the (n, 2) positions of the first raster's cells at which all have data."""
    columns: dict[str, Any] = {}
    for name, file in files.items():
        with open_raster(file, plane) as raster:
            if not columns:
                transform, shape, crs = raster.grid
                if shape[0] * shape[1] > MOST_CELLS:
                    raise InputError(
                        f"{file}: it has {shape[0] * shape[1]:,} cells, past the limit of "
                        f"{MOST_CELLS:,}; crop it, or make it coarser"
                    )
                row, column = np.indices(shape).reshape(2, -1) + 0.5
                position = np.column_stack(transform @ (column, row))
                if plane.geographic:
                    crs = crs or "EPSG:4326"
                    position = _moved(position, crs, 4326)
            values = pd.Series(raster.at(plane.project(position)))
            if name in categories:
                named = {k: v for k, v in raster.class_names().items() if v in categories[name]}
                codes = {code: named.get(code, f"{code:g}") for code in values.dropna().unique()}
                values = values.map(codes)
            columns[name] = values
    table = pd.DataFrame(columns).dropna()
    if table.empty:
        raise InputError(f"{', '.join(map(str, files.values()))}: no cell has data in every raster")
    return table, position[table.index], RowsOnGrid(transform, shape, crs, table.index.to_numpy())


def grid_of(position: np.ndarray, crs: str | None, *, geographic: bool) -> RowsOnGrid | None:
    """The grid whose cells' centres these are, in the system in which the user gave them, if any."""
    from rasterio import Affine

    if len(position) < 4 or not np.isfinite(position).all():
        return None
    xy = _moved(position, 4326, crs) if crs else position
    low, span, counts = xy.min(axis=0), np.ptp(xy, axis=0), []
    for values, width in zip(xy.T, span, strict=True):
        gaps = np.diff(np.unique(values))
        gaps = gaps[gaps > 1e-5 * width]
        counts.append(round(width / gaps.min()) if len(gaps) else 0)
    columns, rows = counts[0] + 1, counts[1] + 1
    if min(counts) < 1 or len(xy) < _LEAST_FILLED * rows * columns:
        return None
    step = span / counts
    at = (xy - low) / step
    cells = np.round(at).astype(int) @ [1, -columns] + (rows - 1) * columns
    if np.abs(at - np.round(at)).max() > 0.02 or len(np.unique(cells)) < len(cells):
        return None
    transform = Affine(
        step[0], 0, low[0] - step[0] / 2, 0, -step[1], low[1] + span[1] + step[1] / 2
    )
    return RowsOnGrid(
        transform, (rows, columns), crs or ("EPSG:4326" if geographic else None), cells
    )


def _moved(xy: np.ndarray, source: str | int, target: str | int) -> np.ndarray:
    return np.column_stack(
        pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy.T)
    )
