"""The rows of one table of counts, wide or long."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..data import InputError, count, warn
from . import _count_clock, _tables
from ._codes import missing_codes, spelled
from ._options import ReadOptions
from ._sites import SITE_SPELLINGS
from ._tables import Column, Kind, Sheet, Source, open_sheet, sparing

_SPELLINGS = _count_clock.SPELLINGS | {
    "site": SITE_SPELLINGS,
    "value": "value count counts hourlycounts population y",
}
_NUMBER = r"^'?[-+−]?[.,]?\p{N}[^\p{L}]*([eE][-+]?\d+)?$"


class CountRows(NamedTuple):
    """Attributes:
    wall: (N,) on the local clock.
    site: (N,) each row's index into `names` if the table is long, and else 0.
    values: (N, 1) if it is long, and else (N, sites).
    clock: The column by which a row is named in a message.
    """

    wall: np.ndarray
    site: np.ndarray
    values: np.ndarray
    names: list[str]
    clock: Column
    timezone: str | None
    is_long: bool


class _Layout(NamedTuple):
    clock: dict[str, int]
    site: int | None
    data: list[int]
    maybe_wide: bool = False  # whether `site` is only a guess from a column's name


def read_rows(
    source: Source,
    options: ReadOptions,
    missing: Collection[str],
    *,
    signed: bool,
    any_column: bool,
) -> CountRows:
    """Unless `any_column` may hold values, one such as the year or the weekday is left out."""
    with open_sheet(source, options, _SPELLINGS) as sheet:
        layout = _layout(sheet, options, any_column)
        # A first column without a name is a row index. Any other could be a site.
        unnamed = [
            i for i, name in enumerate(sheet.names) if i and not name and layout.site is None
        ]
        kinds: dict[int, Kind] = dict.fromkeys([*layout.data, *unnamed], "number")
        kinds |= {
            i: "time" if role in ("time", "date") else "text" for role, i in layout.clock.items()
        }
        loaded = sheet.read(kinds if layout.site is None else kinds | {layout.site: "text"})
        for i in set(unnamed) - set(layout.clock.values()):
            if (filled := np.isfinite(_tables.numbers(loaded[i]))).any():
                loaded[i].fail(int(np.argmax(filled)), f"is in column {i + 1}, which names no site")
        layout = _without_text(sheet, loaded, layout, missing)
        rows, _, _ = sparing(
            loaded,
            lambda columns: _rows(layout, columns, options, missing, signed),
            skip=options.skip_unreadable,
        )
        if sheet.unreadable:
            warn(f"{sheet.source}: dropped {count(sheet.unreadable, 'row')} that cannot be read")
    return rows


def _layout(sheet: Sheet, options: ReadOptions, any_column: bool) -> _Layout:
    roles = sheet.find(_SPELLINGS, options.columns)
    if not roles:
        sheet.require_header()
    clock, site = _count_clock.clock_roles(sheet, roles, options.columns), roles.get("site")
    if "value" in roles and (site is not None or "value" in options.columns):
        return _Layout(clock, site, [roles["value"]])
    rest = [i for i, name in enumerate(sheet.names) if name and i not in (*clock.values(), site)]
    parts = [i for i in rest if not any_column and _count_clock.is_about_time(sheet.names[i])]
    if parts and site is None:
        warn(f"{sheet.source}: left out {_listed(sheet, parts)}: of the calendar, and no counts")
    return _Layout(clock, site, [i for i in rest if i not in parts], "site" not in options.columns)


def _listed(sheet: Sheet, indices: list[int]) -> str:
    return ", ".join(repr(sheet.names[i]) for i in indices[:10])


def _without_text(
    sheet: Sheet, loaded: Mapping[int, Column], layout: _Layout, missing: Collection[str]
) -> _Layout:
    """Such as the weather, or remarks. A few words among numbers are a fault, and are named later."""

    def is_text(column: Column) -> bool:
        if _tables.is_numeric(column.values):
            return False
        text = _tables.blanked(column.values, missing)
        return bool(_tables.matches(text, _NUMBER).sum() < (len(text) - text.null_count) / 2)

    def distinct(*indices: int) -> int:
        columns = {str(i): loaded[i].values.cast(pa.string()) for i in indices}
        return pa.table(columns).group_by(list(columns)).aggregate([]).num_rows

    def holds_counts(site: int) -> bool:
        """As a site called Station does: numbers that keep changing, at about one row for each time."""
        codes = _tables.labels(loaded[site])[0]
        return bool(
            np.count_nonzero(np.diff(codes)) > max(1, len(codes) / 10)
            and not is_text(loaded[site])
            and distinct(*layout.clock.values()) > 0.75 * len(codes)
        )

    if layout.site is not None and layout.maybe_wide and holds_counts(layout.site):
        layout = _Layout(layout.clock, None, sorted([layout.site, *layout.data]))
    text = [i for i in layout.data if len(layout.data) > 1 and is_text(loaded[i])]
    data, site, when = [i for i in layout.data if i not in text], layout.site, layout.clock.values()
    if not data:
        raise InputError(f"{sheet.source}: there is no column of counts; {sheet.listing()}")
    if site is not None and len(data) > 1:
        if distinct(*when) < distinct(*when, site):
            sheet.lacks("value", "value")
        text, site = [site, *text], None  # each time has one row, so its columns are the sites
    if site is None and text and len(data) == 1:
        # Under any name, a column that tells apart the rows of one time holds the sites.
        best = max(text, key=lambda i: (distinct(*when, i), -distinct(i)))
        site = best if distinct(*when) < 0.75 * distinct(*when, best) else None
    if site is None and text:
        warn(f"{sheet.source}: left out {_listed(sheet, text)}: labels, and no counts")
    return _Layout(layout.clock, site, data)


def _rows(
    layout: _Layout,
    loaded: Mapping[int, Column],
    options: ReadOptions,
    missing: Collection[str],
    signed: bool,
) -> CountRows:
    when = {role: loaded[i] for role, i in layout.clock.items()}
    clock = when.get("time") or when.get("date") or next(iter(when.values()))
    wall, timezone = _count_clock.wall_clock(when, options)
    data = [loaded[i] for i in layout.data]
    values = np.column_stack([_tables.numbers(column, missing) for column in data])
    if options.decimal is None:
        _check_points(clock.source, data, values)
    if not options.keep_codes:
        sites = None if layout.site is None else _tables.labels(loaded[layout.site])[0]
        _blank_codes(clock.source, data, values, sites, signed)
    for column, numbers in zip(data, values.T, strict=True):
        if not signed and (negative := numbers < 0).any():
            cause = "is negative; if it marks a missing count, set --missing"
            column.fail(int(np.argmax(negative)), cause)
    filled = np.isfinite(values).any(axis=1)
    if wall.dtype.kind != "M":
        if filled.any():
            raise InputError(f"{clock.source}: the times must be dates, for the calendar's sake")
        wall = np.full(len(wall), "NaT", "datetime64[ns]")
    if (untimed := filled & np.isnat(wall)).any():
        for column in when.values():
            blank = _tables.blanked(column.values).is_null().to_numpy()
            column.refuse(untimed & blank, "is not a time, yet the row has a count")
        clock.refuse(untimed, "is not a time, yet the row has a count")
    if layout.site is None:
        site, names = np.zeros(len(wall), int), [column.name for column in data]
        if len(set(names)) < len(names):
            raise InputError(
                f"{clock.source}: two columns are named {max(names, key=names.count)!r}"
            )
    else:
        site, names = _tables.labels(loaded[layout.site])
        if "" in names:
            loaded[layout.site].refuse(filled & (site == names.index("")), "names no site")
        if filled.any() and np.isnat(wall).any():  # a footer, for one, names no site
            site = np.where(np.isnat(wall), site[np.argmax(filled)], site)
            timed, site = np.unique(site, return_inverse=True)
            names = [names[i] for i in timed]
    return CountRows(wall, site, values, names, clock, timezone, layout.site is not None)


def _blank_codes(
    source: str, columns: list[Column], values: np.ndarray, sites: np.ndarray | None, signed: bool
) -> None:
    """Where no value can be negative, a negative code need not lie far from the others.

    Each site is judged by its own counts, whether it has a column or its rows have `sites`.
    """
    found: dict[str, int] = {}
    codes: set[float] = set()
    groups: list[slice] | list[np.ndarray] = [slice(None)]
    if sites is not None:
        groups = np.split(np.argsort(sites, kind="stable"), np.cumsum(np.bincount(sites))[:-1])
    for column, numbers in zip(columns, values.T, strict=True):
        for rows in groups:
            if own := missing_codes(numbers[rows], least=-np.inf if signed else 0):
                coded = np.isin(numbers[rows], own)
                numbers[rows] = np.where(coded, np.nan, numbers[rows])
                found[column.name] = found.get(column.name, 0) + int(coded.sum())
                codes |= set(own)
    if found:
        warn(
            f"{source}: {spelled(sorted(codes))} is taken as missing, in "
            f"{count(sum(found.values()), 'cell')} of {', '.join(map(repr, list(found)[:10]))}; "
            "see --keep-codes"
        )


def _like_thousands(values: np.ndarray) -> np.ndarray:
    """Marks the fractions, if every one of them looks like 3.834 for 3834."""
    fraction = values % 1 > 0
    parts = 1000 * values[fraction]
    grouped = (
        len(parts) > 0
        and parts.min() > 1000
        and np.nanmax(values) < 1000
        and np.allclose(parts, parts.round(), rtol=1e-12)
        and (parts.round() % 10).any()
    )
    return fraction if grouped else np.zeros_like(fraction)


def _check_points(source: str, columns: list[Column], values: np.ndarray) -> None:
    """Such fractions are refused among whole counts in the hundreds. Elsewhere they may be rates."""
    grouped = _like_thousands(values)
    if not grouped.any():
        return
    most = np.max(values, initial=0, where=values % 1 == 0)
    if most >= 100 and values[grouped].max() < most:
        cause = "has a point that could be a decimal mark or separate thousands; set --decimal"
        for column, doubtful in zip(columns, grouped.T, strict=True):
            if doubtful.any():
                column.fail(int(np.argmax(doubtful)), cause)
    warn(
        f"{source}: the point in {values[grouped][0]:.3f} is read as a decimal mark; see --decimal"
    )
