"""The tables of the home range and of the ranges to come."""

import numpy as np
import pandas as pd
import shapely

from ...data import Plane
from ...models.ranges import BLOCKS, LEVELS
from .._density.spaces import resampled, thresholds
from .._regions.contours import Placed, at_levels
from .records import Record


def home_table(record: Record, levels: np.ndarray, plane: Plane) -> pd.DataFrame:
    """See `Activity.home_range_at`."""
    maps = record.maps
    shapes = Placed(maps.home, record.origin).regions(levels)
    table = _areas(levels, shapes, _modelled_factors(record, levels), plane)
    return table.assign(
        dof=at_levels(maps.dof, levels),
        mcp=_convex_areas(record.line.xy[record.fixes], levels, plane),
        kde=at_levels(maps.plain.areas, levels),
        geometry=shapes,
    )


def to_come_table(
    record: Record, levels: np.ndarray, plane: Plane, resamples: int, seed: int
) -> pd.DataFrame:
    """See `Activity.ranges_at`."""
    density, cuts = _to_come(record, levels)
    shapes = [density.region(cut) for cut in cuts]
    if record.is_routine:
        factors = _resampled_factors(record, levels, resamples, seed)
        widths = record.routine.widths, record.sample.mass
        bandwidth = np.quantile(widths[0], levels, weights=widths[1], method="inverted_cdf")
    else:
        factors = _modelled_factors(record, levels)
        bandwidth = np.full(len(levels), float(record.maps.movement.bandwidth))
    table = _areas(levels, shapes, factors, plane)
    return table.assign(held=held(record, levels), bandwidth=bandwidth, geometry=shapes)


def held(record: Record, levels: np.ndarray) -> np.ndarray:
    """The share of the record's second half within ranges that are made from its first alone."""
    if record.first_half is None:
        return np.full(len(levels), np.nan)
    density, cuts = _to_come(record.first_half, levels)
    later = record.presence.take(record.presence.blocks(2) == 1).thinned(20_000)
    return later.mass @ (density.at(later.xy)[:, None] >= cuts)


def _areas(
    levels: np.ndarray, shapes: list[shapely.MultiPolygon], factors: np.ndarray, plane: Plane
) -> pd.DataFrame:
    area = np.array([plane.area(shape) for shape in shapes])
    lower, upper = area * factors
    return pd.DataFrame({"level": levels, "area": area, "lower": lower, "upper": upper})


def _to_come(record: Record, levels: np.ndarray) -> tuple[Placed, np.ndarray]:
    """The density, and its height on the edge of each level's range."""
    if not record.is_routine:
        density = Placed(record.maps.to_come, record.origin)
        return density, density.cuts(levels)
    mass = np.asarray(record.sample.mass)
    return Placed(record.routine.density, record.origin), _held_out_cuts(record, mass, levels)


def _held_out_cuts(record: Record, mass: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A routine's contours hold their level of the days that are left out in turn.

    Where many points coincide that says too little, so each stays near the density's own contour,
    and well below its peak.
    """
    found = record.routine
    low, high = (at_levels(found.density.cuts, at) for at in (1 - (1 - levels) / 5, levels / 2))
    high = np.minimum(high, (1 - levels / 2) * found.density.cuts[0])
    return np.clip(
        thresholds(np.asarray(found.held_out), mass, levels), np.minimum(low, high), high
    )


def _modelled_factors(record: Record, levels: np.ndarray) -> np.ndarray:
    """(2, L) from each area to its limits."""
    return np.array([at_levels(factors, levels) for factors in record.maps.limits])


def _resampled_factors(record: Record, levels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(2, L) from resampling the blocks of days."""
    if count < 2:
        return np.full((2, len(levels)), np.nan)
    density, (_, mass, block) = record.routine.density, map(np.asarray, record.sample)
    repeats = resampled(min(block.max() + 1, BLOCKS), count, seed)
    masses = [mass, *(repeats[:, block] * mass)]
    cuts = np.array([_held_out_cuts(record, each, levels) for each in masses])
    heights = np.log(at_levels(density.cuts, LEVELS))
    areas = np.interp(-np.log(cuts), -heights, np.asarray(density.areas))
    lower, upper = np.quantile(areas[1:] / areas[0], [0.025, 0.975], axis=0)
    return np.array([np.minimum(lower, 1), np.maximum(upper, 1)])


def _convex_areas(xy: np.ndarray, levels: np.ndarray, plane: Plane) -> list[float]:
    """Minimum convex polygons, each of its level's share of the fixes nearest to their mean."""
    distance = np.hypot(*(xy - xy.mean(axis=0)).T)

    def around(points: np.ndarray) -> shapely.Geometry:
        pieces = np.array_split(points, len(points) // 50_000 + 1)
        hulls = [shapely.linestrings(np.vstack([each, each[:1]])).convex_hull for each in pieces]
        return shapely.geometrycollections(hulls).convex_hull

    hulls = (around(xy[distance <= reach]) for reach in np.quantile(distance, levels))
    return [plane.area(hull) if hull.area else 0.0 for hull in hulls]
