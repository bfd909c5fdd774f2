"""Predictions at new places: reading them, warning of those beyond the data, and writing maps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import InputError, PathName, Plane, about, count, warn
from ..io import ReadOptions, Regression, Shapes, read_regression, read_shapes, write_geotiff
from ._design import Design
from ._fitted import Observed, write_by_area
from ._grids import RowsOnGrid, grid_of, read_rasters
from ._options import SelectOptions, names
from ._predict import Watcher, predict
from ._surfaces import Rows, Surfaces

_RASTER_SUFFIXES = (".tif", ".tiff", ".nc", ".asc")


class Places(NamedTuple):
    """Rows to predict."""

    source: str
    table: pd.DataFrame  # the covariates, and any sizes and time
    identities: pd.DataFrame  # the two coordinates come last
    grid: RowsOnGrid | None
    areas: Shapes | None = None
    area: np.ndarray | None = None


class NewRows(NamedTuple):
    rows: Rows
    outside: np.ndarray


@dataclass(frozen=True, eq=False)
class Targets:
    """What a fit is to be carried to."""

    places: Places | None
    regions: Shapes | None

    def rows(self, design: Design, observed: Observed) -> NewRows | None:
        if not (places := self.places):
            return None
        with about(places.source):
            found = new_rows(
                places.table, places.identities.iloc[:, -2:].to_numpy(), design, observed
            )
        if lacking := int(np.sum(~found.rows.complete)):
            warn(
                f"{places.source}: a value is missing in {count(lacking, 'row')}, left unpredicted"
            )
        return found


@dataclass(frozen=True, eq=False)
class Prediction:
    places: Places
    values: pd.DataFrame
    xy: np.ndarray

    @property
    def table(self) -> pd.DataFrame:
        return self.places.identities.join(self.values, lsuffix="_input").reset_index(names="row")

    def write_maps(self, stem: Path) -> None:
        _, _, identities, grid, areas, area = self.places
        if grid:
            bands = {str(name): grid.image(values) for name, values in self.values.items()}
            write_geotiff(bands, grid.transform, grid.crs, stem.with_suffix(".tif"))
        if areas and area is not None:
            write_by_area(
                identities.iloc[:, :-2].join(self.values, lsuffix="_input"), areas, area, stem
            )


def read_targets(table: Regression, options: SelectOptions, reading: ReadOptions) -> Targets:
    regions = None
    if options.regions is not None:
        regions = read_shapes(options.regions, kind="polygon")
        if table.geographic and not regions.geographic:
            regions = read_shapes(options.regions, ReadOptions(crs=reading.crs), kind="polygon")
        if table.geographic and not regions.geographic:
            raise InputError(
                f"{regions.source}: it states no coordinate system, and the table does"
            )
    if options.predict is None:
        return Targets(None, regions)
    categories = {str(n): set(v) for n, v in table.x.items() if v.dtype.kind != "f"}
    given = options.predict
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if rasters := given if isinstance(given, Mapping) else _rasters(sources, table):
        known = [*table.x, *table.sizes, *table.labels]
        if absent := set(table.x) - set(rasters):
            raise InputError(
                f"there is no raster of {min(absent)!r}; add --predict {min(absent)}=FILE"
            )
        if known and (unknown := set(rasters) - set(known)) and len(table.x.columns):
            raise InputError(f"--predict names {min(unknown)!r}, which the model does not use")
        plane = Plane.around(table.places.to_numpy(), geographic=table.geographic)
        values, position, cells = read_rasters(rasters, plane, categories)
        identities = pd.DataFrame(position, values.index, table.places.columns)
        if table.geographic:  # the raster's own coordinates too
            row, column = np.divmod(cells.cells, cells.shape[1])
            x, y = cells.transform @ (column + 0.5, row + 0.5)
            identities = pd.concat(
                [pd.DataFrame({"x": x, "y": y}, values.index), identities], axis=1
            )
        return Targets(
            Places(str(next(iter(rasters.values()))), values, identities, cells), regions
        )

    own = replace(reading, sheet=None, header=None)
    coords = names(options.coords) if reading.crs else list(table.places)
    new = read_regression(
        *(sources[0], [], list(table.x), coords, list(categories), own),
        sizes=list(table.sizes),
        time=options.time,
        areas=options.joined_areas,
        predicting=True,
    )
    if new.geographic != table.geographic:
        raise InputError(
            f"{new.source}: its places are {'' if new.geographic else 'not '}tied to the Earth, unlike "
            "the table's; --crs names the system of both"
        )
    values = pd.concat([new.x, new.sizes, new.labels], axis=1)
    position = new.places.to_numpy()
    grid = None if new.areas else grid_of(position, reading.crs, geographic=new.geographic)
    identities = pd.concat([new.labels, new.places], axis=1)
    found = values.loc[:, ~values.columns.duplicated()], identities, grid, new.areas
    return Targets(Places(new.source, *found, new.area.to_numpy()), regions)


def _rasters(sources: list, table: Regression) -> dict[str, PathName]:
    """By covariate: as NAME=FILE, by the file's name, or the only one. Empty for a table."""
    found: dict[str, PathName] = {}
    for source in sources:
        if isinstance(source, pd.DataFrame):
            break
        name, equals, file = str(source).partition("=")
        if not equals or Path(source).exists():
            name, file = Path(source).stem, str(source)
            if not any(suffix in Path(source).name.lower() for suffix in _RASTER_SUFFIXES):
                break
            if (
                name not in table.x
                and name not in table.sizes
                and len(table.x.columns) == len(sources) == 1
            ):
                name = table.x.columns[0]
        found[name] = file
    if len(sources) > 1 and len(found) < len(sources):
        raise InputError("--predict takes one table, or one raster for each covariate")
    return found


