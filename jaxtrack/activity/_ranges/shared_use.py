"""The use of space by several individuals: each one's density, their mean, and how well it stands
for the population."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from ...data import Plane
from .._regions.contours import polygons

_CELLS, _MOST_PIXELS, _FOLDS = 200, 1500, 5
_WIDTHS = 0.7 * 1.5 ** np.arange(8)  # in cells
_ORDERS, _MOST_HELD = 30, 40


class Use(NamedTuple):
    """A (len(y), len(x)) `density` at the middles of square cells of the `plane`, from the south-west."""

    plane: Plane
    x: np.ndarray
    y: np.ndarray
    density: np.ndarray

    @property
    def cell(self) -> float:
        return float(self.x[1] - self.x[0])

    def cut(self, level: float) -> float:
        """The density at the edge of the smallest region with this share of it."""
        values = np.sort(self.density[self.density > 0])
        total = np.cumsum(values, dtype=float)
        return float(values[np.searchsorted(total, (1 - level) * total[-1])])

    def region(self, level: float) -> shapely.MultiPolygon:
        ratio = self.density / (0.999 * self.cut(level))
        x, y = [np.r_[axis[0] - self.cell, axis, axis[-1] + self.cell] for axis in (self.x, self.y)]
        return self.plane.outline(shapely.MultiPolygon(polygons(x, y, np.pad(ratio, 1))))

    def _nodes_on(self, plane: Plane, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Where a grid of ours lies on another plane. The map is smooth, so a few nodes give it."""
        few = [np.linspace(axis[0], axis[0] + max(np.ptp(axis), self.cell), 12) for axis in (x, y)]
        nodes = np.stack(np.meshgrid(*few), axis=-1).reshape(-1, 2)
        if plane != self.plane:
            nodes = plane.project(self.plane.unproject(nodes))
        maps = (RectBivariateSpline(few[1], few[0], each.reshape(12, 12)) for each in nodes.T)
        return np.column_stack([each(y, x).ravel() for each in maps])

    def bounds_on(self, plane: Plane) -> np.ndarray:
        """(2, 2) the low and high corners."""
        rough = self._nodes_on(plane, *(np.linspace(a[0], a[-1], 5) for a in (self.x, self.y)))
        return np.stack([rough.min(axis=0), rough.max(axis=0)])

    def add_to(self, total: "Use", weight: float) -> None:
        """Add this share of time to another grid, by its cells if they are the coarser."""
        corner = np.array([total.x[0], total.y[0]])
        if total.cell > 3 * self.cell:
            nodes = self._nodes_on(total.plane, self.x, self.y)
            column, row = np.round((nodes - corner) / total.cell).astype(int).T
            place = row.clip(0, len(total.y) - 1), column.clip(0, len(total.x) - 1)
            mass = self.density.ravel() * weight / self.density.sum()
            np.add.at(total.density, place, mass / total.cell**2)
            return
        low, high = ((self.bounds_on(total.plane) - corner) / total.cell).astype(int).clip(0)
        x, y = (slice(low[i], high[i] + 2) for i in (0, 1))
        nodes = total._nodes_on(self.plane, total.x[x], total.y[y])
        column, row = ((nodes - [self.x[0], self.y[0]]) / self.cell).T
        values = ndimage.map_coordinates(self.density, [row, column], float, order=1)
        values *= weight / total.cell**2 / values.sum()
        total.density[y, x] += values.reshape(len(total.y[y]), -1)


def mean_use(uses: Sequence[Use], weights: Sequence[float], plane: Plane) -> Use:
    """Their weighted mean, on one grid that is as fine as theirs if its size allows."""
    corners = np.concatenate([use.bounds_on(plane) for use in uses])
    low, high = corners.min(axis=0), corners.max(axis=0)
    cell = max(float(np.median([use.cell for use in uses])), np.max(high - low) / _MOST_PIXELS)
    x, y = (np.arange(low[i], high[i] + cell, cell) for i in (0, 1))
    total = Use(plane, x, y, np.zeros((len(y), len(x))))
    for use, weight in zip(uses, weights, strict=True):
        use.add_to(total, weight / sum(weights))
    return total


