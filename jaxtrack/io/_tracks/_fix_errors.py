"""Each fix's error, from whichever columns the tracker gives."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...data import ERROR_KINDS, InputError, count, distances, warn
from .. import _tables
from .._codes import missing_codes, spelled
from .._options import LENGTH_UNITS
from .._tables import Column, key, plain_form, unit_of

SPELLINGS = {
    "sd": "sd gpssd sdm sigma error errorm locationerrornumerical eobshorizontalaccuracyestimate "
    "horizontalaccuracy accuracy",
    "error_radius": "errorradius argoserrorradius",
    "sd_x": "sdx xsd lonsd sdlon lonerr",
    "sd_y": "sdy ysd latsd sdlat laterr",
    "cov_xy": "covxy",
    "hdop": "hdop gpshdop gpshorizontaldilution horizontaldilution gpsdop dop",
    "semi_major": "errorsemimajoraxis argossemimajor semimajoraxis semimajor smaj",
    "semi_minor": "errorsemiminoraxis argossemiminor semiminoraxis semiminor smin",
    "orientation": "errorellipseorientation argosorientation ellipseorientation orientation eor",
    "argos_class": "argoslc locclass locationclass argosclass lc locquality locationquality quality",
    "fix_type": "type sensortype loctype locationtype sensor",
    "satellites": "satellites gpssatellitecount satellitecount numsats nsats satcount sats",
    "bad_satellites": "badsats",
}
TEXT_ROLES = ("argos_class", "fix_type")
LENGTH_ROLES = ("sd", "error_radius", "sd_x", "sd_y", "semi_major", "semi_minor")
METRES = LENGTH_UNITS | {"cm": 0.01, "mm": 0.001, "yd": 0.9144}

# Argos bounds classes 3, 2, 1 and G only. The others are starting values that `smooth` rescales.
_CLASS_SD = {"3": 250, "2": 500, "1": 1500, "0": 4000, "A": 4000, "B": 8000, "gps": 50}
_SYNONYMS = {
    "G": "gps",
    "-1": "A",
    "-2": "B",
    "-9": "Z",
    "FASTGPS": "gps",
    "GPS": "gps",
    "GLS": "GL",
}
_ARGOS_CLASSES = list("3210ABZ")
_LIGHT = "GL"  # aniMotum's class for a position from daylight, whose sds are in degrees
_DEGREE = 111_195.0  # metres
# The squared radius of a circular normal error, in variances, by the radius's usual name.
_RADII = {"2drms": 8.0, "drms": 2.0, "cep": -2 * np.log(0.5)}


class Units(NamedTuple):
    """Attributes:
    plain: Of an error whose unit nobody states.
    plane: Of the tracks' lengths.
    given: Of errors whose header states none, if the user named it.
    level: The share of fixes within an error whose header states none, if that is a radius.
    """

    plain: str
    plane: str
    given: str | None
    level: float | None
    geographic: bool


class Errors(NamedTuple):
    fields: dict[str, np.ndarray]  # of a `Track`
    invalid: np.ndarray  # which rows Argos marks so
    understood: dict[str, str]  # each role's unit, where there is more to say than its name does


def errors(columns: Mapping[str, Column], position: np.ndarray, units: Units) -> Errors:
    """An ellipse takes precedence over a standard deviation, and that over a class."""
    rows, plane_metres = len(position), METRES[units.plane]
    fields, understood = {}, {}
    if "hdop" in columns:
        fields["hdop"] = _positive(columns["hdop"])
    if not columns.keys() & SPELLINGS.keys() - {"hdop"}:
        return Errors(fields, np.zeros(rows, bool), {})
    classes, gps, argos = _sensors(columns, rows)
    error, kind = np.full((rows, 2, 2), np.nan), np.zeros(rows, np.int8)

    def scale(role: str) -> float | np.ndarray:
        unit = unit_of(columns[role].name) or units.given
        if unit is None and units.geographic and role in ("sd_x", "sd_y"):
            unit = _unit_of_axis(columns[role], classes, position)
        if unit != "degrees":
            return METRES.get(unit or "", METRES[units.plain]) / plane_metres
        if not units.geographic:
            raise InputError(
                f"{columns[role].source}: errors in degrees need --crs, or lon and lat"
            )
        understood[role] = unit
        return _DEGREE * (np.cos(np.radians(position[:, 1])) if role == "sd_x" else 1)

    def length(role: str) -> np.ndarray:
        """Without the values that belong to the other sensor, which exports carry over."""
        name = key(columns[role].name)
        foreign = argos & bool(re.search("gps|eobs", name))
        if role not in ("sd", "sd_x", "sd_y"):
            foreign = gps & (np.isin(classes, _ARGOS_CLASSES) | ("argos" in name))
        values = _positive(columns[role], note=role not in ("semi_major", "semi_minor"))
        return np.where(foreign, np.nan, values * scale(role))

    def offer(
        name: str, east: np.ndarray, north: np.ndarray, cross: np.ndarray | float = 0
    ) -> None:
        given = np.isfinite(east + north + cross)
        entries = np.broadcast_arrays(east, cross, cross, north)
        error[given] = np.stack(entries, axis=-1).reshape(-1, 2, 2)[given]
        kind[given] = ERROR_KINDS.index(name)

    own_class = np.where(gps, "gps", classes)
    if gps.any():  # or an Argos fix of no class would be trusted like GPS
        own_class[argos & ~gps & ~np.isin(classes, _ARGOS_CLASSES)] = "B"
    for name, sd in _CLASS_SD.items():
        if (members := own_class == name).any():
            variance = np.where(members, (sd / plane_metres) ** 2, np.nan)
            offer(name, variance, variance)
    if "satellites" in columns:
        used = _tables.numbers(columns["satellites"])
        if "bad_satellites" in columns:
            used = used - np.nan_to_num(_tables.numbers(columns["bad_satellites"]))
        variance = np.where(argos, np.nan, _fastloc_sd(used) / plane_metres) ** 2
        offer("gps", variance, variance)
    for role in ("error_radius", "sd"):
        if role in columns:
            variance = length(role) ** 2
            if radius := _radius(columns[role].name, units.level):
                variance = variance / radius[1]
                unit = unit_of(columns[role].name) or units.given or units.plain
                understood[role] = f"{unit}, as a radius ({radius[0]})"
            offer("stated", variance, variance)
    if {"sd_x", "sd_y"} <= columns.keys():
        cross = _tables.numbers(columns["cov_xy"]) if "cov_xy" in columns else 0
        cross = np.nan_to_num(cross) * scale("sd_x") * scale("sd_y")
        offer("stated", length("sd_x") ** 2, length("sd_y") ** 2, cross)
    if {"semi_major", "semi_minor", "orientation"} <= columns.keys():
        # Argos's semi-axes are √2 standard deviations; the angle is clockwise from north.
        major, minor = length("semi_major") ** 2 / 2, length("semi_minor") ** 2 / 2
        angle = _tables.numbers(columns["orientation"])
        if unit_of(columns["orientation"].name) != "radians":
            angle = np.radians(angle)
        sin, cos = np.sin(angle), np.cos(angle)
        east, north = major * sin**2 + minor * cos**2, major * cos**2 + minor * sin**2
        offer("ellipse", east, north, (major - minor) * sin * cos)
    if (vague := (classes == _LIGHT) & (kind == 0)).any() and (classes != _LIGHT).any():
        variance = np.where(vague, (_DEGREE / plane_metres) ** 2, np.nan)
        offer("stated", variance, variance)
        warn(
            f"{columns['argos_class'].source}: {count(int(vague.sum()), 'fix')} of class GL state "
            "no error, and are given that of a degree of latitude"
        )
    if kind.any():
        fields |= {"error": error, "error_kind": kind}
    return Errors(fields, own_class == "Z", understood)


def _fastloc_sd(satellites: np.ndarray) -> np.ndarray:
    """Metres: 70 with five satellites and 10 with over ten (Liu, 2.1), and geometric between."""
    return np.where(
        satellites >= 3, 70 * (10 / 70) ** ((np.clip(satellites, 4, 11) - 5) / 6), np.nan
    )


def _radius(name: str, level: float | None) -> tuple[str, float] | None:
    """If an error is a radius: its definition, and its square in variances of one axis."""
    plain = plain_form(name).lower()
    if percent := re.search(
        r"([1-9]\d(?:\.\d+)?) ?(?:%|pct|percent)|(?:cep|\br|_)([5-9]\d)\b", plain
    ):
        level = float(percent[1] or percent[2]) / 100
    elif word := next((word for word in _RADII if re.search(rf"(?<![a-z]){word}", plain)), None):
        return word.upper(), _RADII[word]
    return None if level is None else (f"{100 * level:g}%", -2 * np.log1p(-level))


def _unit_of_axis(column: Column, classes: np.ndarray, position: np.ndarray) -> str | None:
    """Degrees for positions from daylight. Where those would be likelier than metres, it asks."""
    sd = _tables.numbers(column)
    if (stated := np.flatnonzero(sd > 0)[:10_000]).size < 2 or np.median(sd[stated]) > 20:
        return None
    if (classes[stated] == _LIGHT).any():
        return "degrees"
    steps = distances(position[stated[:-1]], position[stated[1:]], geographic=True)
    # Fixes that are good to metres are not this far apart, but ours may be, and they are in metres.
    if np.median(np.nan_to_num(steps)) > _DEGREE / 10 and key(column.name) not in ("sdx", "sdy"):
        column.fail(stated[0], "could be degrees or metres; set --error-unit to degrees or m")
    return None


def _positive(column: Column, *, note: bool = False) -> np.ndarray:
    """Receivers write zero or a negative number for unknown."""
    values = _tables.numbers(column)
    column.refuse(values > 1e100, "is too large for an error")
    if codes := [code for code in missing_codes(values) if code > 0]:
        warn(
            f"{column.source}: {column.name!r} is {spelled(codes)} in "
            f"{count(int(np.isin(values, codes).sum()), 'row')}, which looks like a code, and leaves "
            "those fixes next to no weight"
        )
    if note and (unknown := int(np.sum(values <= 0))):
        warn(
            f"{column.source}: {column.name!r} is zero or less in {count(unknown, 'row')}, "
            "where the error is taken as unknown"
        )
    return np.where(values > 0, values, np.nan)


def _sensors(columns: Mapping[str, Column], rows: int) -> tuple[np.ndarray, ...]:
    """Each row's Argos class as written, and whether it is a GPS fix, or else an Argos one."""
    nobody = np.zeros(rows, bool)
    gps = argos = nobody
    if "fix_type" in columns:
        codes, names = _tables.labels(columns["fix_type"])
        gps, argos = (
            np.array([bool(re.search(pattern, key(name))) for name in names], bool)[codes]
            for pattern in ("gps|gnss|fastloc", "^argos(?!.*gps)")
        )
    if "argos_class" not in columns:
        return np.full(rows, ""), gps if argos.any() else nobody, argos
    column = columns["argos_class"]
    codes, names = _tables.labels(column)
    names = [re.sub(r"^(-?\d)\.0$", r"\1", plain_form(name).upper()) for name in names]
    classes = np.array([_SYNONYMS.get(name, name)[:8] for name in names], str)[codes]
    # "Quality" means an Argos class only beside a type that says so.
    if column.name.strip().lower() == "quality" and not argos.any():
        classes = np.full(rows, "")
    known = [*_CLASS_SD, "Z", _LIGHT, *(marker.upper() for marker in _tables.MISSING)]
    cause = "is not an Argos class (3, 2, 1, 0, A, B, Z, G or GL)"
    column.refuse(~np.isin(classes, known) & ~gps, cause)
    classed = np.isin(classes, _ARGOS_CLASSES)
    # With no Argos fix to be weighed against, GPS needs no assumed error: a fit can find it.
    if not (classed | argos).any() and key(columns.get("fix_type", column).name) != "type":
        gps = nobody
    return classes, gps, argos | (classed & ~gps)
