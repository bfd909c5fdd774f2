"""Read where the sites of counts are, and which are neighbours."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data import InputError, Plane
from . import _tables
from ._options import ReadOptions
from ._tables import Source, open_sheet
from ._tracks import FORMATS, POSITION_SPELLINGS, position_roles, positions

SITE_SPELLINGS = "site uniqueid siteid sensorid sensor stationid station locationid location region district place id"
_UNKNOWN, _BLANK = -1, -2  # in place of a site's number


def _plain(site: str) -> str:
    """A numbered site, which a spreadsheet may have saved as 12.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", site)


def read_sites(
    source: Source, sites: Sequence[str], options: ReadOptions
) -> tuple[np.ndarray, Plane]:
    """(N, 2) places on a plane, in the order of `sites`."""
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
    rows = {_plain(names[codes[row]]): row for row in np.flatnonzero(located)}
    if absent := [site for site in sites if _plain(site) not in rows]:
        raise InputError(f"{sheet.source}: there is no position for the site {absent[0]!r}")
    position = position[[rows[_plain(site)] for site in sites]]
    plane = Plane.around(position, geographic=geographic)
    return plane.project(position), plane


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
