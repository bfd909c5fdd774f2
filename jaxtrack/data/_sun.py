"""Where the sun is, and so whether it is day, twilight or night."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._time import DAY, as_times, has_calendar

_J2000 = np.datetime64("2000-01-01T12:00", "ns")
_SUNSET = -50 / 60  # degrees: the sun's radius of 16′, and 34′ of refraction
CIVIL_TWILIGHT = -6.0


class Sun(NamedTuple):
    """Attributes:
    elevation: Degrees of the sun's centre above the horizon, without refraction.
    azimuth: Degrees clockwise from north.
    """

    elevation: np.ndarray
    azimuth: np.ndarray

    def light(self, dusk: float = CIVIL_TWILIGHT) -> np.ndarray:
        """Each "day", "twilight" or "night", or "" if unknown. Night is below `dusk` degrees."""
        levels = [self.elevation >= _SUNSET, self.elevation >= dusk, self.elevation < dusk]
        return np.select(levels, ["day", "twilight", "night"], "")


def sun(time: ArrayLike, position: ArrayLike) -> Sun:
    """The sun at (N,) instants, seen from (N, 2) longitudes and latitudes, or from one place.

    These are the Astronomical Almanac's formulas of low precision, which are good to about 0.01°
    from 1950 to 2050.
    """
    time = as_times(time)
    if not has_calendar(time):
        raise InputError("the sun's position needs dates, and these times are plain seconds")
    lon, lat = np.moveaxis(np.radians(np.asarray(position, float)), -1, 0)
    days = (time - _J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    mean_longitude = 280.460 + 0.9856474 * days
    longitude = np.radians(mean_longitude + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(longitude), np.cos(longitude))
    declination = np.arcsin(np.sin(obliquity) * np.sin(longitude))
    hour_angle = np.radians(mean_longitude + 360 * days) + lon - ascension

    meridian = np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = np.cos(lat) * np.sin(declination) - np.sin(lat) * meridian
    up = np.sin(lat) * np.sin(declination) + np.cos(lat) * meridian
    elevation = np.arctan2(up, np.hypot(east, north))
    return Sun(np.degrees(elevation), np.degrees(np.arctan2(east, north)) % 360)