class Journeys(NamedTuple):
    """An individual's N points: `xy` (N, 2), the `weight` of each, and the `trip` that it is on."""

    xy: np.ndarray
    weight: np.ndarray
    trip: np.ndarray


class SharedUse(NamedTuple):
    """Each individual's density on one grid, their (I, G, G) `shares` before smoothing, and the kernel's sd."""

    each: list[Use]
    shares: np.ndarray
    bandwidth: float

    @property
    def pooled(self) -> Use:
        """Every individual counts alike, however long it was tracked."""
        return self.each[0]._replace(density=np.mean([use.density for use in self.each], axis=0))

    def inclusion(self, level: float, seed: int) -> pd.DataFrame:
        """The share of a further individual's time that the region of so many others holds.

        It rises to the `level` as the sample comes to represent the population (Lascelles and
        others 2016).
        """
        rng, number = np.random.default_rng(seed), len(self.each)
        sizes = np.unique(np.geomspace(1, number - 1, 10).round().astype(int))
        held = np.zeros((_ORDERS, len(sizes)))
        for turn, left_out in enumerate(np.resize(rng.permutation(number), _ORDERS)):
            order, total = rng.permutation(np.delete(np.arange(number), left_out)), 0
            for k, joining in enumerate(np.split(order, sizes[:-1])):
                total = total + sum(self.each[i].density for i in joining)
                cut = self.each[0]._replace(density=total).cut(level)  # type: ignore[arg-type]
                held[turn, k] = self.shares[left_out][total >= cut].sum()
        return pd.DataFrame({"individuals": sizes, "level": level, "held": held.mean(axis=0)})


def shared_use(journeys: Sequence[Journeys], plane: Plane, *, predictive: bool) -> SharedUse:
    """Time-weighted kernel densities with one bandwidth.

    If `predictive`, it is the one that best predicts whole trips that are left out, each from the
    same individual's others, or from the other individuals if none has two. Otherwise it only joins
    neighbouring cells, and the density is where the points were.
    """
    corners = np.concatenate([[each.xy.min(axis=0), each.xy.max(axis=0)] for each in journeys])
    low, high = corners.min(axis=0), corners.max(axis=0)
    cell = (np.max(high - low) or 1.0) * 1.3 / _CELLS
    x, y = (low + high)[:, None] / 2 + cell * (np.arange(_CELLS) - (_CELLS - 1) / 2)

    def binned(each: Journeys, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        column, row = np.round((each.xy[rows] - [x[0], y[0]]) / cell).astype(int).T
        mass = np.bincount(row * _CELLS + column, each.weight[rows] / each.weight.sum(), _CELLS**2)
        return mass.reshape(_CELLS, _CELLS).astype(np.float32)

    def blur(width: float) -> np.ndarray:
        return ndimage.gaussian_filter1d(
            np.eye(_CELLS, dtype=np.float32), width, mode="constant", truncate=5
        )

    shares, width = np.stack([binned(each) for each in journeys]), 1.5
    if predictive:
        splits = [
            (shares[i] - (held := binned(each, each.trip % _FOLDS == fold)), held)
            for i, each in enumerate(journeys[:_MOST_HELD])
            if len(folds := np.unique(each.trip % _FOLDS)) > 1
            for fold in folds
        ] or [(shares.sum(axis=0) - one, one) for one in shares[: _MOST_HELD * (len(shares) > 1)]]
        scores = np.zeros(len(_WIDTHS))
        for k, table in enumerate(map(blur, _WIDTHS)):
            for rest, held in splits:
                # A hundredth of the time may be anywhere, so that one novel trip does not decide.
                density = table @ rest.clip(0) @ table / rest.sum() + 0.01 / _CELLS**2
                scores[k] += np.sum(held * np.log(density))
        width = _WIDTHS[np.argmax(scores)] if splits else width
    table = blur(width)
    each = [Use(plane, x, y, table @ one @ table / np.float32(cell**2)) for one in shares]
    return SharedUse(each, shares, width * cell)
