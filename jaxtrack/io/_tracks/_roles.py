"""Which column of a table of fixes takes each role, and why."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from ...data import InputError, warn
from .._options import ReadOptions
from .._tables import (
    LOCAL,
    MISSING,
    Kind,
    Sheet,
    check_roles,
    key,
    stated_zone,
    unit_of,
    without_unit,
    without_zone,
)
from . import _fix_errors, _planar
from ._clock import CLOCK_SPELLINGS, PART_SPELLINGS, find_clock
from ._failures import status_columns
from ._formats import vendor_of
from ._labels import ID_SPELLINGS, label_columns
from ._places import POSITION_SPELLINGS, TIME_SPELLINGS, position_roles

MARKS = {
    "visible": "visible",
    "valid": "manuallymarkedvalid",
    "outlier": "manuallymarkedoutlier outlier",
    "import_outlier": "importmarkedoutlier",
    "algorithm_outlier": "algorithmmarkedoutlier",
    "predeployment": "predeploymentdata predeployment",
}
SPELLINGS = {
    **CLOCK_SPELLINGS,
    **POSITION_SPELLINGS,
    "id": ID_SPELLINGS,
    "group": "",
    "status": "",
    **_fix_errors.SPELLINGS,
    **MARKS,
}
NAMED = "you named it"
_TEXT_ROLES = (
    "id",
    "group",
    "status",
    "month",
    "am_pm",
    "north_south",
    "east_west",
    *_fix_errors.TEXT_ROLES,
    *MARKS,
)
_HORIZONTAL_ERROR = re.compile(
    r"(gps|location|position|est(imated)?)?(horizontal|horiz|hor|h)(position)?"
    r"(error|accuracy|acc)(estimate)?|(gps|location|position)(error|accuracy)|e?hpe|eph|"
    r"cep(\d\d)?|r(68|95)|2?drms|(horizontal)?(accuracy|error)[5-9]\d"
)


@dataclass(frozen=True)
class Roles:
    """Attributes:
    format: The kind of file, or its maker.
    index: Each role's column.
    why: For each role, the reason for that choice.
    labels: The columns that could say who, or None if that is settled.
    statuses: The columns that could say whether an attempt failed.
    is_utc: Whether the format fixes the chosen times as UTC.
    level: The share of fixes within the error, if the format defines that as a radius.
    """

    format: str
    index: dict[str, int]
    why: dict[str, str]
    labels: list[int] | None
    statuses: list[int]
    is_utc: bool
    level: float | None

    def wanted(self) -> dict[int, Kind]:
        kinds: dict[int, Kind] = dict.fromkeys([*(self.labels or ()), *self.statuses], "label")
        return kinds | {index: kind_of(role) for role, index in self.index.items()}


def kind_of(role: str) -> Kind:
    if role in TIME_SPELLINGS:
        return "time"
    return "text" if role in _TEXT_ROLES else "number"


def find_roles(
    sheet: Sheet,
    options: ReadOptions,
    prefer_planar: bool,
    attributes: Collection[str],
    untimed: bool = False,
) -> Roles:
    """The column of groups may be one of the individuals' `attributes`, and not in the sheet.

    If it may be `untimed`, a sheet with no time gives no role to a clock.
    """
    check_roles(options.columns, SPELLINGS)
    vendor = vendor_of(sheet)
    described = vendor.names_in(sheet) if vendor else {}
    named = described | dict(options.columns)
    if "sd" in options.columns:
        named.setdefault("error_radius", "")
    if key(named.get("group", "")) in set(map(key, attributes)) - set(map(key, sheet.names)):
        del named["group"]

    try:
        clock = find_clock(sheet, named, options)
    except InputError as error:
        if not (untimed and "found no time column" in str(error)):
            raise
        clock = {}
    others = {role: names for role, names in SPELLINGS.items() if role not in CLOCK_SPELLINGS}
    index = clock | sheet.find(others, {role: named[role] for role in named if role in others})
    position_roles(sheet, index, options, prefer_planar)
    if "x" in index and not (options.crs or "x" in named):
        _planar.refuse_accelerations(sheet, index)
    if "satellites" not in named and not _is_fastloc(sheet, index):
        index.pop("satellites", None)
    if "satellites" not in index:
        index.pop("bad_satellites", None)
    _error_roles(sheet, index, named.keys())
    if "status" in named:
        statuses = [index["status"]] if "status" in index else []
    else:
        statuses = status_columns(sheet, [i for role, i in index.items() if role != "fix_type"])
    labels = None
    if "id" not in named:
        usual = index.pop("id", None)
        times = sheet.sample(next(iter(clock.values()))) if clock else []
        labels = label_columns(sheet, index.values(), times)
        if usual is not None:
            index["id"] = usual  # read as strictly as any column that is sure to be used

    why = {role: _why(sheet, role, i) for role, i in index.items()}
    why |= {role: f"the layout of {vendor.name}" for role in described if vendor}
    why |= dict.fromkeys(options.columns, NAMED)
    is_utc = sheet.is_utc or bool(vendor and vendor.is_utc)
    if is_utc and options.columns.keys() & CLOCK_SPELLINGS:  # the user may have added the column
        is_utc = False
        with suppress(InputError):
            is_utc = find_clock(sheet, described, options) == clock
    is_utc &= LOCAL not in (stated_zone(sheet.names[i]) for i in clock.values())
    level = vendor.level if vendor and "sd" not in options.columns else None
    return Roles(
        vendor.name if vendor else sheet.format, index, why, labels, statuses, is_utc, level
    )


def _is_fastloc(sheet: Sheet, index: dict[str, int]) -> bool:
    """Such a fix is solved later from a snapshot, and comes with the residual of that solution."""
    types = sheet.sample(index["fix_type"]) if "fix_type" in index else []
    spelled = " ".join(map(key, (*sheet.names, *types)))
    return re.search(r"fastloc|fastgps|\bresidual\b", spelled) is not None


def _error_roles(sheet: Sheet, index: dict[str, int], named: Collection[str]) -> None:
    """Add errors whose names end in a unit, and leave out those whose unit is no length."""
    for role in _fix_errors.LENGTH_ROLES:
        if role in named:
            continue
        units = [*_fix_errors.METRES, *["degrees"] * (role in ("sd_x", "sd_y"))]
        if role in index and _is_words(sheet, index[role]):  # as a column of messages, "Error", is
            del index[role]
        for i, name in enumerate(sheet.names):
            bare = without_unit(name)
            spelled = bare in SPELLINGS[role].split() and unit_of(name) in units
            fits = spelled or (role == "sd" and _HORIZONTAL_ERROR.fullmatch(bare))
            if fits and role not in index and i not in index.values() and _is_numeric(sheet, i):
                index[role] = i
        name = sheet.names[index[role]] if role in index else ""
        if unit_of(name) not in (None, *units):
            warn(f"{sheet.source}: {name!r} is not a length, so it is not used as the error")
            del index[role]
    if "fix_type" in index and "argos_class" not in index and "fix_type" not in named:
        types = " ".join(sheet.sample(index["fix_type"]))
        if "argos" not in types.lower():
            del index["fix_type"]


def _is_numeric(sheet: Sheet, index: int) -> bool:
    cells = [cell for cell in sheet.sample(index) if cell.lower() not in MISSING]
    return all(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) for cell in cells)


def _is_words(sheet: Sheet, index: int) -> bool:
    cells = [cell for cell in sheet.sample(index) if cell.lower() not in MISSING]
    return bool(cells) and not any(re.match(r"[-+−'.,]*\d", cell) for cell in cells)


def _why(sheet: Sheet, role: str, index: int) -> str:
    name = sheet.names[index]
    if index in (sheet.points or ()):
        return f"the geometry, in {sheet.crs}" if sheet.crs else "the geometry"
    if role in ("north_south", "east_west"):
        return "its values"
    if role in TIME_SPELLINGS or role in PART_SPELLINGS:
        spellings = " ".join(CLOCK_SPELLINGS.values()).split()
        why = "its name" if {key(name), without_zone(name)} & set(spellings) else "its values"
        return f"{why}, which states the zone" if stated_zone(name) and why == "its name" else why
    return "its name"
