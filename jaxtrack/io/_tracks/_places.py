"""The columns that say when and where, in a table of any kind."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyproj

from ...data import InputError
from .. import _tables
from .._codes import missing_codes
from .._options import LENGTH_UNITS, ReadOptions
from .._tables import MISSING, Column, Sheet, key, plain_form, without_unit, words
from ._failures import FAILED, NO_FIX

TIME_SPELLINGS = {
    "time": "timestamp datetime datetimeutc timestamputc utcdatetime time timeutc utctime gmt utc "
    "gmttime timegmt datetimegmt acquisitiontime fixtime gpstime locdate t epoch unixtime times "
    "timems seconds minutes hours",
    "date": "date day dateutc utcdate gmtdate dategmt gpsdate",
}
POSITION_SPELLINGS = {
    "lon": "lon longitude long lng locationlong decimallongitude londd longdd londeg longitudedeg "
    "gpslongitude gpslon locationlon locationlng lon1 long1 longitude1",
    "lat": "lat latitude locationlat decimallatitude latdd latdeg latitudedeg gpslatitude gpslat "
    "lat1 latitude1",
    "x": "x xdim easting east utmeasting utmx xm eastm",
    "y": "y ydim northing north utmnorthing utmy ym northm",
}


_HEMISPHERES = {"lat": ("north_south", "NS"), "lon": ("east_west", "EW")}
_SIDE_NAME = re.compile(
    r"(?i)^\W*(n\W?s|e\W?w)\b|hemi|(lat|lon).*(dir|ref|ind|ns|ew)|north.?south|east.?west"
)
_NOT_THE_FIX = re.compile(r"(?i)err|sd|std|var|deploy|release|colony|nest|home|init|min|max|e7")
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 9) for part in range(9)]
_LEAST_EASTING = 1e5  # metres, in UTM


class Located(NamedTuple):
    position: np.ndarray  # (N, 2), NaN where there is none
    geographic: bool
    coded: np.ndarray  # (N,) where the coordinates are a code for none, such as 200 or -9999


def position_roles(
    sheet: Sheet, roles: dict[str, int], options: ReadOptions, prefer_planar: bool = False
) -> None:
    """Keep one pair of coordinates, with any columns that hold their hemispheres."""
    if not any(roles.keys() >= set(pair) for pair in (("lon", "lat"), ("x", "y"))):
        _by_words(sheet, roles, options)
    named = {role for role, name in options.columns.items() if name}
    pairs = [("lon", "lat"), ("x", "y")]
    if (prefer_planar or options.crs or named & {"x", "y"}) and not named & {"lon", "lat"}:
        pairs.reverse()
    whole = [pair for pair in pairs if roles.keys() >= set(pair)]
    if not whole:
        spelled = {"lon": "longitude", "lat": "latitude"}
        for pair in pairs:
            if len(absent := set(pair) - roles.keys()) == 1:
                role = absent.pop()
                sheet.lacks(spelled.get(role, role), role)
        sheet.lacks("position (lon and lat, or x and y)", "lon")
    for role in set(POSITION_SPELLINGS) - set(whole[0]):
        roles.pop(role, None)
    for role, (side, letters) in _HEMISPHERES.items():
        if role not in roles:
            continue
        for index, name in enumerate(sheet.names):
            beside = index == roles[role] + 1 and not key(name)
            if beside or _SIDE_NAME.search(name):
                cells = {cell.upper() for cell in sheet.sample(index)} - set(
                    map(str.upper, MISSING)
                )
                if cells and cells <= set(letters):
                    roles[side] = index


def _by_words(sheet: Sheet, roles: dict[str, int], options: ReadOptions) -> None:
    """A coordinate under a longer name, such as "Fix latitude" or x_km, if only one has it."""
    for role, spellings in POSITION_SPELLINGS.items():
        if role in roles or role in options.columns:
            continue
        known = set(spellings.split())
        matches = [
            index
            for index, name in enumerate(sheet.names)
            if without_unit(name) in known
            or (role in _HEMISPHERES and known & set(words(name)) and not _NOT_THE_FIX.search(name))
        ]
        if len(matches) == 1:
            roles[role] = matches[0]


def positions(columns: Mapping[str, Column], options: ReadOptions) -> tuple[np.ndarray, bool]:
    """(N, 2) coordinates, and whether they are longitude and latitude."""
    return locate(columns, options)[:2]


def locate(columns: Mapping[str, Column], options: ReadOptions) -> Located:
    first, second = (columns[role] for role in (("lon", "lat") if "lon" in columns else ("x", "y")))
    coded = np.zeros(len(first), bool)
    if options.crs or "lon" not in columns:
        xy = np.stack([_tables.numbers(c, other=_as_code) for c in (first, second)])
        if not options.keep_codes:
            coded = _planar_codes(xy)
            xy[:, coded] = np.nan
        if not options.crs:
            return Located(xy.T * LENGTH_UNITS[options.length_unit or "m"], False, coded)
        try:
            transformer = pyproj.Transformer.from_crs(options.crs, 4326, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"unknown crs {options.crs!r}; use a code such as EPSG:32602"
            ) from None
        position, known = np.stack(transformer.transform(*xy)), np.isfinite(xy).all(axis=0)
        first.refuse(known & ~np.isfinite(position).all(axis=0), f"is outside {options.crs}")
        position[:, ~known] = np.nan
    else:
        lon = _signed(first, columns.get("east_west"), "EW")
        position = np.stack([lon, _signed(second, columns.get("north_south"), "NS")])
    lon, lat = position
    if len(beyond := np.flatnonzero((np.abs(lat) > 90) | (lon < -180) | (lon > 360))):
        coded[beyond] = _is_code(lon[beyond], lat[beyond])
        position[:, coded] = np.nan
        advice = "; are the columns swapped, or projected (set --crs)?"
        second.refuse(
            (np.abs(lat) > 90) & ~np.isnan(lon), "is not a latitude, from -90 to 90" + advice
        )
        first.refuse((lon < -180) | (lon > 360), "is not a longitude, from -180 to 360" + advice)
    if not options.keep_codes and (corners := _lone_corners(lon, lat)).size:
        position[:, corners], coded[corners] = np.nan, True
    position[0, lon > 180] -= 360
    return Located(position.T, True, coded)


def _as_code(cell: str) -> float | None:
    """Words such as "No fix" in place of a number."""
    return -9999.0 if NO_FIX.fullmatch(key(cell)) or FAILED.fullmatch(key(cell)) else None


def _is_code(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Of places off the Earth: one number twice, a row of nines, or the 181 and 91 of ships' AIS."""

    def nines(degrees: np.ndarray, limit: float) -> np.ndarray:
        size = np.abs(degrees)
        return (size > limit) & np.isin(size, _NINES)

    return (
        (np.abs(lon) == np.abs(lat))
        | nines(lon, 360)
        | nines(lat, 90)
        | ((lon == 181) & (lat == 91))
    )


