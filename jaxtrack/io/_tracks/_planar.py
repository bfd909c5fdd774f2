"""Columns called x and y that are no planar positions."""

from collections.abc import Mapping

import numpy as np

from ...data import InputError, Tracks, has_calendar, seconds, warn
from .._tables import Sheet, key, unit_of, without_unit

_GRAVITY = np.array([1, 9.81, 1000])  # in g, m/s² and mg
_DEGREES_A_SECOND = 1e-3  # over 100 m/s; as metres, it is slower than a snail


def refuse_accelerations(sheet: Sheet, roles: Mapping[str, int]) -> None:
    """With a column z, x and y are an accelerometer's axes if their length is that of gravity."""
    third = [i for i, name in enumerate(sheet.names) if without_unit(name) == "z"]
    if not third or key(sheet.names[roles["x"]]) != "x":
        return
    try:
        axes = np.array([sheet.sample(i) for i in (roles["x"], roles["y"], third[0])])
        length = np.linalg.norm(np.char.replace(axes, ",", ".").astype(float), axis=0)
    except (ValueError, TypeError):
        return
    quartiles = np.quantile(length, [0.25, 0.75]) if len(length) >= 10 else np.zeros(2)
    if (np.abs(quartiles[:, None] / _GRAVITY - 1) < 0.2).all(axis=0).any():
        x, y = (sheet.names[roles[role]] for role in "xy")
        raise InputError(
            f"{sheet.source}: no positions: {x!r}, {y!r} and {sheet.names[third[0]]!r} have the "
            f"length of gravity, so they are accelerations; if not, set --column x={x} --column y={y}"
        )


def warn_of_degrees(tracks: Tracks, x: str, y: str) -> None:
    """Within the range of degrees, and too slow for metres."""
    track = max(tracks, key=len)
    if unit_of(x) not in (None, "degrees") or not has_calendar(track.time) or len(track) < 3:
        return
    if any((np.abs(each.position).max(axis=0) > [360, 90]).any() for each in tracks):
        return
    time, position = track.time[:10_000], track.position[:10_000]
    speed = np.hypot(*np.diff(position, axis=0).T) / seconds(time[1:], time[:-1])
    if np.quantile(speed, 0.9) < _DEGREES_A_SECOND and (position % 1).any():
        warn(
            f"{tracks.source}: {x!r} and {y!r} are read as planar, but could be degrees; if so set "
            "--crs EPSG:4326, and if not, --length-unit"
        )
