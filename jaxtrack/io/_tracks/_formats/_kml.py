"""KML and KMZ: timed tracks, or else placemarks that are points."""

from dataclasses import dataclass, field

import numpy as np

from ....data import InputError, count, warn
from ..._options import ReadOptions
from ..._tables import Blob, Records, Sheet, with_points
from ._gpx import track_names
from ._xml import Elements, has_root


@dataclass
class _Placemark:
    line: int
    folder: str
    name: str = ""
    point: str | None = None
    data: dict[str, str] = field(default_factory=dict)
    whens: list[str] = field(default_factory=list)  # of its track
    coords: list[str] = field(default_factory=list)


class _Placemarks(Elements):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.found: list[_Placemark] = []
        self._folders: list[str] = []
        self._field = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("folder", "document"):
            self._folders.append("")
        elif tag == "placemark":
            folders = self._folders[1:] or self._folders  # the outermost holds everything
            self.found.append(_Placemark(self.line, " / ".join(filter(None, folders))))
        elif tag in ("data", "simpledata"):
            self._field = attributes.get("name", "")

    def end(self, tag: str, text: str) -> None:
        place = self.parent, tag
        if tag in ("folder", "document"):
            self._folders.pop()
        elif place in (("folder", "name"), ("document", "name")):
            self._folders[-1] = text
        elif "placemark" not in self.path:
            return
        elif place == ("placemark", "name"):
            self.found[-1].name = text
        elif place == ("point", "coordinates"):
            self.found[-1].point = text
        elif place in (("timestamp", "when"), ("timespan", "begin")):
            if self.path[-2] == "placemark":  # and not the time of a camera
                self.found[-1].data["timestamp"] = text
        elif place == ("track", "when"):
            self.found[-1].whens.append(text)
        elif place == ("track", "coord"):
            self.found[-1].coords.append(text)
        elif tag == "simpledata" or place == ("data", "value"):
            self.found[-1].data.setdefault(self._field, text)


def kml_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    if not has_root(blob, "kml"):
        return None
    placemarks = _Placemarks(blob.name)
    placemarks.parse(blob, options, "KML")
    tracks = [mark for mark in placemarks.found if mark.coords]
    points = [] if tracks else [mark for mark in placemarks.found if mark.point is not None]
    if not (tracks or points):
        raise InputError(
            f"{blob.name}: it holds no points and no <gx:Track>; a plain line has no times"
        )
    if others := len(placemarks.found) - len(tracks or points):
        kept = "a timed track" if tracks else "a point"
        warn(f"{blob.name}: left out {count(others, 'placemark')}: not {kept}")

    records, lines, xy = Records(blob.name), [], []
    for mark, name in zip(tracks, track_names([mark.name for mark in tracks]), strict=True):
        if len(mark.whens) != len(mark.coords):
            raise InputError(
                f"{blob.name}, line {mark.line}: the track has {count(len(mark.whens), 'time')} "
                f"for {count(len(mark.coords), 'position')}"
            )
        for when, coord in zip(mark.whens, mark.coords, strict=True):
            records.add({"id": name, "timestamp": when})
            xy.append(_lon_lat(coord, blob.name, mark.line))
            lines.append(mark.line)
    for mark in points:
        # Either may name the individual, or the fix, or the day: the fixes must show which.
        records.add({"folder name": mark.folder, "placemark name": mark.name} | mark.data)
        xy.append(_lon_lat(mark.point or "", blob.name, mark.line))
        lines.append(mark.line)
    return with_points(records.sheet("KML", lines, "line"), np.array(xy), "OGC:CRS84", options)


def _lon_lat(text: str, source: str, line: int) -> tuple[float, float]:
    if not text:
        return np.nan, np.nan
    parts = text.replace(",", " ").split()
    try:
        lon, lat, *height = map(float, parts)
        if len(height) < 2:
            return lon, lat
    except ValueError:
        pass
    raise InputError(f"{source}, line {line}: {text[:60]!r} is not a longitude and a latitude")
