"""Activity spaces from a density (Section 5.1), with resampled intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ...data import Plane
from ...inference import Z95
from ...models.ranges import LEVELS
from .._regions.contours import polygonal, polygons
from .lattice import TILE, Lattice, Surface


class Layer(NamedTuple):
    """The density of some of the fixes, at a bandwidth of their own, and their `day` and `weights`."""

    surface: Surface
    day: np.ndarray
    weights: np.ndarray

    def at_fixes(self) -> np.ndarray:
        """Interpolating the logarithm matches the outlines."""
        lattice, values = self.surface
        return np.exp(lattice.binning.T @ np.log(np.maximum(lattice.at_nodes(values), 1e-300)))


def table(
    layers: Sequence[Layer], plane: Plane, levels: np.ndarray, resamples: np.ndarray | None
) -> pd.DataFrame:
    """See `Activity.spaces_at`."""
    surfaces, *of_fixes = zip(*layers, strict=True)
    day, weights = map(np.concatenate, of_fixes)
    at_fixes = np.concatenate([layer.at_fixes() for layer in layers])
    del layers, of_fixes  # with a million fixes, their binning would set the peak of memory
    cuts, steps = np.split(thresholds(at_fixes, weights, np.r_[levels, LEVELS]), [len(levels)])
    # Where most fixes coincide the cut would be the very peak, and enclose nothing.
    cuts = np.minimum(cuts, (1 - levels) * max(values.max() for _, values in surfaces))
    shapes = [region(surfaces, cut) for cut in cuts]
    area = np.array([plane.area(shape) for shape in shapes])
    factor = np.full(len(levels), np.nan)
    if resamples is not None:
        rank = np.searchsorted(-steps, -at_fixes)
        by_day = sparse.csr_array((weights, (day, rank)), (resamples.shape[1], len(steps) + 1))
        factor = _area_factors(surfaces, steps, resamples @ by_day, levels)
    columns = {"level": levels, "area": area, "lower": area / factor, "upper": area * factor}
    return pd.DataFrame(columns | {"density": cuts, "geometry": shapes})


def thresholds(density: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(22): the highest density whose upper level set holds each share of the weight."""
    order = np.argsort(-density)
    held = np.cumsum(weights[order])
    last = np.searchsorted(held, levels * held[-1] - 1e-12)
    return density[order][np.minimum(last, len(order) - 1)]


def region(surfaces: Sequence[Surface], threshold: float) -> shapely.MultiPolygon:
    """Where any of the densities reaches the threshold."""
    shapes = [_region(*surface, threshold) for surface in surfaces]
    return (
        shapes[0] if len(shapes) == 1 else polygonal(shapely.union_all(shapely.make_valid(shapes)))
    )


def _region(lattice: Lattice, values: np.ndarray, threshold: float) -> shapely.MultiPolygon:
    pieces = []
    for tile in np.flatnonzero(values.max(axis=(1, 2)) > threshold):
        # In whole cells, so that neighbouring tiles' edges meet exactly.
        x, y = (TILE * number + np.arange(TILE + 1.0) for number in lattice.tiles[tile])
        pieces += polygons(x, y, values[tile] / threshold)
    merged = shapely.union_all(shapely.make_valid(pieces)) if pieces else shapely.MultiPolygon()
    return shapely.transform(polygonal(merged), lambda p: lattice.origin + lattice.spacing * p)


def resampled(days: int, count: int, seed: int) -> np.ndarray:
    """(count, days): how often each day appears in each resample."""
    return np.random.default_rng(seed).multinomial(days, np.full(days, 1 / days), count)


def _area_factors(
    surfaces: Sequence[Surface], steps: np.ndarray, masses: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By what factor each area may be too large or small.

    `masses` is each resample's time between one falling step of density and the next. A space is
    the smallest region that holds its level, so a slight change of its shape does not change its
    area. A resample therefore needs no density of its own, and only picks another contour.
    """
    areas = np.zeros(len(steps))
    for lattice, values in surfaces:
        cells = values[:, :TILE, :TILE]
        cells = np.sort(cells[cells >= steps[-1]])
        areas += (len(cells) - np.searchsorted(cells, steps) + 0.5) * lattice.spacing**2
    held = np.cumsum(masses[masses.any(axis=1)], axis=1)
    logs = [np.interp(levels * row[-1], row[:-1], np.log(areas)) for row in held]
    return np.exp(Z95 * np.std(logs, axis=0, ddof=1))
