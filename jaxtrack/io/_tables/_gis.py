"""GeoPackages and shapefiles, through pyogrio."""

import warnings
import zipfile
from pathlib import Path

from ...data import InputError
from .._options import ReadOptions
from ._bytes import Blob, too_large
from ._points import Layer, coordinates, from_wkb, with_points
from ._sheet import MemorySheet, Sheet

_SIGNATURES = {b"SQLite format 3\0": "GeoPackage", b"\0\0\x27\x0a\0\0\0\0": "shapefile"}


def gis_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    """The one layer of points, or the layer that `options.sheet` names."""
    if (layer := gis_layer(blob, options, "Point")) is None:
        return None
    table, geometry, crs = layer
    if table.format == "shapefile" and not table.names:
        raise InputError(f"{blob.name}: its .dbf file, which holds the columns, is missing")
    if geometry is None:
        return table
    return with_points(table, coordinates(table, geometry), crs, options)


def gis_layer(blob: Blob, options: ReadOptions, preferred: str) -> Layer | None:
    """The one layer whose type of geometry has `preferred` in its name, or `options.sheet`."""
    head = blob.head(16)
    kind = next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None)
    address = str(blob.path.absolute()) if blob.path else None
    if blob.path and head.startswith(b"PK") and (member := _zipped_shapefile(blob.path, options)):
        kind, address = "shapefile", f"/vsizip/{{{address}}}/{member}"
    if kind is None:
        return None
    if address is None:
        raise InputError(f"{blob.name}: unpack this {kind} first")
    try:
        import pyogrio
    except ImportError:
        raise InputError(f'{blob.name}: a {kind} needs pip install "jaxtrack[gis]"') from None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and measures, which are not read
            layer = _layer(blob.name, dict(pyogrio.list_layers(address)), options.sheet, preferred)
            if pyogrio.read_info(address, layer)["features"] * 64 > options.max_bytes:
                too_large(blob.name, "it unpacks to", options.max_bytes)
            encoding = options.encoding if kind == "shapefile" else None
            about, rows = pyogrio.read_arrow(address, layer, encoding)
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise InputError(f"{blob.name}: not a readable {kind} ({error})") from None
    geometry = about["geometry_name"] or "wkb_geometry"
    names = [name for name in rows.column_names if name != geometry]
    table = MemorySheet(
        blob.name, kind, names, lambda i: rows[names[i]], lambda row: f"feature {row + 1}"
    )
    shapes = from_wkb(table, rows[geometry]) if geometry in rows.column_names else None
    return Layer(table, shapes, about["crs"])


def _zipped_shapefile(path: Path, options: ReadOptions) -> str | None:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.lower().endswith(".shp")]
    layers = {Path(name).stem: name for name in members if not Path(name).name.startswith(".")}
    if not layers:
        return None
    return layers[_layer(str(path), dict.fromkeys(layers), options.sheet, "")]


def _layer(source: str, shapes: dict[str, str | None], chosen: str | None, preferred: str) -> str:
    if chosen in shapes:
        return chosen
    suited = [name for name, shape in shapes.items() if shape and preferred in shape]
    suited = suited or [name for name, shape in shapes.items() if shape] or list(shapes)
    if chosen is None and len(suited) == 1:
        return suited[0]
    cause = f"there is no layer {chosen!r}" if chosen else "it has several layers, or none"
    raise InputError(f"{source}: {cause}; choose from {list(shapes)} with --sheet")
