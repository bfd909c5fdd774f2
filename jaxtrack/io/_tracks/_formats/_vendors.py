"""Makers' tables: the names by which each is known, and the columns that names alone would miss."""

from collections.abc import Mapping
from typing import NamedTuple

from ..._tables import Sheet, key


class Vendor(NamedTuple):
    """Attributes:
    name: For people to read.
    signature: The keys of columns that, together, only this layout has.
    columns: The key of each role's column. An empty one says that no column has the role.
    is_utc: Whether its maker writes UTC where the header does not say.
    level: The share of fixes within the stated error, if that is a radius.
    """

    name: str
    signature: str
    columns: Mapping[str, str] = {}
    is_utc: bool = True
    level: float | None = None

    def names_in(self, sheet: Sheet) -> dict[str, str]:
        """Its `columns` as the sheet spells them, and empty for those that it lacks."""
        spelled = {key(name): name for name in sheet.names} | {"": ""}
        return {role: spelled.get(name, "") for role, name in self.columns.items()}


ANDROID_LEVEL = 0.68
"""Android defines a location's accuracy as the radius of 68% confidence."""

VENDORS = (
    Vendor("Movebank", "timestamp locationlong locationlat"),
    Vendor("Movebank", "eventid timestamp individuallocalidentifier"),
    # "Id" heads each satellite's readings.
    Vendor("Wildlife Computers FastGPS", "name satellites initlat", {"id": "name"}),
    Vendor("Wildlife Computers", "deployid ptt instr"),
    Vendor("Wildlife Computers", "deployid ptt quality date"),
    Vendor("Argos web export", "locquality locdate"),
    # The Doppler shift has two solutions, and the likelier comes first.
    Vendor(
        "Argos text export", "fix lat1 long1", {"lat": "lat1", "lon": "long1", "argos_class": "fix"}
    ),
    Vendor("Lotek web export", "devicename deviceid datetime fixstatus"),
    Vendor("Lotek collar download", "gmttime duration dop satellites"),
    Vendor("Lotek collar download", "datanumber navigation validated"),
    Vendor("Vectronic GPS Plus", "collarid utcdate utctime origin"),
    Vendor("Vectronic web export", "idcollar acquisitiontime"),
    # "Error" holds messages. A fix's time is that of its acquisition.
    Vendor(
        "Telonics",
        "acquisitiontime gpsfixattempt",
        {"sd": "gpshorizontalerror", "error_radius": ""},
    ),
    Vendor("Ornitela", "deviceid utcdatetime datatype satcount"),
    # "start-timestamp" is when the search for satellites began.
    Vendor(
        "e-obs",
        "tagserialnumber timestampoffix",
        {"time": "timestampoffix", "sd": "horizontalaccuracyestimate"},
    ),
    # Loggers on phones pass on Android's own fields, and may keep the phone's clock.
    Vendor("Android log", "accuracy provider", is_utc=False, level=ANDROID_LEVEL),
)


def vendor_of(sheet: Sheet) -> Vendor | None:
    keys = set(map(key, sheet.names))
    return next((vendor for vendor in VENDORS if keys >= set(vendor.signature.split())), None)
