"""What a raster's driver must not be left to do alone: its side files, and a grid written as text."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data import InputError, PathName
from ._options import ReadOptions
from ._tables import Blob, marked_encoding, open_blob

_LARGEST_SIDE_FILE = 2**24
_KEYWORD = re.compile(
    rb"(?i)\s*(ncols|nrows|[xy]ll(corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)"
)
_NOT_NUMERIC = re.compile(rb"[^-+.\deE\s]")


class Beside(NamedTuple):
    """What the files beside a raster declare."""

    crs: str | None
    no_data: dict[int, float]  # by band


def raster_file(source: PathName) -> tuple[Path, str]:
    """The file, and the variable or band that follows it after a colon, if any."""
    file, _, layer = str(source).rpartition(":")
    if not Path(source).is_file() and (Path(file).is_file() or "*" in Path(file).name):
        return Path(file), layer
    return Path(source), ""


def raster_files(source: PathName) -> list[Path]:
    """Its file, or all those that a * in its name stands for."""
    path = raster_file(source)[0]
    if path.is_file() or "*" not in path.name:
        return [path]
    if not (found := sorted(path.parent.glob(re.sub(r"\*+", "*", path.name)))):
        raise InputError(f"{source}: there is no such file")
    beside = {side for file in found for side in side_files(file)}
    return [file for file in found if file not in beside]


def side_files(path: Path) -> list[Path]:
    """Its .prj and its .aux.xml, where it has them."""
    bare = path.with_name(path.name.removesuffix(".gz"))
    names = bare.with_suffix(".prj"), bare.with_suffix(".PRJ"), Path(f"{path}.aux.xml")
    return [name for name in names if name.is_file()]


def read_beside(path: Path) -> Beside:
    """GDAL would also follow a side file to other files and to the network, so these are read here."""
    from defusedxml import ElementTree

    crs, no_data = None, {}
    for file in side_files(path):
        try:
            with file.open("rb") as stream:
                content = stream.read(_LARGEST_SIDE_FILE)
            text = content.decode(marked_encoding(content) or "utf-8", "replace").lstrip(
                "\ufeff \r\n"
            )
            if file.suffix != ".xml":
                crs = text.strip() or None
                continue
            root = ElementTree.fromstring(text)
            crs = crs or root.findtext("SRS")
            for band in root.iter("PAMRasterBand"):
                if value := band.findtext("NoDataValue"):
                    no_data[int(band.get("band", 1))] = float(value)
        except (OSError, ValueError, ElementTree.ParseError) as error:
            raise InputError(f"{file}: cannot be read: {error}") from None
    return Beside(crs, no_data)


def ascii_grid(path: Path) -> bytes | None:
    """An Esri ASCII grid's text, as GDAL expects it. GDAL itself reads a garbled cell as zero."""
    with open_blob(path, ReadOptions()) as blob:
        if not _KEYWORD.match(blob.opening().encode()):
            return None
        content = _as_ascii(blob)
    header, end = {}, 0
    while found := _KEYWORD.match(content, end):
        header[found[1].lower().decode()], end = found[3].replace(b",", b"."), found.end()
    body = re.sub(rb"(?i)\b(na|nan|null)\b", b"1e38", content[end:].replace(b",", b"."))
    if header.get("nodata_value", b"").lower() in (b"na", b"nan", b"null"):
        del header["nodata_value"]
    try:
        sizes = {name: float(value) for name, value in header.items()}
        columns, rows = int(sizes["ncols"]), int(sizes["nrows"])
    except (KeyError, ValueError, OverflowError):
        raise InputError(
            f"{path}: its header needs numbers for ncols, nrows and the rest"
        ) from None
    cells = 0
    for line, text in enumerate(body.splitlines(), len(content[:end].splitlines())):
        try:
            if _NOT_NUMERIC.search(text):
                raise ValueError
            cells += len(np.array(text.split(), float))
        except ValueError:
            raise InputError(f"{path}, line {line}: a cell is not a number") from None
    if cells != rows * columns:
        raise InputError(
            f"{path}: it has {cells:,} cells, where its header says {rows:,} rows of {columns:,}"
        )
    return (
        b"".join(b"%s %s\n" % (name.encode(), value) for name, value in header.items())
        + body.lstrip()
    )


def _as_ascii(blob: Blob) -> bytes:
    content = blob.head(-1)
    if encoding := marked_encoding(content[:400]):
        content = content.decode(encoding, "replace").lstrip("\ufeff").encode("ascii", "replace")
    return content.rstrip(b"\x1a")
