"""A record with no time zone, whose days are then those of UTC."""

from ..data import Plane, Track, has_calendar

_WAKING = (5, 22)  # hours by the sun


def midnight_note(track: Track, plane: Plane) -> str | None:
    """A warning for a record with no zone, if its UTC days would be cut in the waking day."""
    if plane.centre is None or not has_calendar(track.time):
        return None
    hour = round(plane.centre[0] / 15) % 24
    if not _WAKING[0] <= hour < _WAKING[1]:
        return None
    return (
        f"days are cut at midnight UTC, which is about {hour:02}:00 local time; "
        "pass --timezone auto, or name the zone"
    )
