"""From a track to an `Activity`: the days to use, and the scales that the data suggest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import InputError, Track, count, doing, duration
from ..inference import precision
from ..io import typical_plane, zone_of
from ._days import Days
from ._density import bandwidths, clustering
from ._options import ActivityOptions, check_levels
from ._ranges import parts
from ._ranges.faults import unrounded, unused_fixes, while_moving
from ._ranges.records import prepare
from ._regions.confinement import in_the_water
from ._result import Activity
from ._settings import Settings
from ._timeline.diary import Diary
from ._weights import STAYS, weights
from ._zones import midnight_note

_LEAST_METRES = 5.0
_FEW_FIXES = 30  # the least that Seaman and others (1999) advise for a kernel estimate
_MANY_VAGUE, _MUCH_UNKNOWN = 0.05, 0.25
_STAYS_TIME_BANDWIDTH = 1 / 96  # a diary has no holes to smooth over


def choose_days(
    every: Days, subset: str, min_fixes: int, keep_thin: bool
) -> tuple[Days, pd.DataFrame, list[str]]:
    wanted, thin = every.among(subset), every.fixes < min_fixes
    if every.is_fix is not None:  # a day spent in one stay needs no fixes
        thin &= np.bincount(every.day, every.span) < 0.5
    step = np.timedelta64(round(every.period * 1e9), "ns")
    if np.ptp(every.starts) // step > 10**6:
        raise InputError("the record spans over a million periods; lengthen --period")
    empty = np.setdiff1d(np.arange(every.starts[0], every.starts[-1], step), every.starts)
    # A slow logger makes every day thin, and then none is worse than the rest.
    keep_thin = keep_thin or bool(2 * np.sum(thin & wanted) > np.sum(wanted))
    used = wanted & (keep_thin | ~thin)
    if not used.any():
        raise InputError(f"no day is among {subset}")
    status = np.where(wanted, "thin, left out", f"not among {subset}")
    left_out = pd.DataFrame(
        {
            "date": np.r_[every.starts[~used], empty],
            "fixes": np.r_[every.fixes[~used], np.zeros(len(empty), int)],
            "status": [*status[~used], *["no fixes"] * len(empty)],
        }
    )
    notes = []
    if len(empty):
        notes.append(f"{count(len(empty), 'day')} with no fixes")
    if few := int(np.sum(thin & wanted)):
        fate = "used like any other" if keep_thin else "left out; see --keep-thin"
        notes.append(f"{count(few, 'day')} with under {min_fixes} fixes, {fate}")
    return every.only(used), left_out, notes


@doing("finding stays and bandwidths")
def analyse(track: Track, options: ActivityOptions) -> Activity:
    """All but the ranges, which `with_ranges` adds for many individuals at once."""
    plane = typical_plane(track)
    timezone = zone_of(plane, options.timezone)
    options, given = replace(options, timezone=timezone), options
    # One of the paper's estimators, asked for by name, gives the paper's analysis of every fix.
    is_ours = options.estimator in ("auto", STAYS)
    track, rounding, faults = unrounded(track, plane) if is_ours else (track, np.nan, [])
    track, barrier, moved = in_the_water(track, plane, options.barrier, options.shore)
    faults += moved

    def read(track: Track) -> tuple[Days, Diary]:
        fixes = Days.of(track.time, plane.project(track.position), timezone, options.period)
        return fixes, Diary.of(track, fixes, options, timezone)

    fixes, diary = read(track)
    if is_ours and not options.keep_still:
        track, ending = while_moving(track, diary)
        if ending:
            fixes, diary = read(track)
            faults += ending

    if is_ours and diary.vague.any():
        good = ~diary.vague
        fixes = Days.of(track.time[good], fixes.xy[good], timezone, options.period)
    if options.estimator == "auto":
        options = replace(options, estimator=_needed_estimator(fixes, diary, options))
    if options.anchor_rule is None:
        options = replace(options, anchor_rule="stays" if is_ours else "modes")

    every = diary.days if options.estimator == STAYS else fixes
    used, left_out, notes = choose_days(every, options.days, options.min_fixes, options.keep_thin)
    if (options.clusters or 0) > len(used):
        raise InputError(f"{count(len(used), 'day')} cannot make {options.clusters} clusters")
    if options.bandwidth == "cv" and len(used) < 2:
        options = replace(options, bandwidth="paper")
        notes.append("with one day none can be left out, so the bandwidths follow the paper's rule")
    settings = _settings(used, diary, options, track.geographic, is_ours)
    fix_sd = rounding if given.noise is None else given.noise
    settings = replace(settings, fix_sd=None if np.isnan(fix_sd) else fix_sd, by=options.by)

    if given.timezone is None and (note := midnight_note(track, plane)):
        notes.append(note)
    if given.estimator != options.estimator == STAYS:
        notes.append(
            "the fixes are no fair sample of the time, so gaps are read as stays and trips"
        )
    notes += _diary_notes(diary, used, is_ours, track.geographic)
    if is_ours and len(track) < _FEW_FIXES:
        notes.append(
            f"with only {count(len(track), 'fix')}, the activity spaces are little more than the "
            "fixes' own surroundings, and their intervals leave out all that lay between"
        )
    labels = None
    if options.by is not None:
        labels, more = parts.labels(track.take(~diary.vague), options.by, timezone)
        notes += more
    starts = diary.days.starts[diary.days.among(options.days)]
    noted, mended = (*faults, *notes), (*faults, *_vague_note(diary, is_ours))
    return Activity(
        track.id,
        plane,
        settings,
        left_out,
        noted,
        used,
        fixes,
        diary,
        starts,
        labels,
        mended,
        barrier,
    )


@doing("fitting the movement model")
def with_ranges(activities: Sequence[Activity]) -> None:
    """Fit the whole records, their first halves and their parts, and add what that has to say."""
    wholes = [activity._record for activity in activities]
    halves = [record.first_half for record in wholes if record.first_half]
    parts = [part for activity in activities for part in activity._parts[0].values()]
    for activity in activities:
        activity._after_a_stage()
    prepare(
        [*wholes, *parts, *(half for half in halves if not half.is_routine)],
        routines=[record for record in (*wholes, *halves) if record.is_routine],
    )
    for activity in activities:
        activity._after_a_stage()
        notes = [
            *activity.notes,
            *activity._parts[1],
            *unused_fixes(activity._record, activity._diary),
        ]
        if activity.trust.status != "good":
            notes.append(activity.trust.reason)
        object.__setattr__(activity, "notes", tuple(notes))  # no caller has seen it yet


def _needed_estimator(fixes: Days, diary: Diary, options: ActivityOptions) -> str:
    """The conditional estimator assumes that whether a fix is taken depends only on the clock."""
    if diary.vague.mean() > _MANY_VAGUE:
        return STAYS
    shortest, longest = np.quantile(np.diff(diary.line.seconds[diary.line.is_fix]), [0.01, 0.999])
    if longest < 2 * shortest:
        return "conditional"
    used = choose_days(fixes, "all", options.min_fixes, options.keep_thin)[0]
    conditional = np.zeros(len(fixes.day))
    with precision(options.dtype):
        rows = np.isin(fixes.starts, used.starts)[fixes.day]
        conditional[rows] = weights(used, "conditional", bandwidths.paper_in_time(used))
    return STAYS if diary.overweights_travel(conditional) else "conditional"


def _vague_note(diary: Diary, drops_vague: bool) -> list[str]:
    fate = "not used as positions" if drops_vague else "used for the density but not the ranges"
    vague = int(diary.vague.sum())
    return [f"{count(vague, 'fix')} with a large stated error, {fate}"] if vague else []


def _diary_notes(diary: Diary, used: Days, drops_vague: bool, geographic: bool) -> list[str]:
    notes = _vague_note(diary, drops_vague)
    if not diary.line.radius:
        cause = "state too large an error" if geographic else "may be noise or movement"
        notes.append(f"the fixes {cause}, so no stays are sought; see --stay-radius")
    if (unknown := diary.time_shares(used)["unknown"]) > _MUCH_UNKNOWN:
        notes.append(f"{unknown:.0%} of the time that the days span is unknown")
    return notes


def _time_bandwidth(days: Days, options: ActivityOptions, reach: float) -> float:
    """As a share of the period."""
    if options.time_bandwidth is not None:
        return duration("time_bandwidth", options.time_bandwidth) / days.period
    if options.estimator == STAYS:
        return _STAYS_TIME_BANDWIDTH
    if options.bandwidth != "paper" and 1 < len(days) <= 2000 and reach:
        return bandwidths.in_time(days, bandwidths.daily_range(days) / 5 or reach)
    return bandwidths.paper_in_time(days)


def _settings(
    days: Days, diary: Diary, options: ActivityOptions, geographic: bool, is_ours: bool
) -> Settings:
    arc = None if options.interval is None else days.arc(options.interval)
    least = max(bandwidths.floor(days), _LEAST_METRES if geographic else 0.0)
    if isinstance(options.bandwidth, str) and not least:
        raise InputError(
            "all the fixes are at one point, so no bandwidth can be chosen; set --bandwidth"
        )
    reach = max(bandwidths.reach(days), least)
    share = _time_bandwidth(days, options, reach)
    roaming = None
    if not isinstance(options.bandwidth, str):
        width = coarse = options.bandwidth
    elif options.bandwidth == "paper":
        width = coarse = bandwidths.paper_in_space(days) or least
    else:
        with precision(options.dtype):
            if is_ours and not len(diary.places):
                width = bandwidths.roaming(days, days.span > 0, least, reach)
            else:
                width = bandwidths.in_space(days, weights(days, options.estimator, share), least)
                if is_ours and (away := ~diary.at_anchor(days.xy)).any():
                    roaming = bandwidths.roaming(days, away, width, reach)
        # Fixes along a road are far apart, so days are compared at a scale where they overlap.
        coarse = max(width, reach)
    coarse = options.cluster_bandwidth or coarse
    noise = diary.noise if options.estimator == STAYS else bandwidths.noise(days)
    return Settings(
        bandwidth=width,
        time_bandwidth=share,
        noise=noise if options.noise is None else options.noise,
        cluster_bandwidth=coarse,
        cluster_offset=options.cluster_offset or clustering.default_offset(coarse),
        arc=arc,
        levels=check_levels(options.levels),
        estimator=options.estimator,
        anchor_share=options.anchor_share,
        clusters=options.clusters,
        linkage=options.linkage,
        resamples=options.resamples,
        seed=options.seed,
        min_fixes=options.min_fixes,
        max_cells=options.max_cells,
        timezone=str(options.timezone),
        anchor_rule=str(options.anchor_rule),
        dtype=options.dtype,
        roaming_bandwidth=roaming if roaming and roaming > 2 * width else None,
    )
