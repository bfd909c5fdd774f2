"""Dead reckoning from a tag's accelerometer and magnetometer (Liu 2017, Section 2.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..data import InputError, Track
from ..data._errors import count
from ..data._result import Result
from ..data._sensors import Calibration, Sensors
from ..data._time import as_column, label, shifted
from ..data._track import frozen
from ..inference._batch import padded
from ..kernels import attitude

_CHUNK = 2**16
# Below this pitch the depth rate says little about speed.
_LEAST_PITCH, _FASTEST = np.radians(15), 5.0
_DEPTH_SPAN = 2.0  # seconds over which depth is differenced


@dataclass(frozen=True, eq=False, repr=False)
class Reckoning(Result):
    """A dead-reckoned path, which `meld` takes as it is.

    Attributes:
        track: Metres east and north of the start.
        depth: At the track's times, if the tag measured it.
        rate: Samples a second.
        holes: The start and length in seconds of each break in the record, where the path waits.
        rows: Rows in the record.
        dropped: How many of them were not used, by reason.
        inclination: Of the magnetic field, in degrees: as given, or as the record shows it.
        notes: What was assumed.
    """

    track: Track
    depth: np.ndarray | None
    rate: float
    holes: tuple[tuple[Any, float], ...]
    rows: int
    dropped: Mapping[str, int]
    inclination: float
    notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return True

    def to_frame(self) -> pd.DataFrame:
        x, y = self.track.position.T
        depth = {} if self.depth is None else {"depth": self.depth}
        return pd.DataFrame({"time": as_column(self.track.time), "x": x, "y": y} | depth)

    def summary(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "dropped": dict(self.dropped),
            "points": len(self.track),
            "rate": self.rate,
            "start": label(self.track.time[0]),
            "end": label(self.track.time[-1]),
            "holes": [{"start": label(start), "seconds": length} for start, length in self.holes],
            "inclination": self.inclination,
            "distance": float(np.hypot(*np.diff(self.track.position, axis=0).T).sum()),
            "converged": True,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        facts = self.summary()
        return (
            f"dead reckoning: {count(self.rows, 'row')} at {self.rate:.4g} Hz, "
            f"{count(len(self.track), 'point')}, {facts['distance']:,.0f} m, "
            f"{count(len(self.holes), 'hole')}, {facts['start']} to {facts['end']}"
        )


@jax.jit
def _forward(readings: jax.Array, run: jax.Array, half_width: int, field: jax.Array) -> jax.Array:
    """The body's forward direction east, north and up, from calibrated readings."""
    # The mean separates gravity from strokes. The magnetic field has no such part to remove,
    # and averaging it through a fast roll would bend the heading.
    gravity, magnetic = attitude.running_mean(readings[:, :3], half_width, run), readings[:, 3:]
    return attitude.wahba(gravity, magnetic, jnp.array([0, 0, 1], field.dtype), field)[..., 0]


def _inclination(sensors: Sensors, calibration: Calibration) -> float:
    sample = calibration.apply(sensors.readings[:: len(sensors) // 100_000 + 1])
    gravity, magnetic = sample[:, :3], sample[:, 3:]
    across = np.linalg.norm(np.cross(gravity, magnetic), axis=1)
    return float(np.degrees(np.median(np.arctan2(-np.sum(gravity * magnetic, axis=1), across))))


def reckon(
    sensors: Sensors,
    calibration: Calibration,
    speed: float | str,
    window: float,
    every: float | None,
    cruise: float,
) -> Reckoning:
    """`speed` is metres a second, "measured" or "depth"."""
    time, step = sensors.elapsed, 1 / sensors.rate
    needs = {"measured": "speed", "depth": "depth"}.get(speed) if isinstance(speed, str) else None
    if needs and getattr(sensors, needs) is None:
        raise InputError(f"{sensors.source}: --speed {speed} needs a {needs} column with values")
    half = round(window / step / 2)
    if half > _CHUNK:
        raise InputError(f"--window must be under {2 * _CHUNK * step:,.0f} s at this sampling rate")
    breaks = np.flatnonzero(np.diff(time) > max(2.0, 3 * step)) + 1
    inclination = (
        _inclination(sensors, calibration)
        if calibration.inclination is None
        else calibration.inclination
    )
    field = attitude.magnetic_field(calibration.declination or 0.0, inclination)

    kept, reached, aimless = [], np.zeros(2), 0
    for start in range(0, len(time), _CHUNK):
        stop, low = min(start + _CHUNK, len(time)), max(start - half, 0)
        wide = np.arange(low, min(stop + half, len(time)))
        run = np.searchsorted(breaks, wide, "right")
        readings = padded(calibration.apply(sensors.readings[wide]), _CHUNK + 2 * half)
        forward = np.asarray(
            _forward(readings, padded(run, len(readings), len(breaks) + 1), half, field), float
        )
        forward, rows = forward[start - low : stop - low], np.arange(start, stop)
        aimless += int(np.sum(~forward.any(axis=1)))
        before = time[np.maximum(rows - 1, 0)]
        resumes = np.isin(rows, breaks)
        moved = np.where(resumes, 0, time[rows] - before) * _speeds(
            sensors, time[rows], forward, speed, cruise
        )
        path = reached + np.cumsum(moved[:, None] * forward[:, :2], axis=0)
        reached = path[-1]
        keep = resumes | np.isin(rows + 1, [1, *breaks, len(time)])
        keep |= True if every is None else (time[rows] + 1e-9) // every > (before + 1e-9) // every
        kept.append(np.column_stack([time[rows], path])[keep])
    if aimless > len(time) / 2:
        raise InputError(
            f"{sensors.source}: no heading: gravity and the magnetic field are mostly parallel or zero"
        )
    table = np.concatenate(kept)
    return Reckoning(
        Track(shifted(sensors.start, table[:, 0]), table[:, 1:]),
        None if sensors.depth is None else frozen(np.interp(table[:, 0], *sensors.depth)),
        sensors.rate,
        tuple((shifted(sensors.start, time[i - 1]), float(time[i] - time[i - 1])) for i in breaks),
        len(sensors) + sum(sensors.dropped.values()),
        dict(sensors.dropped) | ({"no_heading": aimless} if aimless else {}),
        inclination,
    )


def _speeds(
    sensors: Sensors, time: np.ndarray, forward: np.ndarray, speed: float | str, cruise: float
) -> Any:
    if speed == "measured" and sensors.speed is not None:
        return np.interp(time, *sensors.speed)
    if speed == "depth" and sensors.depth is not None:
        earlier, later = (
            np.interp(time + side * _DEPTH_SPAN / 2, *sensors.depth) for side in (-1, 1)
        )
        steep = np.abs(forward[:, 2]) > np.sin(_LEAST_PITCH)
        implied = (earlier - later) / _DEPTH_SPAN / np.where(steep, forward[:, 2], 1)
        return np.where(steep, np.clip(implied, 0, _FASTEST * cruise), cruise)
    return speed
