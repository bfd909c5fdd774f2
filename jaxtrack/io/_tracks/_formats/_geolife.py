"""GeoLife's `.plt`: six lines of preamble, and then columns without names."""

from ..._options import ReadOptions
from ..._tables import Blob, DelimitedSheet, Header, Sheet

_HEADER = Header(",", 6, ["lat", "lon", "unused", "altitude", "days", "date", "time"])


def geolife_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    if not blob.opening().lower().startswith("geolife trajectory"):
        return None
    sheet = DelimitedSheet(blob, options, header=_HEADER)
    sheet.format, sheet.is_utc = "GeoLife", True
    return sheet
