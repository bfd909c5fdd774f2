"""A map at every scale, each level with cells twice as wide as the one before."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

_BATCH = 2**20  # cells worked on at once


def shapes_from(rows: int, columns: int) -> np.ndarray:
    """(levels, 2) down to a single cell."""
    shapes = [(rows, columns)]
    while max(shapes[-1]) > 1:
        shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
    return np.array(shapes)


def build(levels: list[np.ndarray]) -> None:
    """Fill the coarser levels from the first. NaN is filled smoothly, so that its edge is no slope."""
    for fine, coarse in pairwise(levels):
        _halve(fine, coarse)
    np.nan_to_num(levels[-1], copy=False)
    for coarse, fine in pairwise(reversed(levels)):
        _fill(fine, coarse)


def _strips(level: np.ndarray) -> list[np.ndarray]:
    height = max(_BATCH // level[0].size, 1)
    return np.split(np.arange(len(level)), np.arange(height, len(level), height))


def _weighted(strip: np.ndarray) -> np.ndarray:
    strip = strip[:-2:2] + 3 * (strip[1:-1:2] + strip[2::2]) + strip[3::2]
    strip = np.pad(strip, ((0, 0), (1, 1 + strip.shape[1] % 2)), mode="edge")
    return strip[:, :-2:2] + 3 * (strip[:, 1:-1:2] + strip[:, 2::2]) + strip[:, 3::2]


def _halve(fine: np.ndarray, coarse: np.ndarray) -> None:
    """Means of the cells with data, weighted 1, 3, 3, 1 along each axis."""
    for rows in _strips(fine[::2]):
        strip = fine.take(np.arange(2 * rows[0] - 1, 2 * rows[-1] + 3), axis=0, mode="clip")
        means = _weighted(strip) / 64
        if np.isnan(means).any():
            missing = np.isnan(strip)
            strip[missing] = 0
            with np.errstate(invalid="ignore"):
                means = _weighted(strip) / _weighted((~missing).view(np.uint8))
        coarse[rows[0] : rows[-1] + 1] = means


def _fill(fine: np.ndarray, coarse: np.ndarray) -> None:
    """Give cells without data the coarser level's values, and relax them towards their neighbours."""
    for rows in _strips(fine):
        strip = fine[rows[0] : rows[-1] + 1]
        missing = np.isnan(strip)
        if missing.any():
            np.copyto(strip, coarse[rows // 2].repeat(2, axis=1)[:, : fine.shape[1]], where=missing)
            for _ in range(2):
                np.copyto(strip, ndimage.uniform_filter(strip, 3), where=missing)
