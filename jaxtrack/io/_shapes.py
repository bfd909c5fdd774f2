"""A vector file's polygons, lines or points, with their attributes and coordinate system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyproj

from ..data import InputError, Plane, count, warn
from ._options import ReadOptions
from ._tables import Layer, Source, key, open_layer, stated_system

ShapeKind: TypeAlias = Literal["point", "line", "polygon"]
_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}
_TYPE_NAMES = {"point": "Point", "line": "Line", "polygon": "Polygon", None: ""}


@dataclass(frozen=True, eq=False)
class Shapes:
    """The N features of one layer.

    Attributes:
        source: The file's name, for messages.
        attributes: N rows, with the types that the file gave them.
        geometry: (N,) valid, flat shapely geometries in the file's own coordinates. A feature
            with no geometry has an empty one.
        crs: The system of those coordinates, or None if they cannot be placed on the Earth.
    """

    source: str
    attributes: pd.DataFrame
    geometry: np.ndarray
    crs: pyproj.CRS | None

    def __len__(self) -> int:
        return len(self.geometry)

    @property
    def geographic(self) -> bool:
        """Whether they can be placed on the Earth."""
        return self.crs is not None

    def take(self, rows: np.ndarray) -> "Shapes":
        attributes = self.attributes.iloc[rows].reset_index(drop=True)
        return replace(self, attributes=attributes, geometry=self.geometry[rows])

    def to(self, crs: str | int | pyproj.CRS) -> np.ndarray:
        """(N,) the geometries in another system, with the longitude or easting first."""
        import shapely

        if self.crs is None:
            raise InputError(f"{self.source}: it states no coordinate system; set --crs")
        transformer = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True)
        moved = shapely.transform(self.geometry, transformer.transform, interleaved=False)
        xy, feature = shapely.get_coordinates(moved, return_index=True)
        if len(lost := feature[~np.isfinite(xy).all(axis=1)]):
            raise InputError(
                f"{self.source}, feature {lost[0] + 1}: it is outside {self.crs.name}; "
                "if that is not its coordinate system, set --crs"
            )
        return _valid(moved)

    def on(self, plane: Plane) -> np.ndarray:
        """(N,) the geometries on a model's plane. A planar one takes them as they are."""
        return self.geometry if plane.crs is None else self.to(plane.crs)

    def centres(self) -> np.ndarray:
        """(N, 2) centroids, as longitude and latitude if `geographic`; NaN for an empty shape."""
        import shapely

        if self.crs is None:
            return _centroids(self.geometry)
        # A centroid in degrees is wrong for a shape that is cut at the 180° meridian.
        plane = Plane.around(shapely.get_coordinates(self.to(4326)), geographic=True)
        xy = _centroids(self.on(plane))
        return np.where(np.isnan(xy), np.nan, plane.unproject(xy))

    def column(self, name: str) -> pd.Series:
        """The attribute that a user named, in any letter case."""
        names = list(self.attributes.columns)
        found = [n for n in names if n == name] or [n for n in names if key(n) == key(name)]
        if not found:
            listed = ", ".join(map(repr, names[:20])) or "none"
            raise InputError(
                f"{self.source}: there is no column {name!r}; its columns are {listed}"
            )
        return self.attributes[found[0]]

    def match(self, ids: Sequence[object] | np.ndarray, column: str) -> np.ndarray:
        """For each of `ids`, the number of the feature that has it in `column`, or else -1.

        Letter case and the leading zeros that a spreadsheet drops from a code do not count.
        """
        own = _comparable(self.column(column)).dropna()
        if own.duplicated().any():
            row = own.index[own.duplicated()][0]
            raise InputError(
                f"{self.source}, feature {row + 1}: {self.column(column)[row]!r} is in the column "
                f"{column!r} twice, so it names no one shape"
            )
        found = _comparable(pd.Series(ids)).map(pd.Series(own.index, own.to_numpy()))
        return found.fillna(-1).to_numpy(int)


def read_shapes(
    source: Source, options: ReadOptions | None = None, *, kind: ShapeKind | None = None
) -> Shapes:
    """Read a GeoPackage, a shapefile (or its zip), GeoJSON, GeoParquet or a GeoDataFrame.

    Args:
        options: `sheet` names a layer, and `crs` overrules the file's system.
        kind: What every feature must be. It also picks among a GeoPackage's layers.
    """
    options = options or ReadOptions()
    with open_layer(source, options, _TYPE_NAMES[kind]) as layer:
        if layer is None or layer.geometry is None:
            raise InputError(
                f"{layer.table.source if layer else source}: it holds no shapes; "
                "give a GeoPackage, a shapefile, GeoJSON or GeoParquet"
            )
        return shapes_of(layer, options, kind)


def shapes_of(layer: Layer, options: ReadOptions, kind: ShapeKind | None) -> Shapes:
    import shapely

    table, geometry = layer.table, shapely.force_2d(layer.geometry)
    geometry = np.where(shapely.is_missing(geometry), shapely.GeometryCollection(), geometry)
    present = ~shapely.is_empty(geometry)
    if not present.any():
        raise InputError(f"{table.source}: it holds no shapes")
    if kind and (wrong := present & (shapely.get_dimensions(geometry) != _DIMENSIONS[kind])).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{table.source}, {table.place(row)}: the geometry is not a {kind}, "
            f"but a {geometry[row].geom_type}"
        )
    xy, feature = shapely.get_coordinates(geometry, return_index=True)
    if len(lost := feature[~np.isfinite(xy).all(axis=1)]):
        raise InputError(f"{table.source}, {table.place(lost[0])}: a coordinate is not a number")
    if (broken := ~shapely.is_valid(geometry)).any():
        warn(
            f"{table.source}: repaired {count(int(broken.sum()), 'invalid shape')}, from "
            f"{table.place(int(np.argmax(broken)))} on"
        )
    columns = {name: table.load(i).to_pandas() for i, name in enumerate(table.names)}
    crs = stated_system(table.source, options.crs or layer.crs, xy)
    return Shapes(table.source, pd.DataFrame(columns, range(len(geometry))), _valid(geometry), crs)


def _valid(geometry: np.ndarray) -> np.ndarray:
    import shapely

    geometry, broken = geometry.copy(), ~shapely.is_valid(geometry)
    geometry[broken] = shapely.make_valid(
        geometry[broken], method="structure", keep_collapsed=False
    )
    return geometry


def _centroids(geometry: np.ndarray) -> np.ndarray:
    import shapely

    xy = np.full((len(geometry), 2), np.nan)
    xy[~shapely.is_empty(geometry)] = shapely.get_coordinates(shapely.centroid(geometry))
    return xy


def _comparable(ids: pd.Series) -> pd.Series:
    text = ids.astype("string").str.strip().str.casefold()
    return text.str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True).mask(text.fillna("") == "")
