"""A density from the device, as regions and as a regular grid."""

from typing import NamedTuple

import contourpy
import numpy as np
import shapely
from scipy import ndimage, special

from ...models.ranges import LEVELS, Density
from .confinement import Confined

_FEWEST_PIXELS, _MOST_PIXELS = 200, 800  # along the longer side


def at_levels(table: object, levels: np.ndarray) -> np.ndarray:
    """Read off a column that has a row for each of `ranges.LEVELS`."""
    logs = np.log(np.maximum(np.asarray(table, float), 1e-300))
    return np.exp(np.interp(special.logit(levels), special.logit(LEVELS), logs))


def polygons(x: np.ndarray, y: np.ndarray, ratio: np.ndarray) -> list[shapely.Polygon]:
    """Where the ratio is over one. A density is closer to linear between nodes in its logarithm."""
    height = np.log(np.maximum(ratio, 1e-9))
    contours = contourpy.contour_generator(x, y, height, fill_type="OuterOffset")
    pieces = []
    for points, offsets in zip(*contours.filled(0, np.inf), strict=False):
        outer, *holes = np.split(points, offsets[1:-1])
        pieces.append(shapely.Polygon(outer, holes))
    return pieces


def polygonal(shape: shapely.Geometry) -> shapely.MultiPolygon:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


class Placed(NamedTuple):
    """A density whose positions are counted from `origin` on the plane."""

    density: Density | Confined
    origin: np.ndarray

    @property
    def _frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grid = self.density.grid
        centre, root, middles = (np.asarray(a, float) for a in (*grid[:2], grid.middles))
        return self.origin + centre, root, middles

    def cuts(self, levels: np.ndarray) -> np.ndarray:
        return at_levels(self.density.cuts, levels)

    def region(self, cut: float) -> shapely.MultiPolygon:
        centre, root, (x, y) = self._frame
        values = np.asarray(self.density.values, float)
        shape = shapely.MultiPolygon(polygons(x, y, values / min(cut, 0.999 * values.max())))
        shape = shapely.transform(shape, lambda z: centre + z @ root.T)
        shape = shape if shape.is_valid else polygonal(shapely.make_valid(shape))
        if isinstance(self.density, Confined):
            return self.density.clipped(shape, min(cut, 0.999 * values.max()), self.origin)
        return shape

    def regions(self, levels: np.ndarray) -> list[shapely.MultiPolygon]:
        return [self.region(cut) for cut in self.cuts(levels)]

    def at(self, xy: np.ndarray) -> np.ndarray:
        """(N,) at (N, 2) points, interpolated as the regions' edges are."""
        centre, root, middles = self._frame
        z, cells = np.linalg.solve(root, (xy - centre).T), np.arange(middles.shape[1])
        column, row = (np.interp(z[i], middles[i], cells, -9, -9) for i in (0, 1))
        logs = np.log(np.maximum(np.asarray(self.density.values, float), 1e-300))
        found = np.exp(ndimage.map_coordinates(logs, [row, column], order=1, cval=-np.inf))
        if isinstance(self.density, Confined):
            found *= self.density.barrier.allows(xy - self.origin)
        return np.asarray(found)

    def axes(self, kernel: float) -> tuple[np.ndarray, np.ndarray]:
        """x, and y from north to south, of a grid over all but a far thousandth or so.

        A pixel is a quarter of the `kernel`'s sd, unless that would take too many or too few.
        """
        main, nearly_all = (shapely.bounds(s) for s in self.regions(np.array([0.98, 0.9995])))
        margin = np.max(main[2:] - main[:2])
        low = np.maximum(nearly_all[:2], main[:2] - margin)
        high = np.minimum(nearly_all[2:], main[2:] + margin)
        extent = np.max(high - low)
        pixel = np.clip(kernel / 4, extent / _MOST_PIXELS, extent / _FEWEST_PIXELS)
        x, y = (np.arange(low[i], high[i] + pixel, pixel) for i in (0, 1))
        return x, y[::-1]
