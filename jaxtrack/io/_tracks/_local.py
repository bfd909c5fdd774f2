"""Tracks whose times are on their individuals' own clocks, which the coordinates may show."""

from dataclasses import replace

import numpy as np

from ...data import InputError, Plane, Track, Tracks, collecting, warn
from .._ahead import keeps
from .._options import ReadOptions
from ._verb import TrackSource, as_tracks, in_zone

AUTO = "auto"


def typical_plane(track: Track) -> Plane:
    """Centred on a typical fix, not the mean, so that a far trip does not stretch home."""
    rough = Plane.around(track.position, geographic=track.geographic)
    sample = rough.project(track.position[:: len(track) // 10_000 + 1])
    centre = rough.unproject(np.median(sample, axis=0)[None])
    return Plane.around(centre, geographic=track.geographic, metres=track.metres)


def zone_of(plane: Plane, timezone: str | None) -> str:
    if timezone != AUTO:
        return timezone or "UTC"
    if plane.centre is None:
        raise InputError(
            "--timezone auto needs longitude and latitude; name the zone, or the --crs of x and y"
        )
    import tzfpy

    # The zones' outlines are simplified, so a point on a border may fall in none.
    return tzfpy.get_tz(*plane.centre) or f"Etc/GMT{-round(plane.centre[0] / 15):+d}"


@keeps
def read_locally(
    source: TrackSource,
    options: ReadOptions | None,
    timezone: str | None,
    *,
    covariates: bool = False,
) -> Tracks:
    """The tracks, with times that state no zone taken to be in each individual's own."""
    options = options or ReadOptions()
    if timezone != AUTO or options.timezone is not None:
        return as_tracks(source, in_zone(options, timezone or "UTC"), covariates=covariates)
    # The zone is known only once the positions are read, so the times are then read again.
    with collecting():
        first = as_tracks(source, replace(options, timezone="UTC", since=None, until=None))
    zones = {
        track.id: zone_of(typical_plane(track), AUTO) if track.geographic else "UTC"
        for track in first
    }
    tracks: dict[str, Track] = {}
    with collecting() as notes:
        for name in dict.fromkeys(zones.values()):
            read = as_tracks(source, in_zone(options, name), covariates=covariates)
            tracks |= {track.id: track for track in read if zones.get(track.id, name) == name}
    for note in dict.fromkeys(notes):
        warn(note)
    return replace(read, tracks=tuple(tracks[id] for id in zones | tracks if id in tracks))
