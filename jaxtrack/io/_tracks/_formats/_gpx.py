"""The track points of a GPX 1.0 or 1.1 file."""

from collections import Counter

import pyarrow as pa

from ....data import InputError, count, warn
from ..._options import ReadOptions
from ..._tables import Blob, MemorySheet, Sheet
from ._xml import Elements

_NOT_READ = ("id", "line", "name", "cmt", "desc", "sym", "type", "text", "src")  # of a point
_MOST_FIELDS = 100


class _Points(Elements):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.titles: list[str] = []
        self.fields = dict.fromkeys(("id", "time", "lon", "lat", "hdop"))
        self.points: dict[str, list[dict[str, str]]] = {"trkpt": [], "rtept": [], "wpt": []}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self.path and tag != "gpx":
            raise InputError(
                f"{self.name}: this is XML or HTML (<{tag}>), not GPX, KML, TCX or a table"
            )
        if tag == "trk":
            self.titles.append("")
        elif tag in self.points:
            point = {name.lower(): value for name, value in attributes.items()}
            point |= {"id": str(len(self.titles) - 1), "line": str(self.line)}
            self.points[tag].append(point)

    def end(self, tag: str, text: str) -> None:
        kind = next((outer for outer in self.path if outer in self.points), None)
        if kind and text and tag not in _NOT_READ and len(self.fields) < _MOST_FIELDS:
            self.points[kind][-1].setdefault(tag, text)
            self.fields[tag] = None
        elif (self.parent, tag) == ("trk", "name"):
            self.titles[-1] = text


def gpx_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    """Each <trk> is a track. Waypoints and route points are read only if there is none."""
    if not blob.opening().startswith("<"):
        return None
    found = _Points(blob.name)
    found.parse(blob, options, "GPX")
    points, others = found.points["trkpt"], found.points["wpt"] + found.points["rtept"]
    if points and others:
        warn(f"{blob.name}: left out {count(len(others), 'waypoint')}, which are on no track")
    ids = {str(i): name for i, name in enumerate(track_names(found.titles if points else []))}
    points = points or others
    for point in points:
        point["id"] = ids.get(point["id"], "waypoints")
    fields = list(found.fields)
    sheet = MemorySheet(
        blob.name,
        "GPX",
        fields,
        lambda i: pa.array([point.get(fields[i], "") for point in points], pa.string()),
        lambda row: f"line {points[row]['line']}",
    )
    sheet.is_utc = True
    return sheet


def track_names(titles: list[str]) -> list[str]:
    """Each track's title, with its number if that is blank or shared."""
    uses = Counter(titles)
    return [
        title if title and uses[title] == 1 else f"{title or 'track'} {number}"
        for number, title in enumerate(titles, 1)
    ]
