"""From rows to tracks: drop what cannot be a fix, sort, and count every step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import ERROR_KINDS, InputError, Track, Tracks, count, distances, has_calendar, seconds
from .._options import ReadOptions

_YEAR = np.timedelta64(365, "D")


class Rows(NamedTuple):
    """Attributes:
    fields: `Track`'s arrays.
    codes: Each row's index into the ids.
    faults: For each reason, which rows are no fixes. A row counts under its first.
    failed: Which rows are attempts that gave no fix.
    """

    fields: dict[str, np.ndarray]
    covariates: dict[str, np.ndarray]
    codes: np.ndarray
    faults: dict[str, np.ndarray]
    failed: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Rows":
        fields, covariates, faults = (
            {name: values[rows] for name, values in arrays.items()}
            for arrays in (self.fields, self.covariates, self.faults)
        )
        return Rows(fields, covariates, self.codes[rows], faults, self.failed[rows])


def assemble(
    source: str, rows: Rows, ids: Sequence[str], *, geographic: bool, options: ReadOptions
) -> Tracks:
    dropped: dict[str, int] = {}
    bad = np.zeros(len(rows.codes), bool)
    for reason, faulty in rows.faults.items():
        if faulty.any():
            dropped[reason] = _count(faulty & ~bad)
            bad |= faulty
    if bad.all():
        raise InputError(f"{source}: {_why_empty(dropped)}")
    with_drops = np.unique(rows.codes[bad])
    failed = pd.Series(rows.fields["time"][rows.failed]).groupby(rows.codes[rows.failed])
    failures = {ids[code]: times.dropna().unique() for code, times in failed}
    rows = rows._replace(faults={})
    if bad.any():
        rows = rows.take(~bad)
    if (rows.codes[1:] < rows.codes[:-1]).any():
        rows = rows.take(np.argsort(rows.codes.astype(np.min_scalar_type(len(ids))), kind="stable"))
    codes = rows.codes

    tracks, unsorted = [], 0
    edges = np.searchsorted(codes, np.arange(len(ids) + 1, dtype=codes.dtype))
    for name, start, stop in zip(ids, edges[:-1], edges[1:], strict=True):
        if start == stop:
            continue
        own = rows.take(slice(start, stop))
        time = own.fields["time"]
        ticks = time.view(np.int64) if has_calendar(time) else time
        if not (ticks[1:] > ticks[:-1]).all():
            unsorted += _count(ticks[1:] < ticks[:-1])
            own = own.take(_one_fix_a_time(own.fields, ticks, dropped))
        track = Track(
            **own.fields,  # type: ignore[arg-type]
            geographic=geographic,
            metres=not geographic and options.length_unit is not None,
            id=name,
            covariates=own.covariates,
            failed=np.setdiff1d(failures[name], time) if name in failures else time[:0],
        )
        main = _main_stretch(track.time)
        if (strays := len(track) - int(main.stop - main.start)) and not options.keep_strays:
            dropped["stray_time"] = dropped.get("stray_time", 0) + strays
            track = track.take(main)
        if options.max_speed is not None:
            keep = _plausible(track, options.max_speed)
            dropped["too_fast"] = dropped.get("too_fast", 0) + _count(~keep)
            track = track.take(keep)
        tracks.append(track)
    counts = {reason: number for reason, number in dropped.items() if number}
    emptied = tuple(ids[i] for i in with_drops if ids[i] and edges[i] == edges[i + 1])
    return Tracks(tuple(tracks), source, counts, unsorted, emptied)


def _count(rows: np.ndarray) -> int:
    return int(np.count_nonzero(rows))


def _why_empty(dropped: Mapping[str, int]) -> str:
    rows = count(sum(dropped.values()), "row")
    reasons = {reason: number for reason, number in dropped.items() if number}
    if not reasons:
        return "there are no rows below the header"
    if reasons.keys() == {"no_position"}:
        return f"no positions: the coordinates are empty in all {rows}"
    return f"none of its {rows} is a usable fix ({describe(reasons)})"


def describe(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{number:,} {reason.replace('_', ' ')}" for reason, number in dropped.items())


def _one_fix_a_time(
    fields: Mapping[str, np.ndarray], ticks: np.ndarray, dropped: dict[str, int]
) -> np.ndarray:
    """The rows in order of time. Of fixes at one time keep the most accurate, or else the first."""
    keys = [fields["hdop"]] if "hdop" in fields else []
    if "error" in fields:
        keys.append(np.einsum("nii->n", fields["error"]))
    if "error" in fields and "hdop" in fields:
        # Only GPS has an HDOP, and it beats any Argos class.
        classed = np.isin(fields["error_kind"], [ERROR_KINDS.index(name) for name in "3210AB"])
        keys.append(classed & np.isin(ticks, ticks[np.isfinite(fields["hdop"]) & ~classed]))
    order = np.lexsort([*keys, ticks])
    ticks, position = ticks[order], fields["position"][order]
    repeated = ticks[1:] == ticks[:-1]
    same = repeated & (position[1:] == position[:-1]).all(axis=1)
    for reason, rows in (("duplicate", same), ("repeated_time", repeated & ~same)):
        dropped[reason] = dropped.get(reason, 0) + _count(rows)
    return order[np.r_[True, ~repeated]]


def most_strays(fixes: int) -> int:
    return max(1, fixes // 50)


def _main_stretch(time: np.ndarray) -> slice:
    """Without a few fixes at either end that an unset clock, or a test years before, left.

    They are at most 2% of the fixes, or else one, and are cut off by a gap of over a year that
    is over twice as long as the rest of the track.
    """
    if not has_calendar(time) or len(time) < 6 or time[-1] - time[0] < _YEAR:
        return slice(0, len(time))
    most = most_strays(len(time))
    days = time.astype("datetime64[D]")
    core = days[-1 - most] - days[most]
    gaps = np.flatnonzero(np.diff(days) > max(_YEAR, 2 * core)) + 1
    start = max(gaps[gaps <= most], default=0)
    return slice(start, min(gaps[gaps >= len(time) - most], default=len(time)))


def _plausible(track: Track, max_speed: float) -> np.ndarray:
    """Drop fixes until no step is too fast, blaming the end that fits its neighbours worse."""
    time = seconds(track.time, track.time[0])
    kept = np.arange(len(track))
    while len(kept) > 1:
        position, clock = track.position[kept], time[kept]
        # The speed needed to reach each of the three fixes on either side.
        speeds = np.full((6, len(kept)), np.nan)
        for lag in range(1, min(4, len(kept))):
            step = distances(position[:-lag], position[lag:], geographic=track.geographic)
            speeds[lag - 1, lag:] = speeds[lag + 2, :-lag] = step / (clock[lag:] - clock[:-lag])
        fast = np.flatnonzero(speeds[3, :-1] > max_speed)
        if not len(fast):
            break
        typical = np.nanmedian(speeds, axis=0)
        blame = np.nansum(speeds > max_speed, axis=0) / np.isfinite(speeds).sum(axis=0)
        blame += typical / (typical + max_speed) / 8  # breaks ties
        suspects = np.zeros(len(kept), bool)
        suspects[fast + (blame[fast + 1] >= blame[fast])] = True
        rival = np.pad(np.where(suspects, blame, 0), 1)
        kept = kept[~(suspects & (blame > rival[:-2]) & (blame >= rival[2:]))]
    return np.isin(np.arange(len(track)), kept)
