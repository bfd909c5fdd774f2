"""Maps in GeoTIFF, netCDF or text, read a window at a time onto square cells of the tracks' plane."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from ..data import Cells, InputError, PathName, Plane, warn
from ._codes import missing_codes, spelled
from ._raster_files import Beside, ascii_grid, raster_file, read_beside

_DRIVERS = {
    b"II*": "GTiff",
    b"II+": "GTiff",
    b"MM\0": "GTiff",
    b"CDF": "netCDF",
    b"\x89HD": "netCDF",
}
_STRIP = 2**22  # cells read at once
_SAME = "EPSG:3857"  # for both sides of a warp that changes no coordinates


@contextmanager
def open_raster(source: PathName, plane: Plane) -> Iterator["Raster"]:
    """Planar fixes are taken to be in the raster's own coordinates."""
    import rasterio

    path, layer = raster_file(source)
    if not path.is_file():
        raise InputError(f"{source}: there is no such file")
    settings = rasterio.Env(
        # GDAL looks for no side file and tries no other driver, so it reads nothing but this file.
        GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR",
        GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS="YES",  # x and y need no attributes
        GDAL_CACHEMAX=2**26,
    )
    try:
        with path.open("rb") as file:
            driver = _DRIVERS.get(file.read(3))
        text = None if driver else ascii_grid(path)
        if not (driver or text):
            raise InputError(
                f"{path}: this is neither a GeoTIFF nor a netCDF file, nor an ASCII grid"
            )
        with settings, warnings.catch_warnings(), ExitStack() as stack:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            address: PathName = path.resolve()
            if text:
                address, driver = stack.enter_context(rasterio.MemoryFile(text)).name, "AAIGrid"
            if driver == "netCDF":
                with rasterio.open(address, driver=driver) as whole:
                    address, layer = _variable(path, whole, layer)
            with rasterio.open(address, driver=driver) as dataset:
                if dataset.transform.is_identity or dataset.transform.is_degenerate:
                    raise InputError(
                        f"{path}: it does not say where its cells are, on a regular grid"
                    )
                names = [name or "" for name in dataset.descriptions]
            # Overviews may have averaged the codes of classes.
            with rasterio.open(address, driver=driver, OVERVIEW_LEVEL="NONE") as dataset:
                band = _band(path, dataset.count, layer)
                yield Raster(str(path), dataset, band, plane, read_beside(path), names)
    except (OSError, rasterio.errors.RasterioError) as error:
        raise InputError(f"{path}: not a readable raster ({error.__cause__ or error})") from None


def _variable(path: Path, dataset: Any, layer: str) -> tuple[PathName, str]:
    """The address of one netCDF variable, and the band asked of it."""
    import xarray as xr

    name, _, band = ("", "", layer) if layer.isdecimal() else layer.partition(",")
    addresses = [text for key, text in dataset.tags(ns="SUBDATASETS").items() if "NAME" in key]
    known = {address.rpartition(":")[2]: address for address in addresses}
    if not known and dataset.count:
        known = {dataset.tags(1)["NETCDF_VARNAME"]: path.resolve()}
    if not name and len(known) == 1:
        (name,) = known
    if name not in known:
        raise InputError(f"{path}: name one of its variables ({', '.join(known)}), as {path}:NAME")
    with xr.open_dataset(path, decode_cf=False) as file:
        axes = file[name].dims if name in file else ()
    if axes and str(axes[-1]).lower() in ("y", "lat", "latitude", "northing"):
        raise InputError(f"{path}: {name} has {axes[-1]} as its last axis; transpose it")
    return known[name], band


def _band(path: Path, bands: int, layer: str) -> int:
    if not layer and bands == 1:
        return 1
    if not (layer.isdecimal() and 1 <= int(layer) <= bands):
        raise InputError(f"{path}: choose a band or time from 1 to {bands}, as {path}:1")
    return int(layer)


