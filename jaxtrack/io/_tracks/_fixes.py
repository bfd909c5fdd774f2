"""Read a table of fixes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import ERROR_KINDS, ColumnUse, Tracks, has_calendar, warn
from .. import _tables
from .._options import ReadOptions
from .._tables import NOT_UTF8, Column, Source, is_utf8, numeric_unit, open_sheet, sparing, unit_of
from . import _hygiene, _planar
from ._clock import CLOCK_SPELLINGS
from ._covariates import covariates_of
from ._failures import failed_rows, were_attempts
from ._fix_errors import LENGTH_ROLES, METRES, Errors, Units, errors
from ._formats import FORMATS
from ._labels import Label
from ._places import Located, locate
from ._roles import MARKS, SPELLINGS, Roles, find_roles
from ._rollover import undo_rollover
from ._when import describe_clock, read_times, settle_numbers
from ._who import UNNAMED, Fixes, Who, as_named, find_individuals

IN_ORDER = ColumnUse("", "there is none, so the rows are taken in order")


class _Values(NamedTuple):
    time: np.ndarray
    located: Located
    errors: Errors
    faults: dict[str, np.ndarray]  # a row counts under the first


def read_fixes(
    source: Source,
    options: ReadOptions,
    *,
    prefer_planar: bool = False,
    covariates: bool = False,
    attributes: Collection[str] = (),
    untimed: bool = False,
) -> Tracks:
    """The tracks in a table. With both kinds of coordinates, longitude and latitude are used.

    Args:
        covariates: Whether to read the columns that take no role.
        attributes: What a table of individuals will supply, so that this one need not.
        untimed: Whether a table with no times is read, with each individual's rows numbered from one.
    """
    with open_sheet(source, options, SPELLINGS, FORMATS) as sheet:
        roles = find_roles(sheet, options, prefer_planar, attributes, untimed)
        if roles.is_utc:
            options = replace(options, timezone=None)
        others = [i for i, name in enumerate(sheet.names) if name and i not in roles.index.values()]
        values, loaded, skipped = sparing(
            sheet.read(dict.fromkeys(others if covariates else (), "other") | roles.wanted()),  # type: ignore[arg-type]
            lambda loaded: _values(roles, loaded, options),
            skip=options.skip_unreadable,
        )
        time, (position, geographic, _), (fields, _, error_units), faults = values
        columns = {role: loaded[index] for role, index in roles.index.items()}
        usable = ~np.logical_or.reduce(list(faults.values()))
        fixes = Fixes(sheet.source, time, position, usable, geographic, _several_sensors(fields))
        who = _individuals(roles, loaded, fixes)
        timed = bool(columns.keys() & CLOCK_SPELLINGS)
        if not timed:
            time = pd.Series(who.codes).groupby(who.codes).cumcount().to_numpy() + 1.0
        elif not (has_calendar(time) or options.time_unit or numeric_unit(columns["time"].name)):
            clock = columns["time"]
            time = settle_numbers(clock, time, who.codes, position, options, geographic=geographic)
        clock_unit = zone = None
        if timed:
            clock_unit, zone = describe_clock(
                sheet, roles.index, time, options, is_utc=roles.is_utc
            )
        time = undo_rollover(sheet.source, time, who, mend=not options.keep_strays)
        fields |= {"time": time, "position": position}
        if "group" in columns:
            codes, labels = _tables.labels(columns["group"])
            fields["group"] = np.array(labels, str)[codes]
        spare = [
            i for i in others if covariates and not (who.use and who.use.column == sheet.names[i])
        ]
        more = covariates_of([loaded[i] for i in spare], options)
        statuses = [loaded[i] for i in roles.statuses]
        failed = were_attempts(faults["no_position"] & ~faults["failed_fix"], time, statuses)
        failed = failed | faults["failed_fix"] | faults["invalid_argos_class"]
        failed |= faults.get("zero_position", False)

    rows = _hygiene.Rows(fields, more, who.codes, faults, failed & ~faults["predeployment"])
    rows = _without_blanks(rows, who.ids)
    tracks = _hygiene.assemble(sheet.source, rows, who.ids, geographic=geographic, options=options)
    if not (geographic or prefer_planar or options.length_unit):
        _planar.warn_of_degrees(tracks, columns["x"].name, columns["y"].name)
    uses = {"id": who.use} if who.use else {}
    if not timed:
        uses["time"] = IN_ORDER
    for role, column in columns.items():
        if role in CLOCK_SPELLINGS:
            uses[role] = ColumnUse(column.name, roles.why[role], clock_unit, zone)
        elif role != "id":
            unit = error_units.get(role) or _unit(role, column, options, geographic=geographic)
            uses[role] = ColumnUse(column.name, roles.why[role], unit)
    unreadable = {"unreadable": n} if (n := skipped + sheet.unreadable) else {}
    return replace(
        tracks, format=roles.format, columns=uses, dropped={**unreadable, **tracks.dropped}
    )


def _values(roles: Roles, loaded: Mapping[int, Column], options: ReadOptions) -> _Values:
    """All that can fail on one cell."""
    columns = {role: loaded[index] for role, index in roles.index.items()}
    located = position, geographic, coded = locate(columns, options)
    timed = columns.keys() & CLOCK_SPELLINGS
    time = read_times(columns, options) if timed else np.arange(len(position), dtype=float)
    units = _error_units(columns, options, roles, geographic=geographic)
    found = errors(columns, position, units)
    statuses = [loaded[i] for i in roles.statuses]
    failed = failed_rows(statuses, position, named="status" in options.columns) | coded
    marks = {role: _tables.flags(columns[role]) for role in MARKS if role in columns}
    faults = {
        "no_position": np.isnan(position[:, 0] + position[:, 1]) & ~coded,
        "no_time": np.isnan(time),
        "no_id": np.zeros(len(time), bool),
        "marked_outlier": _marked(marks, len(time)),
        "invalid_argos_class": found.invalid,
    }
    if geographic:
        faults["zero_position"] = (position[:, 0] == 0) & (position[:, 1] == 0)
    faults["failed_fix"] = failed
    faults["predeployment"] = marks.get("predeployment", np.zeros(len(time), bool)) == 1
    return _Values(time, located, found, faults)


def _individuals(roles: Roles, loaded: Mapping[int, Column], fixes: Fixes) -> Who:
    if roles.labels is not None:
        labels = [Label.read(loaded[i], fixes.usable) for i in roles.labels]
        who = find_individuals(labels, fixes)
        if any(label.values is who.ids and not is_utf8(label.column.values) for label in labels):
            warn(f"{fixes.source}: {NOT_UTF8}")
        return who
    if "id" not in roles.index:
        return fixes.one_track()
    return as_named(Label.read(loaded[roles.index["id"]], fixes.usable), fixes, roles.why["id"])


def _without_blanks(rows: _hygiene.Rows, ids: list[str]) -> _hygiene.Rows:
    """An empty line is no row at all."""
    if "" in ids:
        rows.faults["no_id"] = rows.codes == ids.index("")
    blank = rows.faults["no_time"] & rows.faults["no_position"]
    if ids != [UNNAMED]:
        blank &= rows.faults["no_id"]
    return rows.take(~blank) if blank.any() else rows


def _error_units(
    columns: Mapping[str, Column], options: ReadOptions, roles: Roles, *, geographic: bool
) -> Units:
    plain = plane = "m"
    if not geographic and options.length_unit:
        plain = options.length_unit
    elif not geographic and (unit := unit_of(columns["x"].name)) in METRES:
        plain = plane = unit
    elif not geographic:
        for role in LENGTH_ROLES:
            if role in columns and (unit_of(columns[role].name) or options.error_unit) not in (
                None,
                "m",
            ):
                warn(
                    f"{columns[role].source}: x and y are taken to be metres, to suit the unit of "
                    f"{columns[role].name!r}; if they are not, set --length-unit"
                )
                break
    return Units(plain, plane, options.error_unit, options.error_level or roles.level, geographic)


def _unit(role: str, column: Column, options: ReadOptions, *, geographic: bool) -> str | None:
    if role in ("lon", "lat", "x", "y") and options.crs:
        return f"the units of {options.crs}"
    if role in ("lon", "lat"):
        return "degrees"
    if role == "orientation":
        return unit_of(column.name) or "degrees"
    if role in ("x", "y"):
        return options.length_unit or unit_of(column.name)
    if role in LENGTH_ROLES:
        unit = unit_of(column.name) or options.error_unit
        return unit or ("m" if geographic else options.length_unit or "as x and y")
    return None


def _several_sensors(fields: Mapping[str, np.ndarray]) -> bool:
    """Whether some fixes have an Argos error, and some do not."""
    if "error_kind" not in fields:
        return False
    argos = np.isin(fields["error_kind"], [ERROR_KINDS.index(k) for k in (*"3210AB", "ellipse")])
    return bool(argos.any() and not argos.all())


def _marked(flags: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """Movebank's rule: an outlier mark hides a row unless it is marked valid by hand."""
    marked = np.zeros(rows, bool)
    for role in flags.keys() - {"visible", "valid", "predeployment"}:
        marked |= flags[role] == 1
    if "valid" in flags:
        marked &= flags["valid"] != 1
    return marked | (flags["visible"] == 0) if "visible" in flags else marked
