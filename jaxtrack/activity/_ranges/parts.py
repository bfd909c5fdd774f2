"""Home ranges in parts of a record."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data import InputError, Plane, Track, has_calendar, zone
from .areas import home_table
from .records import Record
from .trust import of_home_range, trust

CALENDAR = ("month", "season", "year", "daynight")
MOST_PARTS, FEWEST_FIXES = 240, 10
_SEASONS = np.array(["winter", "spring", "summer", "autumn"])
_MONTHS = np.array(["Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov"])


def labels(track: Track, by: str, timezone: str) -> tuple[np.ndarray, list[str]]:
    """(N,) each fix's part, or "" for none, and any note on how they were told."""
    if by not in CALENDAR:
        values = track.covariates.get(by, track.group)
        if values is None:
            known = ", ".join([*CALENDAR, *track.covariates])
            raise InputError(f"--by {by}: there is no such column; choose one of {known}")
        return _checked(pd.Series(values).map(_text).to_numpy(str), by), []
    if not has_calendar(track.time):
        raise InputError(f"--by {by} needs dates, and these times are plain seconds")
    if by == "daynight" and track.geographic:
        return np.where(track.sun().light() == "day", "day", "night"), []
    clock = pd.DatetimeIndex(track.time, tz="UTC").tz_convert(zone(timezone))
    if by == "daynight":
        note = f"x and y do not say where the sun is, so day is 06:00 to 18:00 in {timezone}"
        return np.where((clock.hour >= 6) & (clock.hour < 18), "day", "night"), [note]
    months, index = np.unique(12 * clock.year + clock.month - 1, return_inverse=True)
    names = [_named(month, by, track) for month in months.tolist()]
    return _checked(np.array(names)[index], by), []


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if np.isfinite(value) else ""
    return "" if value is None else str(value)


def _named(month: int, by: str, track: Track) -> str:
    """Months count from year zero. December begins a season of the next year."""
    if by != "season":
        return f"{month // 12}-{month % 12 + 1:02}" if by == "month" else str(month // 12)
    year, quarter = divmod((month + 1) // 3, 4)
    if not track.geographic:
        return f"{year} {_MONTHS[quarter]}"
    return f"{year} {_SEASONS[(quarter + 2 * (track.position[0, 1] < 0)) % 4]}"


def _checked(names: np.ndarray, by: str) -> np.ndarray:
    if (found := len(pd.unique(names))) > MOST_PARTS:
        raise InputError(f"--by {by} makes {found:,} parts, past the limit of {MOST_PARTS}")
    return names


def split(record: Record, of_fixes: np.ndarray) -> tuple[dict[str, Record], list[str]]:
    """The parts in order of appearance. `of_fixes` labels the timeline's fixes."""
    line, rows = record.line, record.presence.rows
    names = of_fixes[np.cumsum(line.is_fix)[rows] - 1]
    sizes = pd.Series(line.is_fix[rows]).groupby(names, sort=False).sum()
    unnamed, sizes = int(sizes.get("", 0)), sizes.drop("", errors="ignore")
    notes = [f"the column of --by is empty for {unnamed:,} fixes"] if unnamed else []
    if len(few := sizes.index[sizes < FEWEST_FIXES]):
        listed = ", ".join(few[:10]) + ", and more" * (len(few) > 10)
        notes.append(f"parts with under {FEWEST_FIXES} fixes have no range: {listed}")
    return {name: record.part(names == name) for name in sizes.index.difference(few, False)}, notes


def table(parts: Mapping[str, Record], levels: np.ndarray, plane: Plane) -> pd.DataFrame:
    """See `Activity.parts`."""
    tables = []
    for name, record in parts.items():
        found = trust(record, record.maps.movement, foretelling=False)
        status = of_home_range(found, record, record.maps.movement)
        rows = home_table(record, levels, plane)
        facts = {"fixes": len(record.fixes), "crossings": found.crossings, "status": status}
        tables.append(pd.DataFrame({"part": name} | facts, rows.index).join(rows))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["geometry"])
