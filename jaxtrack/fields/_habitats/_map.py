"""A raster as arrays, which can be read at any blur, by JAX or by NumPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _pyramid

_MOST_LEVELS = 32
_LEAST_CELLS, _LARGE = 2**21, 2**25


class Places(NamedTuple):
    """K places near each of N steps. The steps are the last axis, along which a CPU vectorises.

    Attributes:
        start: (2, N) on the plane.
        offset: (2, K, N) from there.
        blur: (K, N) or (1, N) the variance on each axis over which a function is averaged.
    """

    start: Any
    offset: Any
    blur: Any

    @classmethod
    def at(cls, xy: Any, blur: Any = 0.0) -> "Places":
        """The (N, 2) points themselves."""
        zeros = xy.__array_namespace__().zeros_like(xy.T[:, None])
        return cls(xy.T, zeros, zeros[0] + blur)

    @property
    def xp(self) -> Any:
        return self.start.__array_namespace__()

    def measured(self, origin: Any, unit: Any) -> tuple[Any, Any, Any]:
        """East, north and the blur, in single precision, which is ample once they are relative."""
        place = ((self.start - origin[:, None]) / unit).astype("float32")
        place = place[:, None] + (self.offset / unit).astype("float32")
        return place[0], place[1], (self.blur / unit**2).astype("float32")


class Map(NamedTuple):
    """p layers on square cells, for one or more dates. Make one with `Map.of`.

    It holds a pyramid of ever wider cells, so that a step meets it blurred by as much as its own
    path is unknown. Between the centres of cells it is bilinear.

    Attributes:
        corner, size: (2,) the top left corner, and the side of a cell.
        spread: A typical difference between two of its values.
        shapes, starts: Each level's rows and columns, and where it begins in `flat`.
        coarsest: The number of the last level.
        stride: The cells of all levels, after which the next date begins.
        flat: (p, cells).
        has_data: For the finest cells of each date.
    """

    corner: Any
    size: Any
    spread: Any
    shapes: Any
    starts: Any
    coarsest: Any
    stride: Any
    flat: Any
    has_data: Any

    @classmethod
    def of(cls, values: ArrayLike, left: float, top: float, size: float) -> "Map":
        """From (rows, columns) `values`, from the top, with NaN for no data.

        They may also be (p, rows, columns), or (dates, p, rows, columns). Call it outside `jit`.
        """
        layers = np.array(values, np.float32, ndmin=4)

        def fill(date: int, out: np.ndarray) -> None:
            out[:] = layers[date]

        return cls.filled(fill, layers.shape, (left, top), size, float(np.nanstd(layers)))

    @classmethod
    def filled(
        cls,
        fill: Callable[[int, np.ndarray], None],
        shape: tuple[int, ...],
        corner: tuple[float, float],
        size: float,
        spread: float,
        *,
        blurs: bool = True,
    ) -> "Map":
        """With no copy: `fill(date, out)` writes each date's (p, rows, columns), from the last.

        Unless it `blurs`, it has one level, and only `nearest` can read it.
        """
        dates, layers, rows, columns = shape
        shapes = _pyramid.shapes_from(rows, columns)[: None if blurs else 1]
        starts = np.r_[0, np.cumsum(np.prod(shapes, axis=1))]
        flat = _aligned((layers, _rounded(dates * starts[-1], layers)), np.float32)
        has_data = _aligned((max(flat.shape[1], dates * rows * columns),), bool)
        for date in reversed(range(dates)):
            parts = np.split(flat[:, date * starts[-1] :], starts[1:], axis=1)
            levels = [a.reshape(layers, *each) for a, each in zip(parts, shapes, strict=False)]
            fill(date, levels[0])
            known = has_data[date * rows * columns :][: rows * columns].reshape(rows, columns)
            np.equal(levels[0][0], levels[0][0], out=known)
            for layer in range(layers):
                if blurs:
                    _pyramid.build([level[layer] for level in levels])
                else:
                    levels[0][layer][~known] = 0
        more = (0, _MOST_LEVELS - len(shapes))
        return cls(
            np.array(corner, float),
            np.float64(size),
            np.float64(spread),
            np.pad(shapes, (more, (0, 0)), "edge").astype(np.int32),
            np.pad(starts[:-1], more, "edge").astype(np.int32),
            np.int32(len(shapes) - 1),
            np.int32(starts[-1]),
            flat,
            has_data,
        )

    def values(self, places: Places, date: Any, shift: Any = None) -> Any:
        """(p, K, N) at each step's (N,) `date`. A (2,) `shift` gives a decoy: see `nearest`."""
        return self._blend(places, date, shift, slopes=False)[0]

    def slopes(self, places: Places, date: Any) -> list[Any]:
        """The gradient of `values`, east and north."""
        return self._blend(places, date, None, slopes=True)

    def nearest(self, places: Places, date: Any, shift: Any = None) -> Any:
        """(p, K, N) the values of the cells under the places.

        With a `shift`, the map is mirrored at its edges and slid by that share of the pattern's
        period. Such a decoy is as patchy as the map, and means nothing to the animal.
        """
        return _taken(self.flat, date[None] * self.stride + self._cell(places, shift)[0])

    def known(self, places: Places, date: Any) -> Any:
        """(K, N) whether it has data there."""
        cell, inside = self._cell(places, None)
        first = date[None] * (self.shapes[0, 0] * self.shapes[0, 1])
        return inside & _taken(self.has_data[None], first + cell)[0]

    def _locate(self, places: Places, shift: Any) -> tuple[Any, Any, Any]:
        """Rows and columns with their fractions, and the blur in cells."""
        column, north, blur = places.measured(self.corner, self.size)
        if shift is None:
            return -north, column, blur
        periods, moved = 2 * self.shapes[0].astype("float32"), []
        for axis, place in enumerate((-north, column)):
            phase = place / periods[axis] + shift[axis].astype("float32")
            moved.append(periods[axis] * abs(phase - places.xp.floor(phase + 0.5)))
        return moved[0], moved[1], blur

    def _cell(self, places: Places, shift: Any) -> tuple[Any, Any]:
        (row, column, _), (rows, columns) = self._locate(places, shift), self.shapes[0]
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        row = places.xp.clip(row, 0, rows - 1).astype("int32")
        return row * columns + places.xp.clip(column, 0, columns - 1).astype("int32"), inside

    def _blend(self, places: Places, date: Any, shift: Any, *, slopes: bool) -> list[Any]:
        # Halving adds 3/4 of a cell² of variance, and interpolating the wider cells 1/2 more.
        # So level l is blurred by 5/12 (4^l - 1), and two levels are mixed to the variance asked.
        xp, (row, column, blur) = places.xp, self._locate(places, shift)
        area = 1 + 2.4 * blur
        level = xp.minimum((xp.log2(area) / 2).astype("int32"), self.coarsest - 1)
        shrink = xp.exp2(-level.astype("float32"))
        weight = xp.minimum((area * shrink**2 - 1) / 3, 1)[None]
        fine, coarse = (
            self._bilinear(row, column, date, level + more, shrink / 2**more, slopes)
            for more in (0, 1)
        )
        return [a + weight * (b - a) for a, b in zip(fine, coarse, strict=True)]

    def _bilinear(
        self, row: Any, column: Any, date: Any, level: Any, shrink: Any, slopes: bool
    ) -> list[Any]:
        rows, columns = self.shapes[level, 0], self.shapes[level, 1]
        above, below, down = _between(row * shrink, rows)
        left, right, across = _between(column * shrink, columns)
        first = date[None] * self.stride + self.starts[level]
        a, b, c, d = (
            _taken(self.flat, first + i * columns + j)
            for i in (above, below)
            for j in (left, right)
        )
        upper, lower = b - a, d - c
        if slopes:
            per_unit = (shrink / self.size).astype("float32")[None]
            east, north = upper + down * (lower - upper), a - c + across * (upper - lower)
            return [east * per_unit, north * per_unit]
        upper, lower = a + across * upper, c + across * lower
        return [upper + down * (lower - upper)]


def _taken(flat: Any, index: Any) -> Any:
    if isinstance(index, np.ndarray):
        return flat.take(index, axis=1)
    gather = jax.numpy.asarray(flat).at[:, index]
    return gather.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _between(place: Any, count: Any) -> tuple[Any, Any, Any]:
    """The cells whose centres lie on either side, and how far it is from one to the other."""
    xp = place.__array_namespace__()
    place = xp.minimum(xp.maximum(place + 0.5, 0), count.astype("float32"))
    after = place.astype("int32")
    share = (place - after.astype("float32"))[None]
    return xp.maximum(after - 1, 0), xp.minimum(after, count - 1), share


def _rounded(cells: int, layers: int) -> int:
    """Rasters of most sizes share compiled code. The padding is never touched, so it costs nothing."""
    length = max(_LEAST_CELLS, 1 << ((int(cells) - 1).bit_length() | 1))
    return length if length * layers <= _LARGE else int(cells)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that a CPU's programs can read in place."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
