"""Read named columns for a regression: responses, covariates and coordinates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data import InputError, count, warn
from . import _tables
from ._ahead import keeps
from ._codes import total_among, without_codes
from ._options import ReadOptions
from ._tables import Column, Sheet, Source, key, open_sheet, sparing
from ._tracks import FORMATS, POSITION_SPELLINGS, locate

_ANSWERS = dict.fromkeys(["yes", "y", "true", "t", "present", "presence"], 1.0)
_ANSWERS |= dict.fromkeys(["no", "n", "false", "f", "absent", "absence"], 0.0)


@dataclass(frozen=True, eq=False)
class Regression:
    """A table's columns by role, without its empty rows.

    Attributes:
        sizes: What the responses are counted out of, such as an exposure.
        geographic: Whether the `places` are longitudes and latitudes.
    """

    source: str
    y: pd.DataFrame
    x: pd.DataFrame
    sizes: pd.DataFrame
    places: pd.DataFrame
    geographic: bool
    _columns: dict[str, Column]

    def refuse(self, name: str, bad: pd.Series, cause: str) -> None:
        """Fail at the first row where `bad` holds, and say where that is in the source."""
        if bad.any():
            self._columns[name].fail(int(bad.index[bad][0]), cause)


@keeps
def read_regression(
    source: Source,
    responses: Sequence[str],
    covariates: Sequence[str],
    coords: Sequence[str],
    categorical: Collection[str],
    options: ReadOptions,
    *,
    sizes: Sequence[str] = (),
) -> Regression:
    """A response may be words such as yes and no. A column of `sizes` may be a covariate too."""
    names = [*responses, *covariates, *sizes, *coords]
    with open_sheet(source, options, {"wanted": " ".join(map(key, names))}, FORMATS) as sheet:
        index = {name: sheet.index(name) for name in (*responses, *covariates, *sizes)}
        places_at = _coordinate_columns(sheet, coords)
        coords = list(places_at)
        index |= places_at
        modelled = [index[name] for name in (*responses, *covariates)]
        repeated = [name for name in (*responses, *covariates) if modelled.count(index[name]) > 1]
        repeated += [name for name in sizes if index[name] in modelled[: len(responses)]]
        if repeated:
            raise InputError(f"{sheet.source}: the column {repeated[0]!r} is named twice")
        loaded = sheet.read(
            {i: "text" if name in categorical else "number" for name, i in index.items()}
        )

        def parse(loaded: Mapping[int, Column]) -> Regression:
            columns = {name: loaded[i] for name, i in index.items()}
            places, geographic, coded = _places(columns, coords, options)
            y = pd.DataFrame({name: _response(columns[name]) for name in responses})
            size = pd.DataFrame({name: _tables.numbers(columns[name]) for name in sizes}, y.index)
            x = pd.DataFrame(
                {name: _covariate(columns[name], name in categorical) for name in covariates}
            )
            table = Regression(sheet.source, y, x, size, places, geographic, columns)
            return _complete(table, coded, coords[0], options)

        rows = len(next(iter(loaded.values())))
        numbers = Column(pa.chunked_array([np.arange(rows)]), "", sheet.source, str)
        table, kept, _ = sparing(loaded | {-1: numbers}, parse, skip=options.skip_unreadable)
    # Each row keeps its number in the table, whichever were left out.
    for part in (table.y, table.x, table.sizes, table.places):
        part.index = pd.Index(kept[-1].values.to_numpy()[part.index])
    table = replace(table, _columns={name: loaded[i] for name, i in index.items()})
    if sheet.unreadable:
        warn(f"{sheet.source}: dropped {count(sheet.unreadable, 'row')} that cannot be read")
    _warn_of_lookalikes(sheet.source, table.x)
    for part in (table.y, table.x.select_dtypes("number")):
        if (total := total_among(part.to_numpy(float))) is not None:
            others = ", ".join(map(repr, part.columns.delete(total)))
            warn(f"{sheet.source}: {part.columns[total]!r} is the sum of {others}")
    return table


def _places(
    columns: Mapping[str, Column], coords: Sequence[str], options: ReadOptions
) -> tuple[pd.DataFrame, bool, np.ndarray]:
    """The coordinates, whether they are geographic, and the rows in which they are a code."""
    roles = [
        next((r for r in ("lon", "lat") if key(c) in POSITION_SPELLINGS[r].split()), None)
        for c in coords
    ]
    pair = roles if set(roles) == {"lon", "lat"} else ["x", "y"]
    by_role = {str(role): columns[name] for role, name in zip(pair, coords, strict=True)}
    position, geographic, coded = locate(by_role, options)
    labels = list(reversed(coords) if pair[0] == "lat" else coords)
    return (
        pd.DataFrame(position, columns=["lon", "lat"] if options.crs else labels),
        geographic,
        coded,
    )


def _complete(
    table: Regression, coded: np.ndarray, coordinate: str, options: ReadOptions
) -> Regression:
    """Without empty rows, and those whose place, covariate or size is a code such as -9999."""
    columns, y, x, sizes, places = table._columns, table.y, table.x, table.sizes, table.places
    used = pd.concat([y, x, places], axis=1).notna().any(axis=1).to_numpy()
    for name, values in (*x.items(), (coordinate, places.sum(axis=1, skipna=False))):
        columns[str(name)].refuse(
            used & ~coded & values.isna().to_numpy(),
            "is missing; covariates and coordinates must be complete",
        )
    for part in () if options.keep_codes else (y, x, sizes):
        for name in part.select_dtypes("number"):
            before = part[name].to_numpy()
            part[name] = without_codes(before, columns[str(name)])
            coded = coded | (part[name].isna().to_numpy() & ~np.isnan(before) & (part is not y))
    if coded.any():
        warn(
            f"{table.source}: left out {count(int(coded.sum()), 'row')}, from "
            f"{columns[coordinate].place(int(np.argmax(coded)))} on, where a covariate or a "
            "coordinate is a code for missing"
        )
    used = used & ~coded
    numbers = np.c_[places[used], y[used].fillna(0)]
    if len(numbers) > 2 and np.allclose(numbers[-1], numbers[:-1].sum(axis=0), 1e-4, 0):
        columns[coordinate].fail(
            int(np.flatnonzero(used)[-1]), "is the total of the rows above; remove that row"
        )
    return replace(table, y=y[used], x=x[used], sizes=sizes[used], places=places[used])


def _coordinate_columns(sheet: Sheet, coords: Sequence[str]) -> dict[str, int]:
    """The columns named. A geometry stands in for x and y, or lon and lat, if there are none."""
    spellings = " ".join(POSITION_SPELLINGS.values()).split()
    present = set(map(key, sheet.names))
    if sheet.points and all(key(c) in spellings and key(c) not in present for c in coords):
        return {sheet.names[index]: index for index in sheet.points}
    return {name: sheet.index(name) for name in coords}


def _response(column: Column) -> np.ndarray:
    """A word among numbers other than 0 and 1 is a fault: a T there may mean a trace."""
    values = _tables.numbers(column, other=lambda word: _ANSWERS.get(word.lower()))
    return values if np.isin(values[~np.isnan(values)], (0, 1)).all() else _tables.numbers(column)


def _covariate(column: Column, categorical: bool) -> np.ndarray:
    """Mostly words make a category. A few among numbers are a fault, and are named."""
    if not categorical:
        if _tables.is_numeric(column.values):
            return _tables.numbers(column)
        text = _tables.blanked(column.values)
        numeric = _tables.matches(text, r"^[-+−]?[\d.,' ]+([eE][-+]?\d+)?$").sum()
        if numeric >= (len(text) - text.null_count) / 2:
            return _tables.numbers(column)
    codes, names = _tables.labels(column)
    # "None" and "-" are ordinary category names.
    return np.array(
        [None if n.lower() in ("", "na", "n/a", "nan", "#n/a") else n for n in names], object
    )[codes]


def _warn_of_lookalikes(source: str, x: pd.DataFrame) -> None:
    """Clay and clay are probably one soil, but Aa and AA are two genotypes, so none is merged."""
    for name, values in x.select_dtypes(exclude="number").items():
        first: dict[str, str] = {}
        for category in values.dropna().unique():
            if (other := first.setdefault(category.casefold().rstrip("."), category)) != category:
                warn(
                    f"{source}: {other!r} and {category!r} are taken for two categories of {name!r}"
                )
                break
