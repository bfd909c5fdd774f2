"""Meld fixes with dead-reckoned paths."""

from collections.abc import Callable

import numpy as np

from ..data import InputError, Track, Tracks
from ..data._errors import count, warn
from ._baselines import Baseline
from ._method import Method
from ._run import Job, require_fixes
from ._trip import Trip, overlap

DEFAULT_GPS_SD = 50.0


def preparer(
    method: Method, fixes: Tracks, reckoned: Tracks, gps_sd: float | None, known_ends: bool
) -> Callable[[Track], Job]:
    """The function that pairs a track with its DR path: by id, or as the only one of each."""
    partners = {path.id: path for path in reckoned}
    if len(fixes) == len(reckoned) == 1:
        partners = {fixes[0].id: reckoned[0]}
    unused = sorted(partners.keys() - {track.id for track in fixes})
    if unused and len(unused) < len(partners):
        warn(f"{reckoned.source}: no fixes have the id of {', '.join(map(repr, unused[:10]))}")

    def prepare(track: Track) -> Job:
        if track.id not in partners:
            listing = ", ".join(map(repr, list(partners)[:10]))
            raise InputError(f"{reckoned.source} has no path with this id, only {listing}")
        path = partners[track.id]
        covered = overlap(track, path)
        outside = int(np.count_nonzero(~covered))
        require_fixes(
            method, len(track) - outside, " within the dead-reckoned record" * bool(outside)
        )
        track, notes = track.take(covered), []
        if outside:
            notes.append(
                f"left out {count(outside, 'fix')} outside the dead-reckoned record's span"
            )
        if not isinstance(method, Baseline):
            notes += _error_notes(track, gps_sd)
        error = track.covariance(DEFAULT_GPS_SD if gps_sd is None else gps_sd)
        if known_ends:
            error[[0, -1]] = 0
        trip, at = Trip.of(track, error).with_reckoning(path)
        return Job(trip, path.time, at, tuple(notes), {"unused_fixes": outside})

    return prepare


def _error_notes(track: Track, gps_sd: float | None) -> list[str]:
    own = int(track.has_error.sum())
    if gps_sd is None and own < len(track):
        unit = "m" if track.geographic else "in the data's unit"
        return [f"assumed a GPS error of {DEFAULT_GPS_SD:g} {unit}; set --gps-sd"]
    if gps_sd is not None and own:
        return [f"--gps-sd does not apply to the {count(own, 'fix')} with an error in the file"]
    return []
