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
from ._regression_places import columns_of_time, joined, open_with_polygons, periods, read_areas
from ._shapes import Shapes
from ._tables import Column, Sheet, Source, key, sparing
from ._tracks import POSITION_SPELLINGS, locate

_ANSWERS = dict.fromkeys(["yes", "y", "true", "t", "present", "presence"], 1.0)
_ANSWERS |= dict.fromkeys(["no", "n", "false", "f", "absent", "absence"], 0.0)
_BY_ROW, _ROW_NUMBERS = ("y", "x", "sizes", "places", "labels", "area"), -1


@dataclass(frozen=True, eq=False)
class Regression:
    """A table's columns by role, without its empty rows.

    Attributes:
        sizes: What the responses are counted out of, such as an exposure.
        geographic: Whether the `places` are longitudes and latitudes.
        labels: The columns that only tell the rows apart: the time, any strata, the area's id, and
            coordinates that `crs` turned into the `places`.
        areas: The polygons, if the rows have them. The `places` are then their centroids.
        area: Each row's polygon, by number.
        like_time: Columns that were not asked for and look like times, if places repeat.
    """

    source: str
    y: pd.DataFrame
    x: pd.DataFrame
    sizes: pd.DataFrame
    places: pd.DataFrame
    geographic: bool
    labels: pd.DataFrame
    areas: Shapes | None
    area: pd.Series
    _columns: dict[str, Column]
    like_time: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Regression":
        """By position, or by a mask."""
        return replace(self, **{name: getattr(self, name).iloc[rows] for name in _BY_ROW})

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
    time: str | None = None,
    strata: Sequence[str] = (),
    areas: tuple[Source, str] | None = None,
    predicting: bool = False,
) -> Regression:
    """A response may be words such as yes and no. A column of `sizes` may be a covariate too.

    Args:
        areas: Polygons, and the column that joins them, as NAME or TABLE_COLUMN=AREAS_COLUMN.
        predicting: Lets values be missing, and the sizes, the time and the join be absent.
    """
    shapes, area_id, their_id = read_areas(*areas, options) if areas else (None, None, "")
    labels = [name for name in (time, *strata, area_id) if name]
    wanted = {"wanted": " ".join(map(key, [*responses, *covariates, *sizes, *labels, *coords]))}
    with open_with_polygons(source, options, wanted) as (sheet, own_shapes):
        if predicting:
            present = set(map(key, sheet.names))
            sizes, labels = ([n for n in names if key(n) in present] for names in (sizes, labels))
        if area_id not in labels:
            shapes, area_id = own_shapes, None
        index = {name: sheet.index(name) for name in (*responses, *covariates, *sizes, *labels)}
        places_at = {} if shapes else _coordinate_columns(sheet, coords)
        coords = list(places_at) or [area_id or "geometry"]
        index = {coords[0]: _ROW_NUMBERS} | index | places_at
        modelled = [index[name] for name in (*responses, *covariates)]
        repeated = [name for name in (*responses, *covariates) if modelled.count(index[name]) > 1]
        repeated += [name for name in sizes if index[name] in modelled[: len(responses)]]
        repeated += [name for name in labels if index[name] in modelled and name != area_id]
        if repeated:
            raise InputError(f"{sheet.source}: the column {repeated[0]!r} is named twice")
        texts = {*categorical, *labels}
        kinds = {
            i: "text" if n in texts else "number" for n, i in index.items() if i != _ROW_NUMBERS
        }
        loaded = sheet.read(kinds or {0: "text"})  # type: ignore[arg-type]
        first = next(iter(loaded.values()))
        numbers = pa.chunked_array([np.arange(len(first))])
        loaded[_ROW_NUMBERS] = replace(first, values=numbers, name="geometry")
        centres = np.r_[shapes.centres(), [[np.nan, np.nan]]] if shapes else None

        def parse(loaded: Mapping[int, Column]) -> Regression:
            columns = {name: loaded[i] for name, i in index.items()}
            area = loaded[_ROW_NUMBERS].values.to_numpy()
            rows = pd.RangeIndex(len(area))
            if shapes and centres is not None:
                area = joined(columns[area_id], shapes, their_id) if area_id else area
                geographic, coded = shapes.geographic, np.zeros(len(area), bool)
                places = pd.DataFrame(
                    centres[area], rows, ["lon", "lat"] if geographic else ["x", "y"]
                )
            else:
                places, geographic, coded = _places(columns, coords, options)
            for name in responses:
                _refuse_bounds(columns[name], skip=options.skip_unreadable)
            y = pd.DataFrame({name: _response(columns[name]) for name in responses}, rows)
            size = pd.DataFrame({name: _tables.numbers(columns[name]) for name in sizes}, rows)
            x = {name: _covariate(columns[name], name in categorical) for name in covariates}
            sorting = {
                name: periods(columns[name], options)
                if name == time
                else _covariate(columns[name], True)
                for name in labels
            }
            # A projected table's own coordinates, by which a user joins the results to it.
            own = [name for name in places_at if options.crs and name not in places]
            sorting |= {name: _as_given(columns[name]) for name in own}
            table = Regression(
                *(sheet.source, y, pd.DataFrame(x, rows), size, places, geographic),
                *(pd.DataFrame(sorting, rows), shapes, pd.Series(area), columns),
            )
            return _complete(table, coded, coords[0], options, predicting)

        table, kept, _ = sparing(loaded, parse, skip=options.skip_unreadable)
        if not (time or predicting) and table.places.duplicated().any():
            table = replace(table, like_time=columns_of_time(sheet, set(index.values())))
    # Each row keeps its number in the table, whichever were left out.
    for part in (getattr(table, name) for name in _BY_ROW):
        part.index = pd.Index(kept[_ROW_NUMBERS].values.to_numpy()[part.index])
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
    table: Regression, coded: np.ndarray, coordinate: str, options: ReadOptions, predicting: bool
) -> Regression:
    """Without empty rows, and those whose place, covariate or size is a code such as -9999."""
    columns, y, x, sizes, places = table._columns, table.y, table.x, table.sizes, table.places
    used = pd.concat([y, x, places], axis=1).notna().any(axis=1).to_numpy()
    needed = (*x.items(), *table.labels.items(), (coordinate, places.sum(axis=1, skipna=False)))
    for name, values in () if predicting else needed:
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
    if (
        len(numbers) > 2
        and not table.areas
        and np.allclose(numbers[-1], numbers[:-1].sum(axis=0), 1e-4, 0)
    ):
        columns[coordinate].fail(
            int(np.flatnonzero(used)[-1]), "is the total of the rows above; remove that row"
        )
    return table.take(used)


def _coordinate_columns(sheet: Sheet, coords: Sequence[str]) -> dict[str, int]:
    """The columns named. A geometry stands in for x and y, or lon and lat, if there are none."""
    spellings = " ".join(POSITION_SPELLINGS.values()).split()
    present = set(map(key, sheet.names))
    if sheet.points and all(key(c) in spellings and key(c) not in present for c in coords):
        return {sheet.names[index]: index for index in sheet.points}
    return {name: sheet.index(name) for name in coords}


def _as_given(column: Column) -> np.ndarray:
    values = _tables.numbers_or_text(column)
    return _tables.numbers(column) if values is None else values


def _refuse_bounds(column: Column, *, skip: bool) -> None:
    """Such as <5, for a count that was suppressed or an amount too small to detect."""
    if _tables.is_numeric(column.values):
        return
    bounded = _tables.matches(_tables.blanked(column.values), r"^[<>≤≥]=? ?[.,]?\d")
    harm = (
        "leaving such rows out biases the result, so give each a number, such as its range's middle"
    )
    if skip and bounded.any():
        warn(f"{column.source}: {column.name!r} has bounds in place of values; {harm}")
    column.refuse(bounded, f"is only a bound; {harm}")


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
