"""Ranges that keep out of a barrier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import spatial

from ..._barriers import Barrier, BarrierSource, barrier_around
from ...data import Plane, Track, count
from ...models.ranges import LEVELS, Density, Grid, Routine, Sample, Smoothing
from .diffusion import Cells

if TYPE_CHECKING:
    import xarray as xr

_UNTOUCHED = 1e-4  # of the time: a barrier that takes less only trims the regions' edges


class Confined(NamedTuple):
    """A `Density` whose regions end at the shore of its `barrier`, which is in the same frame.

    `values` run on a little past the shore, so that a contour reaches it. `peaks` are points in the
    water, and `heights` the density there.
    """

    grid: Grid
    values: np.ndarray
    cuts: np.ndarray
    areas: np.ndarray
    barrier: Barrier
    peaks: np.ndarray
    heights: np.ndarray

    def clipped(
        self, region: shapely.Geometry, cut: float, origin: np.ndarray
    ) -> shapely.MultiPolygon:
        inside = self.peaks[self.heights >= cut]
        centred = self.barrier.clipped(shapely.transform(region, lambda xy: xy - origin), inside)
        return shapely.transform(centred, lambda xy: xy + origin)


def in_the_water(
    track: Track, plane: Plane, source: BarrierSource, shore: float | None
) -> tuple[Track, Barrier | None, list[str]]:
    """The track with any fix beyond the shore moved to it, the barrier on the plane, and the notes."""
    if source is None:
        return track, None, []
    xy = plane.project(track.position)
    barrier = barrier_around(source, shore, plane, xy)
    notes, dry = list(barrier.notes), ~barrier.allows(xy)
    if dry.any():
        position, landing = track.position.copy(), barrier.landing(xy[dry])
        position[dry] = plane.unproject(landing.point)
        track = replace(track, position=position)
        notes.append(
            f"moved {count(int(dry.sum()), 'fix')} to the shore of {barrier.name}, from up to "
            f"{float(f'{landing.distance.max():.3g}'):,.10g} {plane.unit} beyond it"
        )
    return track, barrier, notes


def _contours(
    values: np.ndarray, areas: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The height on the edge of the smallest region that holds each level, and its area."""
    order = np.argsort(-values)[: np.count_nonzero(values)]
    held = np.cumsum((values * areas)[order])
    within = np.interp(levels * held[-1], np.r_[0, held], np.r_[0, np.cumsum(areas[order])])
    return np.interp(levels * held[-1], held, values[order]), within


def _confined(cells: Cells, values: np.ndarray, levels: np.ndarray) -> Confined:
    areas = cells.areas * cells.wet * np.linalg.det(cells.grid.root)
    wet = cells.wet > 0
    values = values * wet / np.sum(values * areas)
    nearest = spatial.KDTree(cells.middles[wet]).query(cells.middles[~wet])[1]
    filled = values.copy()
    filled[~wet] = values[wet][nearest]
    shape = (len(cells.grid.edges[0]) - 1, -1)
    table = _contours(values, areas, levels)
    return Confined(
        cells.grid, filled.reshape(shape), *table, cells.barrier, cells.places[wet], values[wet]
    )


def _untouched(density: Density, cells: Cells) -> Confined | None:
    values = np.asarray(density.values, float).ravel()
    mass = values * cells.areas
    if not mass[cells.touched].sum() > _UNTOUCHED * mass.sum() or not cells.wet.any():
        return Confined(*density, cells.barrier, cells.places, values)  # type: ignore[arg-type]
    return None


def home_range(density: Density, spread: Smoothing, barrier: Barrier) -> Any:
    """The home range with kernels that the shore reflects.

    The area that smoothing adds is taken off as usual, but a range cannot swell where a shore holds
    it. So the correction is scaled by how much a second smoothing swells the 95% region, against how
    much it would in the open.
    """
    cells = Cells.of(density.grid, barrier)
    if (same := _untouched(density, cells)) is not None:
        return same
    weights, width = np.asarray(spread.weights, float), float(spread.bandwidth)
    mass = cells.binned(np.asarray(spread.position, float)[weights > 0], weights[weights > 0])

    def swelling(cells: Cells) -> tuple[np.ndarray, float]:
        both = cells.spread(mass, width, 2)
        once, twice = (_contours(each, cells.areas * cells.wet, np.array(0.95))[1] for each in both)
        return both[0], float(np.log(twice / once))

    (values, held), (_, free) = swelling(cells), swelling(cells.in_the_open())
    inflation = (float(spread.seen) + width**2) ** np.clip(held / free, 0, 1)
    order = np.argsort(-values)[: np.count_nonzero(values)]
    areas = (cells.areas * cells.wet)[order]
    middle = np.cumsum(areas) - areas / 2
    values[order] = np.interp(inflation * middle, middle, values[order], right=0)
    return _confined(cells, values, LEVELS)


def to_come(density: Density, spread: Smoothing, barrier: Barrier) -> Any:
    """Its narrow kernels, the home range's own and its wide ones, in their usual shares."""
    width = float(spread.bandwidth)
    kernels = [(width / 4, 0.75), (width, 0.15), (3 * width, 0.1)]
    return _mixture(
        density,
        np.asarray(spread.position, float),
        np.asarray(spread.weights, float),
        kernels,
        barrier,
    )


def routine(found: Routine, sample: Sample, barrier: Barrier) -> Any:
    points, mass, widths = (np.asarray(a, float) for a in (*sample[:2], found.widths))
    usual, wide = np.quantile(widths, [0.5, 0.95], weights=mass, method="inverted_cdf")
    return _mixture(found.density, points, mass, [(usual, 0.9), (wide, 0.1)], barrier)


def _mixture(
    density: Density,
    points: np.ndarray,
    mass: np.ndarray,
    kernels: Sequence[tuple[float, float]],
    barrier: Barrier,
) -> Any:
    """A density of kernels of many widths, times what the barrier does to a few typical ones.

    `kernels` are their sds in the grid's frame, and their shares. Each contour holds what it held.
    """
    cells = Cells.of(density.grid, barrier)
    if (same := _untouched(density, cells)) is not None:
        return same
    binned, values = (
        cells.binned(points[mass > 0], mass[mass > 0]),
        np.asarray(density.values, float).ravel(),
    )
    held, free = (
        sum(share * each.spread(binned, width)[0] for width, share in kernels)
        for each in (cells, cells.in_the_open())
    )
    order = np.argsort(-values)
    shares = np.cumsum((values * cells.areas)[order])
    levels = np.interp(-np.asarray(density.cuts, float), -values[order], shares / shares[-1])
    return _confined(cells, values * held / np.maximum(free, 1e-300), levels)


def spaces(table: pd.DataFrame, barrier: Barrier, points: np.ndarray, plane: Plane) -> pd.DataFrame:
    """A table of regions with each cut at the shore, and its area and limits scaled to match."""
    shapes = [barrier.clipped(shape, points) for shape in table.geometry]
    kept = np.array(
        [
            plane.area(new) / (plane.area(old) or 1)
            for new, old in zip(shapes, table.geometry, strict=True)
        ]
    )
    scaled = {name: table[name] * kept for name in ("area", "lower", "upper")}
    return table.assign(**scaled, geometry=shapes)


def mask(grids: "xr.Dataset", barrier: Barrier) -> None:
    """Leave nothing of each density beyond the shore, and keep its total."""
    for grid in grids.data_vars.values():
        y, x = (grid[name].to_numpy() for name in grid.dims)
        kept = grid.values * barrier.allows(np.stack(np.meshgrid(x, y), axis=-1))
        grid.values = kept * (grid.values.sum() / (kept.sum() or 1))
