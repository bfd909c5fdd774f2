"""The track points of Garmin's Training Center XML."""

from ....data import InputError
from ..._options import ReadOptions
from ..._tables import Blob, Records, Sheet
from ._gpx import track_names
from ._xml import Elements, has_root

_NAMES = {"latitudedegrees": "lat", "longitudedegrees": "lon"}


class _Trackpoints(Elements):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.titles: list[str] = []
        self.points: list[tuple[int, int, dict[str, str]]] = []  # activity, line and values

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("activity", "course"):
            self.titles.append("")
        elif tag == "trackpoint" and self.titles:
            self.points.append(
                (len(self.titles) - 1, self.line, dict.fromkeys(_NAMES.values(), ""))
            )

    def end(self, tag: str, text: str) -> None:
        if (self.parent, tag) in (("activity", "id"), ("course", "name")):
            self.titles[-1] = text
        elif text and self.points and "trackpoint" in self.path:
            name = self.parent if tag == "value" else _NAMES.get(tag, tag)
            self.points[-1][2][name] = text


def tcx_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    """Each activity or course is a track, whatever its laps."""
    if not has_root(blob, "TrainingCenterDatabase"):
        return None
    found = _Trackpoints(blob.name)
    found.parse(blob, options, "TCX")
    if not found.points:
        raise InputError(f"{blob.name}: it holds no track points")
    records, names = Records(blob.name), track_names(found.titles)
    for activity, _, values in found.points:
        # An activity's name is its start, which is no name for a file's only track.
        records.add(values | ({"id": names[activity]} if len(names) > 1 else {}))
    sheet = records.sheet("TCX", [line for _, line, _ in found.points], "line")
    sheet.is_utc = True
    return sheet
