"""The flat map on which a model works."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyproj

from ._errors import InputError

if TYPE_CHECKING:
    import shapely
    import xarray as xr

_EARTH = pyproj.Geod(ellps="WGS84")
# Past this distance from the centre the map stretches over fourfold, and soon tears.
_FARTHEST = 16_000e3
_ANTIPODE = 19_900e3  # just short of it, where the map ends
_TURN = 1e-4  # degrees between two neighbouring geodesics


def distances(start: np.ndarray, end: np.ndarray, *, geographic: bool) -> np.ndarray:
    """Between rows of two (N, 2) arrays: geodesic metres, or planar units."""
    if not geographic:
        return np.hypot(*(end - start).T)
    return np.asarray(_EARTH.inv(*start.T, *end.T)[2])


def displacements(start: np.ndarray, end: np.ndarray, *, geographic: bool) -> np.ndarray:
    """(N, 2) east and north: the length of each way from `start` to `end`, in its first direction."""
    if not geographic:
        return np.asarray(end - start)
    bearing, _, length = map(np.asarray, _EARTH.inv(*start.T, *end.T))
    return length[:, None] * np.column_stack([f(np.radians(bearing)) for f in (np.sin, np.cos)])


def earth_centred(position: np.ndarray) -> np.ndarray:
    """(N, 3) metres, in which places that are near on the ground are as near, with no seam."""
    lon, lat = np.radians(position).T
    radius = _EARTH.a / np.sqrt(1 - _EARTH.es * np.sin(lat) ** 2)
    axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - _EARTH.es) * np.sin(lat)
    return np.asarray(radius[:, None] * np.column_stack(axes))


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant projection in metres, or the identity for planar data.

    Attributes:
        centre: Longitude and latitude of the origin, or None for planar data.
        metres: Whether planar data are known to be in metres.
    """

    centre: tuple[float, float] | None = None
    metres: bool = field(default=False, compare=False)

    @classmethod
    def around(cls, position: np.ndarray, *, geographic: bool, metres: bool = False) -> "Plane":
        """The plane centred on the points' mean direction, which has no seam at 180° or a pole."""
        if not geographic:
            return cls(metres=metres)
        lon, lat = np.radians(position).T
        x, y, z = (
            np.mean(np.cos(lat) * np.cos(lon)),
            np.mean(np.cos(lat) * np.sin(lon)),
            np.sin(lat),
        )
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z.mean(), np.hypot(x, y))])
        return cls((float(centre[0]), float(centre[1])))

    @property
    def geographic(self) -> bool:
        return self.centre is not None

    @property
    def unit(self) -> str:
        return "m" if self.geographic or self.metres else "unit"

    @property
    def crs(self) -> str | None:
        """The PROJ string of `x` and `y`."""
        if self.centre is None:
            return None
        return (
            f"+proj=aeqd +lon_0={self.centre[0]!r} +lat_0={self.centre[1]!r} +datum=WGS84 +units=m"
        )

    def describe(self, dataset: "xr.Dataset") -> "xr.Dataset":
        """An xarray dataset on `x` and `y`, with this plane as its CF grid mapping."""
        if self.geographic:
            for variable in dataset.data_vars.values():
                variable.attrs["grid_mapping"] = "crs"
            dataset.coords["crs"] = ((), 0, pyproj.CRS(self.crs).to_cf())
        for axis in {"x", "y"} & set(map(str, dataset.coords)):
            name = f"projection_{axis}_coordinate"
            dataset[axis].attrs |= {"axis": axis.upper(), "standard_name": name}
        return dataset

    def outline(self, shape: "shapely.Geometry") -> "shapely.MultiPolygon":
        """A region made valid, with edges short enough to keep their course on any other map."""
        import shapely

        if not shape.is_valid:
            shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        if self.geographic and not shape.is_empty:
            if np.abs(shape.bounds).max() > _ANTIPODE / np.sqrt(2):
                shape = shape & shapely.Point(0, 0).buffer(_ANTIPODE, 256)
            shape = shapely.segmentize(shape, np.clip(shape.length / 500, 100, 25e3))
        parts = shapely.get_parts(shapely.get_parts(shape))
        return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])

    def area(self, shape: "shapely.Geometry") -> float:
        """A region's area on the ground. Far from its centre, the plane itself overstates it."""
        import shapely

        if self.crs is None or shape.is_empty:
            return shape.area
        equal_area = pyproj.Proj(self.crs.replace("aeqd", "laea"))
        return shapely.transform(
            self.outline(shape), lambda xy: np.column_stack(equal_area(*self.unproject(xy).T))
        ).area

    @cached_property
    def _projection(self) -> pyproj.Proj:
        return pyproj.Proj(self.crs)

    def project(self, position: np.ndarray) -> np.ndarray:
        """(N, 2) longitude and latitude to x and y."""
        if not self.geographic:
            return position
        xy = np.column_stack(self._projection(*position.T))
        if not (np.hypot(*xy.T) < _FARTHEST).all():
            raise InputError(
                f"the positions reach over {_FARTHEST / 1e3:,.0f} km from their centre, which no "
                "one map can hold; remove stray fixes with max_speed, or split the track"
            )
        return xy

    def poles(self) -> np.ndarray:
        """(2, 2): x and y of the north pole, and of the south pole."""
        return np.column_stack(self._projection([0, 0], [90, -90]))

    def unproject(self, xy: np.ndarray) -> np.ndarray:
        """(N, 2) x and y to longitude, from -180 to 180, and latitude."""
        return (
            np.column_stack(self._projection(xy[:, 0], xy[:, 1], inverse=True))
            if self.geographic
            else xy
        )

    def axes(self, position: np.ndarray) -> np.ndarray:
        """(N, 2, 2): what a metre east and a metre north, in the columns, are on the plane.

        Away from the centre, north is turned and lengths are stretched. Errors, headings and
        rates are given on the ground, and pass through these matrices.
        """
        if self.centre is None:
            return np.broadcast_to(np.eye(2), (len(position), 2, 2))
        lon, lat = position.T
        east, north = np.outer(self.centre, np.ones(len(lon)))
        leaving, back, length = _EARTH.inv(east, north, lon, lat)
        # Along the geodesic from the centre lengths are true. Across it they stretch as on a
        # sphere of the Earth's curvature there; far out, as two geodesics are seen to part.
        squares = (np.sin(np.radians(lat)) ** 2 + np.sin(np.radians(self.centre[1])) ** 2) / 2
        stretch = 1 / np.sinc(length * (1 - _EARTH.es * squares) / (np.pi * _EARTH.b))
        if (far := length > 1e6).any():
            beside = _EARTH.fwd(east[far], north[far], leaving[far] + _TURN, length[far])[:2]
            apart = _EARTH.inv(lon[far], lat[far], *beside)[2]
            stretch[far] = length[far] * np.radians(_TURN) / apart
        (a, b), (c, d) = ((np.sin(v), np.cos(v)) for v in np.radians([leaving, back + 180]))
        upper = a * c + stretch * b * d, a * d - stretch * b * c
        lower = b * c - stretch * a * d, b * d + stretch * a * c
        return np.stack(upper + lower, axis=-1).reshape(-1, 2, 2)
