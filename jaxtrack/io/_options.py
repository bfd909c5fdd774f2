"""What a user can say about a file where detection cannot tell."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..data import InputError
from ..data._errors import check_choice, check_positive
from ..data._time import zone

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344, "nmi": 1852.0}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for reading a table. Each has a command-line flag of the same name.

    Attributes:
        columns: Column names by role, such as `{"time": "Stamp", "id": "Bird"}`. An empty name
            says that no column has the role.
        timezone: The zone of times that state none. UTC by default.
        date_format: "dmy", "mdy" or "ymd", or a `strptime` format for the whole time.
        time_unit: The unit of numeric times: s, ms, us, ns, min, h, d, or excel.
        crs: The coordinate system of the position columns, such as "EPSG:32602".
        length_unit: The unit of planar x, y and their errors, to turn them into metres.
        encoding: The text encoding.
        separator: The field separator.
        decimal: The decimal mark, "." or ",".
        sheet: The worksheet of an Excel file.
        max_speed: Drop fixes that need more than this speed, in metres (or units) a second.
        max_bytes: The largest file accepted, before or after unpacking.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    date_format: str | None = None
    time_unit: str | None = None
    crs: str | None = None
    length_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    max_speed: float | None = None
    max_bytes: int = 4 * 2**30

    def __post_init__(self) -> None:
        choices = {
            "time_unit": [*TIME_UNITS, "excel"],
            "length_unit": LENGTH_UNITS,
            "decimal": ".,",
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, list(allowed))
        if self.date_format is not None and "%" not in self.date_format:
            check_choice(
                "date_format, unless it has % codes,", self.date_format, ["dmy", "mdy", "ymd"]
            )
        check_positive("max_speed", self.max_speed)
        check_positive("max_bytes", self.max_bytes)
        if self.timezone is not None:
            zone(self.timezone)
        if self.separator is not None and not (
            len(self.separator) == 1 and self.separator.isascii()
        ):
            raise InputError(f"separator must be one ASCII character, not {self.separator!r}")
        try:
            codecs.decode(b"", self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {self.encoding!r}") from None