def new_rows(
    table: pd.DataFrame, position: np.ndarray, design: Design, observed: Observed
) -> NewRows:
    """With a warning for those beyond the fitted places or values."""
    sizes = pd.DataFrame(1.0, table.index, design.responses)
    for name, column in design.size_columns.items():
        if column not in table:
            warn(f"there is no {column!r} to predict with, so {name} is for one unit of it")
        elif (table[column] < 0).any():
            raise InputError(f"the column {column!r} has a negative value")
        else:
            sizes[name] = table[column].to_numpy(float)
    period = np.zeros(len(table))
    if (periods := observed.periods) and periods.name in table:
        period = periods.number(table[periods.name])
    elif periods:
        warn(
            f"there is no {periods.name!r} to predict with, so the last is used, {periods.labels[-1]}"
        )
        period += len(periods.values) - 1
    known = table[list(design.covariates)].notna().all(axis=1).to_numpy()
    x, xy = np.full((len(table), len(design.terms)), np.nan), np.full((len(table), 2), np.nan)
    x[known] = design.standardise(table[known].astype(dict.fromkeys(design.levels, str)))
    placed = np.isfinite(position).all(axis=1)
    xy[placed] = observed.plane.project(position[placed])
    outside = _beyond_places(
        xy, observed.rows.xy, " m" * observed.plane.geographic
    ) | _beyond_values(table, design, len(observed.rows.x))
    return NewRows(Rows(x, xy, sizes.to_numpy(), period), outside)


def _beyond_places(xy: np.ndarray, fitted: np.ndarray, unit: str) -> np.ndarray:
    """Outside the fitted places' hull, by more than those are usually apart."""
    import shapely

    places = np.unique(fitted, axis=0)
    spacing = np.median(cKDTree(places).query(places, [2])[0])
    hull = shapely.multipoints(places).convex_hull.buffer(spacing)
    outside = ~shapely.contains_xy(hull, xy) & np.isfinite(xy).all(axis=1)
    if outside.any():
        farthest = cKDTree(places).query(xy[outside])[0].max()
        advice = "what is predicted there rests on the covariates"
        if farthest > np.hypot(*np.ptp(places, axis=0)):
            advice = "are the coordinates in its unit and system, and not in kilometres for metres?"
        warn(
            f"the place of {count(int(outside.sum()), 'row')} is outside the fitted area, up to "
            f"{farthest:,.4g}{unit} from any of its places; {advice}"
        )
    return outside


def _beyond_values(table: pd.DataFrame, design: Design, fitted: int) -> np.ndarray:
    outside = np.zeros(len(table), bool)
    for name in (name for name in design.covariates if name not in design.levels):
        values, (low, high) = table[name].to_numpy(float), design.limits.loc[name]
        slack = 1e-6 * (high - low)  # a raster rounds its values
        beyond = (values < low - slack) | (values > high + slack)
        # By Samuelson's inequality, no fitted row is this many sds from the mean.
        wild = np.abs(values - design.centre[name]) > np.sqrt(fitted) * design.spread[name]
        if wild.any():
            warn(
                f"{name!r} is far beyond its fitted values in {count(int(wild.sum()), 'row')}, such as "
                f"{values[wild][0]:g}; is that another unit, or a code for missing?"
            )
        elif beyond.any():
            warn(
                f"{name!r} is outside its fitted values, {low:g} to {high:g}, in "
                f"{count(int(beyond.sum()), 'row')}, where its effect is carried on as a line"
            )
        outside |= beyond
    return outside


def predict_rows(
    surfaces: Surfaces, rows: Rows, interval: float | None, watcher: Watcher | None = None
) -> pd.DataFrame:
    """A row with a missing value gets NaN."""
    complete = rows.complete
    if not complete.any():
        return pd.DataFrame(np.nan, range(len(complete)), surfaces.design.outcomes)
    found = predict(surfaces, rows.take(complete), interval, known=True, watcher=watcher)
    return found.set_axis(np.flatnonzero(complete)).reindex(range(len(complete)))


def predict_places(
    surfaces: Surfaces, places: Places, new: NewRows, watcher: Watcher | None
) -> Prediction:
    values = predict_rows(surfaces, new.rows, 0.95, watcher).assign(outside=new.outside)
    return Prediction(places, values.set_axis(places.table.index), new.rows.xy)
