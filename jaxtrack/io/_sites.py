"""Read where the sites of counts are, and which are neighbours."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import InputError, Plane
from . import _tables
from ._options import ReadOptions
from ._shapes import Shapes, shapes_of
from ._tables import Source, open_layer, open_sheet
from ._tracks import FORMATS, POSITION_SPELLINGS, position_roles, positions

SITE_SPELLINGS = "site uniqueid siteid sensorid sensor stationid station locationid location region district place id"
_UNKNOWN, _BLANK = -1, -2  # in place of a site's number


def _plain(site: str) -> str:
    """A numbered site, which a spreadsheet may have saved as 12.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", site)


class Places(NamedTuple):
    """Where N sites are: (N, 2) points on a `plane`, and their `shapes` if they are polygons."""

    sites: tuple[str, ...]
    xy: np.ndarray
    plane: Plane
    shapes: Shapes | None = None


def read_places(
    source: Source, sites: Sequence[str], options: ReadOptions, *, others: bool = False
) -> Places:
    """In the order of `sites`, and then with any `others` that the file has."""
    with open_layer(source, options, "Polygon") as layer:
        shapes = (
            None if layer is None or layer.geometry is None else shapes_of(layer, options, None)
        )
    if shapes is None:
        name, rows, position, geographic = _points(source, options)
    else:
        name, rows = shapes.source, _features(shapes, sites)
        position, geographic = shapes.centres(), shapes.geographic
        rows = {site: row for site, row in rows.items() if np.isfinite(position[row]).all()}
    if absent := [site for site in sites if _plain(site) not in rows]:
        raise InputError(f"{name}: there is no position for the site {absent[0]!r}")
    known = set(map(_plain, sites))
    names = (*sites, *(site for site in rows if others and site and site not in known))
    order = np.array([rows[_plain(site)] for site in names])
    plane = Plane.around(position[order], geographic=geographic)
    areas = shapes is not None and "Polygon" in shapes.geometry[order[0]].geom_type
    return Places(
        names,
        plane.project(position[order]),
        plane,
        shapes.take(order) if shapes and areas else None,
    )


def points_of(places: Places) -> Shapes:
    import pyproj
    import shapely

    crs = pyproj.CRS(4326) if places.plane.geographic else None
    points = np.asarray(shapely.points(places.plane.unproject(places.xy)))
    return Shapes("sites", pd.DataFrame(index=range(len(points))), points, crs)


def _features(shapes: Shapes, sites: Sequence[str]) -> dict[str, int]:
    """Each site's feature, by whichever attribute names most of the sites."""
    unique = [
        name
        for name, values in shapes.attributes.items()
        if not values.astype("string").dropna().str.casefold().duplicated().any()
    ]
    found = {str(name): shapes.match(list(sites), str(name)) for name in unique}
    if not found:
        raise InputError(f"{shapes.source}: none of its columns gives each shape a name of its own")
    column = max(found, key=lambda name: np.sum(found[name] >= 0))
    rows = {
        _plain(site): int(row) for site, row in zip(sites, found[column], strict=True) if row >= 0
    }
    rest = shapes.attributes[column].drop(list(rows.values())).dropna()
    return rows | {_plain(str(name)): int(row) for row, name in zip(rest.index, rest, strict=True)}


def _points(source: Source, options: ReadOptions) -> tuple[str, dict[str, int], np.ndarray, bool]:
    """The file's name, each site's row, the rows' positions, and whether those are degrees."""
    spellings = POSITION_SPELLINGS | {"site": SITE_SPELLINGS + " name"}
    with open_sheet(source, options, spellings, FORMATS) as sheet:
        roles = sheet.find(spellings, {})
        position_roles(sheet, roles, options)
        if "site" not in roles:
            raise InputError(f"{sheet.source}: found no site column; {sheet.listing()}")
        loaded = sheet.read(
            {i: "text" if role == "site" else "number" for role, i in roles.items()}
        )
        position, geographic = positions({role: loaded[i] for role, i in roles.items()}, options)
        codes, names = _tables.labels(loaded[roles["site"]])
    located = np.isfinite(position).all(axis=1)
    loaded[roles["site"]].refuse(
        located & pd.Series(codes).where(located).duplicated().to_numpy(), "appears twice"
    )
    rows = {_plain(names[codes[row]]): int(row) for row in np.flatnonzero(located)}
    return sheet.source, rows, position, geographic


def read_neighbours(source: Source, sites: Sequence[str], options: ReadOptions) -> np.ndarray:
    """(E, 2) indices into `sites`, from two columns with or without a header."""
    index = {_plain(site): i for i, site in enumerate(sites)}
    index |= {site: i for i, site in enumerate(sites)}

    def site_number(name: str) -> int:
        return index.get(name, index.get(_plain(name), _UNKNOWN if name else _BLANK))

    with open_sheet(source, options, {"site": "site from to neighbour neighbor"}) as sheet:
        if len(named := [i for i, name in enumerate(sheet.names) if name][:2]) < 2:
            raise InputError(f"{sheet.source}: a neighbour list needs two columns of sites")
        ends = []
        for column in sheet.read(dict.fromkeys(named, "text")).values():
            codes, names = _tables.labels(column)
            ends.append(np.array([site_number(name) for name in names], int)[codes])
            column.refuse(ends[-1] == _UNKNOWN, "is not a site in the counts")
    header = [index.get(_plain(sheet.names[i]), _BLANK) for i in named]  # it may be a pair too
    pairs = np.vstack([np.column_stack(ends), header])
    return pairs[(pairs >= 0).all(axis=1)]