class Raster:
    """One band of an open file."""

    def __init__(
        self,
        name: str,
        dataset: Any,
        band: int,
        plane: Plane,
        beside: Beside,
        band_names: list[str],
    ) -> None:
        self.band_names = band_names
        self.name, self._dataset, self._band, self._plane = name, dataset, band, plane
        self._codes = [beside.no_data[band]] if band in beside.no_data else []
        self._stated = dataset.crs.to_wkt() if dataset.crs else _system(name, beside.crs)
        self._crs = pyproj.CRS(self._stated or 4326) if plane.geographic else None
        if self._crs is not None:
            if not self._stated and np.abs(dataset.bounds).max() > 361:
                raise InputError(
                    f"{name}: it states no coordinate system, has no .prj file, and is not in degrees"
                )
            try:
                self._from_plane = pyproj.Transformer.from_crs(plane.crs, self._crs, always_xy=True)
            except pyproj.exceptions.ProjError:
                raise InputError(
                    f"{name}: its coordinate system is not tied to the Earth"
                ) from None

    def _pixels(self, xy: np.ndarray) -> np.ndarray:
        """(N, 2) columns and rows of the file."""
        x, y = xy.T
        if self._crs is not None:
            x, y = np.nan_to_num(self._from_plane.transform(x, y), posinf=1e30, neginf=-1e30)
            if self._crs.is_geographic:
                middle = (self._dataset.bounds.left + self._dataset.bounds.right) / 2
                x = middle + (x - middle + 180) % 360 - 180
        return np.column_stack(~self._dataset.transform @ (x, y))

    def covers(self, xy: np.ndarray) -> np.ndarray:
        """Whether (N, 2) points are within the file's edges."""
        pixels = self._pixels(xy)
        return ((pixels >= 0) & (pixels <= self._dataset.shape[::-1])).all(axis=1)

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The value of the cell under each of (N, 2) points, with NaN for no data and off the map."""
        from rasterio import windows

        pixels, values = np.floor(self._pixels(xy)), np.full(len(xy), np.nan)
        inside = np.flatnonzero(((pixels >= 0) & (pixels < self._dataset.shape[::-1])).all(axis=1))
        tiles = pixels[inside] // math.isqrt(_STRIP) @ [1, 2**20]
        for tile in np.unique(tiles):
            own = pixels[inside[tiles == tile]].astype(int)
            window = windows.Window(*own.min(axis=0), *(np.ptp(own, axis=0) + 1))
            columns, rows = (own - own.min(axis=0)).T
            values[inside[tiles == tile]] = self._window(window)[rows, columns]
        return values

    def _window(self, window: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
        dataset = self._dataset
        read = dataset.read(self._band, window=window, out_shape=shape, masked=True)
        values = self._without_codes(read.astype(np.float32).filled(np.nan))
        return np.asarray(values * dataset.scales[self._band - 1] + dataset.offsets[self._band - 1])

    def cells(self, fixes: np.ndarray, margin: float) -> Cells:
        """Cells as fine as the file's, over its part within `margin` of the box of the fixes."""
        low, high = fixes.min(axis=0) - margin, fixes.max(axis=0) + margin
        sample = fixes[:: len(fixes) // 10_000 + 1]
        on_map = sample[self.covers(sample)]
        if not len(on_map):
            advice = (
                "" if self._plane.geographic else "; if they are in other coordinates, give --crs"
            )
            raise InputError(f"{self.name}: none of the fixes is on this map{advice}")
        lattice, spacing = _lattice(low, high), (high - low) / 64
        covered = np.r_[on_map, lattice[self.covers(lattice)]]
        low = np.maximum(low, covered.min(axis=0) - spacing)
        high = np.minimum(high, covered.max(axis=0) + spacing)
        if self._plane.geographic:
            # A metre each way, at enough places that few lie on a seam.
            per_metre = [self._pixels(on_map + step) - self._pixels(on_map) for step in np.eye(2)]
            size = 1 / np.median(np.linalg.norm(per_metre, axis=0), axis=0).max()
            # Finer cells lose less to being turned, where they cost little.
            return Cells.over(low, high, size / (2 if np.prod((high - low) / size) < 2**20 else 1))
        size, corner = min(self._dataset.res), np.array(self._dataset.transform @ (0, 0))
        low, high = np.floor((low - corner) / size), np.ceil((high - corner) / size)
        return Cells.over(corner + size * low, corner + size * high, size)

    @property
    def grid(self) -> tuple[Any, tuple[int, int], str | None]:
        """The file's own transform, rows and columns, and coordinate system."""
        return self._dataset.transform, self._dataset.shape, self._stated

    @property
    def variable(self) -> str:
        """Its name in a netCDF file, or nothing."""
        is_netcdf = self._dataset.driver == "netCDF"
        return str(self._dataset.tags(self._band).get("NETCDF_VARNAME", "")) if is_netcdf else ""

    def class_names(self) -> dict[int, str]:
        """What a netCDF file calls its classes."""
        tags = self._dataset.tags(self._band)
        codes = tags.get("flag_values", "").strip("{}").replace(",", " ").split()
        pairs = zip(codes, tags.get("flag_meanings", "").split(), strict=False)
        return {int(code): name for code, name in pairs if code.lstrip("-").isdecimal()}

    def read(self, cells: Cells, *, nearest: bool, out: np.ndarray | None = None) -> np.ndarray:
        """(rows, columns) in float32, with NaN for no data and off the map."""
        out = np.empty((cells.rows, cells.columns), np.float32) if out is None else out
        height = max(_STRIP // cells.columns, 1)
        for row in range(0, cells.rows, height):
            strip = out[row : row + height]
            part = cells._replace(top=cells.top - row * cells.size, rows=len(strip))
            self._read_strip(part, strip, nearest)
        return out

    def _read_strip(self, cells: Cells, out: np.ndarray, nearest: bool) -> None:
        from rasterio import Affine, warp, windows

        dataset, out[:] = self._dataset, np.nan
        pixels, shape = self._pixels(_lattice(cells.low, cells.high)), dataset.shape[::-1]
        first = np.clip(np.floor(pixels.min(axis=0)) - 2, 0, shape).astype(int)
        last = np.clip(np.ceil(pixels.max(axis=0)) + 2, 0, shape).astype(int)
        if self._crs is not None and self._crs.is_geographic and last[0] - first[0] > shape[0] / 2:
            first[0], last[0] = 0, shape[0]  # the strip may lie across the map's seam
        if (last <= first).any():
            return
        window = windows.Window(*first, *(last - first))
        skip = max(math.isqrt(int(np.prod(last - first)) // (2 * _STRIP)), 1)
        size = np.maximum((last - first) // skip, 1)
        values = self._window(window, tuple(size[::-1]))
        transform = dataset.transform @ Affine.translation(*first)
        within = ~transform @ cells.transform
        corner = round(within.c), round(within.f)
        if self._crs is None and skip == 1 and within.almost_equals(Affine.translation(*corner)):
            # The cells are the file's own, so there is nothing to resample.
            left, top = np.maximum(corner, 0)
            target = out[top - corner[1] :, left - corner[0] :]
            part = values[top:, left:][: len(target), : target.shape[1]]
            target[: len(part), : part.shape[1]] = part
            return
        warp.reproject(
            values,
            out,
            src_transform=transform @ Affine.scale(*((last - first) / size)),
            src_crs=_SAME if self._crs is None else self._crs.to_wkt(),
            src_nodata=np.nan,
            dst_transform=cells.transform,
            dst_crs=self._plane.crs or _SAME,
            dst_nodata=np.nan,
            resampling=warp.Resampling.nearest if nearest else warp.Resampling.bilinear,
            XSCALE=1,  # or else a window as wide as the world widens the kernel too
            YSCALE=1,
        )

    def _without_codes(self, values: np.ndarray) -> np.ndarray:
        """With NaN for what a side file declares as no data, and for codes that nothing declares."""
        values[np.isin(values, np.array(self._codes, np.float32)) | (np.abs(values) > 1e30)] = (
            np.nan
        )
        declared = self._dataset.nodatavals[self._band - 1] is not None
        is_bytes = self._dataset.dtypes[self._band - 1] == "uint8" and not declared
        if codes := missing_codes(values, also=[255] * is_bytes):
            warn(
                f"{self.name}: {spelled(codes)} is taken as no data, which the file does not declare"
            )
            self._codes += codes
            values[np.isin(values, np.array(codes, np.float32))] = np.nan
        return values

    @property
    def crs(self) -> str | None:
        """That of the plane, which for planar fixes is the file's own."""
        return self._plane.crs or self._stated


def _system(name: str, text: str | None) -> str | None:
    """The coordinate system of a side file, which may be in Esri's dialect."""
    import rasterio

    try:
        return rasterio.CRS.from_wkt(text, morph_from_esri_dialect=True).to_wkt() if text else None
    except rasterio.errors.CRSError:
        raise InputError(
            f"{name}: its side file's coordinate system, {str(text)[:40]!r}, is unknown"
        ) from None


def _lattice(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*np.linspace(low, high, 65).T), axis=-1).reshape(-1, 2)
