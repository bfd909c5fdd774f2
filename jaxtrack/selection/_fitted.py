"""Each row's fitted mean and relative risk, as a table and on its polygon."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..data import Plane
from ..io import SHAPE_SUFFIXES, Regression, Shapes, write_shapes
from ._options import SelectOptions
from ._periods import Periods
from ._predict import Predictive, Watcher, bounds, in_runs
from ._problem import Problem, Sample
from ._surfaces import Rows

_EXPECTED = re.compile(r".*expect.*|(.*[\W_])?(e|exp)([\W_\d].*)?", re.IGNORECASE)
_VALUES = ["mean", "lower", "upper", "risk", "p_exceeds", "risk_lower", "risk_upper"]


@dataclass(frozen=True, eq=False)
class Observed:
    """The rows that were fitted, as the user gave them and as the model took them."""

    table: Regression
    plane: Plane
    rows: Rows
    periods: Periods | None

    def identities(self) -> pd.DataFrame:
        """What tells the rows apart: their place, any id or name of an area, and any period."""
        table = self.table
        found = pd.concat([table.labels, table.places], axis=1)
        if self.periods:
            found[self.periods.name] = self.periods.labels[self.rows.period.astype(int)]
        if table.areas and (name := naming_column(table.areas)) and name not in found:
            found.insert(0, name, table.areas.attributes[name].to_numpy()[table.area])
        return found


def naming_column(shapes: Shapes) -> str | None:
    """The first column of text that differs for every shape."""
    texts = shapes.attributes.select_dtypes(["object", "string"]).items()
    return next((str(name) for name, values in texts if _names_each(values)), None)


def _names_each(values: pd.Series) -> bool:
    return bool(values.map(lambda value: isinstance(value, str)).all()) and values.is_unique


def reference_rates(problem: Problem, options: SelectOptions) -> tuple[dict[str, float], list[str]]:
    """For each count and binomial, the rate at which its relative risk is 1; and notes that say so."""
    design, rates, notes = problem.design, {}, []
    for i, name in enumerate(design.outcomes):
        if design.families[name] not in ("count", "binomial"):
            continue
        seen, column = ~np.isnan(problem.y[:, i]), design.size_columns.get(name, "")
        overall = problem.y[seen, i].sum() / problem.rows.sizes[seen, i].sum()
        rates[name] = options.reference or (1.0 if _EXPECTED.fullmatch(column) else overall)
        # A ratio near one may be that of expected cases under another name.
        if rates[name] == overall and column and 0.01 < abs(np.log(overall)) < np.log(2):
            notes.append(
                f"the risks of {name} are relative to the whole table's rate, {overall:.3g}; "
                f"if {column!r} holds expected cases, give --reference 1"
            )
    return rates, notes


def fitted_table(
    sample: Sample,
    problem: Problem,
    observed: Observed,
    rates: dict[str, float],
    threshold: float,
    watcher: Watcher | None,
) -> pd.DataFrame | None:
    """See `Selection.fitted`."""
    surfaces, links, design = sample.surfaces, sample.links, problem.design
    if links is None and rates:
        return None
    tables, identities = [], observed.identities()
    for response, name in enumerate(design.outcomes):
        parts = []
        for which in in_runs(len(problem.y)):
            rows = problem.rows.take(which)
            if links is None:
                one = Predictive.of(
                    surfaces, rows, surfaces.functions(rows.xy), response, known=True
                )
            else:
                one = Predictive.fitted(surfaces, rows, links[..., which], response)
            means = one.means()
            if watcher:
                watcher(name, which, means)
            columns = [means.mean(axis=0), *bounds(means)]
            if name in rates:
                risks = one._replace(size=np.full(1, 1 / rates[name])).means()
                columns += [risks.mean(axis=0), np.mean(risks > threshold, axis=0), *bounds(risks)]
            parts.append(np.column_stack(columns))
        values = np.concatenate(parts)
        table = pd.DataFrame(values, identities.index, _VALUES[: values.shape[1]])
        table["observed"] = problem.y[:, response]
        if name in rates:
            table["expected"] = rates[name] * problem.rows.sizes[:, response]
            table["threshold"] = threshold
        tables.append(table)
    whole = pd.concat(tables, keys=design.outcomes, names=["response", "row"])
    order = [name for name in _VALUES if name in whole]
    whole = whole[order + [name for name in whole if name not in order]].reset_index()
    others = identities.rename(columns=lambda name: f"{name}_input" if name in whole else name)
    return whole.join(others, on="row")


def write_onto_areas(fitted: pd.DataFrame, observed: Observed, stem: Path) -> None:
    """A feature for each row. With several responses, a column's name starts with its response's."""
    if not (table := observed.table).areas:
        return
    parts, several = [observed.identities()[list(table.labels)]], fitted.response.nunique() > 1
    for name, own in fitted.set_index("row").groupby("response", sort=False):
        kept = own[[column for column in (*_VALUES, "observed", "expected") if column in own]]
        parts.append(kept.dropna(axis=1, how="all").add_prefix(f"{name}_" * several))
    write_by_area(pd.concat(parts, axis=1), table.areas, table.area.to_numpy(), stem)


def write_by_area(values: pd.DataFrame, areas: Shapes, area: np.ndarray, stem: Path) -> None:
    """In the format that the polygons came in. One with no row comes last, with no values."""
    suffix = Path(areas.source).suffix.lower()
    if suffix not in SHAPE_SUFFIXES:
        is_text = areas.geographic and suffix not in (".shp", ".zip")
        suffix = ".geojson" if is_text else ".gpkg" if suffix in (".shp", ".zip") else ".parquet"
    values = values[area >= 0].drop(columns=[n for n in values if n in _same(values, areas, area)])
    order = np.r_[area[area >= 0], np.setdiff1d(np.arange(len(areas)), area)]
    padded = values.reset_index(drop=True).reindex(range(len(order)))
    write_shapes(areas.take(order), padded, stem.with_suffix(suffix))


def _same(values: pd.DataFrame, areas: Shapes, area: np.ndarray) -> list[str]:
    """The columns that the polygons already have."""
    own = areas.attributes
    shared = [name for name in values if name in own]
    return [
        str(name)
        for name in shared
        if list(values[name].map(_plain)) == list(own[name].iloc[area].map(_plain))
    ]


def _plain(value: object) -> str:
    return str(value).removesuffix(".0").lstrip("0")
