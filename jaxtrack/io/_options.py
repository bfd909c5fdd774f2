"""What a user can say about a file where detection cannot tell."""

import codecs
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..data import (
    Flag,
    InputError,
    Options,
    PathName,
    check_choice,
    check_positive,
    documented,
    named,
    option,
    zone,
)

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344, "nmi": 1852.0}
Moment: TypeAlias = str | float | datetime.date | np.datetime64


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """Overrides for reading a table. Each has a flag of the same name, but `since` is --from.

    Attributes:
    """

    columns: Mapping[str, str] = option(
        {},
        "A column's name for a role, such as Stamp for time. An empty name says that none has it.",
        flag=Flag(named, "ROLE=NAME", ("--column",), collect=dict),
    )
    timezone: str | None = option(
        None,
        "The zone of times for which neither the file nor its maker states one, such as "
        "Europe/Paris. By default, UTC.",
    )
    file_timezone: str | None = option(
        None,
        "The zone of the file's clock, even in a layout that its maker writes in UTC. It does not "
        "move a time whose zone the file itself states.",
    )
    date_format: str | None = option(
        None, "dmy, mdy, ymd, or a strptime format for the whole time."
    )
    time_unit: str | None = option(
        None, "The unit of numeric times: s, ms, us, ns, min, h, d or excel."
    )
    crs: str | None = option(
        None, "The coordinate system of the position columns, such as EPSG:32602."
    )
    length_unit: str | None = option(
        None, "The unit of planar x, y and their errors, to get metres: m, km, ft, mi or nmi."
    )
    encoding: str | None = option(None, "The text encoding, such as cp1250.")
    separator: str | None = option(None, "The character between fields.", flag=Flag(_separator))
    decimal: str | None = option(None, "The decimal mark: a point or a comma.")
    sheet: str | None = option(
        None, "The worksheet of an Excel file, the layer of a GIS file, or the file in a zip."
    )
    header: str | Sequence[str] | None = option(
        None,
        "The names of the columns, in order, for a file that has none, such as time,lat,lon.",
        flag=Flag(metavar="NAMES"),
    )
    max_speed: float | None = option(
        None,
        "Drop fixes that need more than this many metres (or units) a second.",
        flag=Flag(float),
    )
    max_bytes: int = option(4 * 2**30, "The largest file accepted, packed or unpacked.")
    keep_strays: bool = option(False, "Keep the few fixes that are dated years from the rest.")
    keep_codes: bool = option(False, "Take -9999 and its like for values, and not for missing.")
    skip_unreadable: bool = option(False, "Drop and count the rows that cannot be read.")
    error_unit: str | None = option(
        None, "The unit of errors whose header states none: m, km, ft, mi, nmi or degrees."
    )
    error_level: float | None = option(
        None,
        "The share of fixes within the stated error, such as 0.68, if that is a radius and no sd.",
        flag=Flag(float),
    )
    individuals: PathName | pd.DataFrame | None = option(
        None,
        "A table of individuals, with their sex, site and so on. Each track is trimmed to its "
        "deployment.",
        flag=Flag(Path, "FILE"),
    )
    since: Moment | None = option(
        None,
        "Leave out what is before this date or time.",
        flag=Flag(metavar="DATE", names=("--from",)),
    )
    until: Moment | None = option(
        None, "Leave out what is after this date or time.", flag=Flag(metavar="DATE")
    )

    @property
    def names(self) -> list[str]:
        """The `header`, as a list."""
        names = self.header.split(",") if isinstance(self.header, str) else self.header or ()
        return [name.strip() for name in names]

    def __post_init__(self) -> None:
        choices = {
            "time_unit": [*TIME_UNITS, "excel"],
            "length_unit": LENGTH_UNITS,
            "error_unit": [*LENGTH_UNITS, "degrees"],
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
        for given in (self.timezone, self.file_timezone):
            if given is not None:
                zone(given)
        if self.error_level is not None and not 0 < self.error_level < 1:
            raise InputError(f"error_level must be a share such as 0.68, not {self.error_level!r}")
        if self.separator is not None and not (
            len(self.separator) == 1 and self.separator.isascii()
        ):
            raise InputError(f"separator must be one ASCII character, not {self.separator!r}")
        try:
            codecs.decode(b"", self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {self.encoding!r}") from None


ReadOptions.__doc__ = documented(ReadOptions.__doc__, ReadOptions)