def _lone_corners(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The rows at exactly -1, -1 or a corner of the map, if no other is within a degree of them."""
    rows = np.flatnonzero((lat == -1) | (lat == 90) | (lat == -90))
    rows = rows[np.where(lat[rows] == -1, lon[rows] == -1, np.abs(lon[rows]) == 180)]
    if not rows.size or len(rows) == len(lat):
        return rows[:0]
    others = np.delete(np.stack([lon, lat]), rows, axis=1)
    near_pole, near_one = (
        (np.abs(others[1]) >= 89).any(),
        (np.abs(others + 1) <= 1).all(axis=0).any(),
    )
    return rows[~np.where(lat[rows] == -1, near_one, near_pole)]


def _planar_codes(xy: np.ndarray) -> np.ndarray:
    """Where both are codes or one is -9999, and where a map grid's far-off origin stands for none."""
    x, y = (np.isin(axis, missing_codes(axis)) for axis in xy)
    coded = (x & y) | (x & (xy[0] <= -9999)) | (y & (xy[1] <= -9999))
    if (origin := ~xy.any(axis=0)).any():
        away = np.hypot(*xy[:, ~(origin | coded | np.isnan(xy).any(axis=0))])
        if len(away) > 2 and away.min() > max(_LEAST_EASTING, np.ptp(away)):
            coded |= origin
    return coded


def _signed(column: Column, sides: Column | None, hemispheres: str) -> np.ndarray:
    """Degrees, made negative where a second column, or the name, says west or south."""
    degrees = _tables.degrees(column, hemispheres, _as_code)
    negative = hemispheres[1]
    if sides is not None:
        codes, names = _tables.labels(sides)
        beyond = np.array([name.upper() == negative for name in names], bool)[codes]
        return np.where(beyond, -np.abs(degrees), degrees)
    spelled = {"W": "w(est)?", "S": "s(outh)?"}[negative]
    stated = re.search(rf"(?i)[(\[](°|deg\w*)?[ _]?{spelled}[)\]]", plain_form(column.name))
    return -degrees if stated and not (degrees < 0).any() else degrees
