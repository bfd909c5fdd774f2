"""Totals over regions. Each draw is added up before any interval is taken."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..data import count, warn
from ..io import Shapes
from ._fitted import Observed, naming_column
from ._predict import bounds
from ._surfaces import Rows


class Totals:
    """A `Watcher` of the `rows` that are complete. Each period of a region has its own total."""

    def __init__(
        self, regions: Shapes, rows: Rows, outside: np.ndarray, observed: Observed
    ) -> None:
        import shapely

        rows, outside = rows.take(rows.complete), outside[rows.complete]
        polygons, points = regions.on(observed.plane), shapely.points(rows.xy)
        tree = shapely.STRtree(points)
        region, row = tree.query(polygons, "contains")
        # A place on a border belongs to the first of the regions that meet there.
        beside, on_border = tree.query(polygons, "touches")
        on_border, first = np.unique(on_border, return_index=True)
        alone = ~np.isin(on_border, row)
        region, row = np.r_[region, beside[first][alone]], np.r_[row, on_border[alone]]
        if apart := len(points) - len(np.unique(row)):
            warn(f"{regions.source}: no region holds {count(apart, 'row')}, of {len(points):,}")

        periods, period = np.unique(rows.period, return_inverse=True)
        name = naming_column(regions)
        labels = regions.attributes[name] if name else np.arange(len(regions))
        self._groups = pd.DataFrame({"region": np.repeat(labels, len(periods))}).reset_index(
            drop=True
        )
        if observed.periods:
            nearest = observed.periods.labels[np.round(periods).astype(int)]
            self._groups["period"] = np.tile(nearest, len(regions))
        places = (region * len(periods) + period[row], row)
        self._members = sparse.csc_array(
            (np.ones(len(row)), places), (len(self._groups), len(points))
        )
        self._groups["rows"] = self._members.sum(axis=1).astype(int)
        self._groups["outside"] = (self._members @ outside.astype(float)).astype(int)
        self._groups["area"] = np.repeat(list(map(observed.plane.area, polygons)), len(periods))
        self._sums: dict[str, np.ndarray] = {}

    def __call__(self, response: str, which: slice, means: np.ndarray) -> None:
        self._sums[response] = self._sums.get(response, 0) + self._members[:, which] @ means.T

    def table(self) -> pd.DataFrame | None:
        """See `Selection.totals`."""
        tables, rows = [], self._groups.rows.where(self._groups.rows > 0)
        for response, sums in self._sums.items():
            found = np.column_stack([sums.mean(axis=1), *bounds(sums.T)])
            totals = pd.DataFrame(found, columns=["total", "lower", "upper"]).where(rows.notna())
            means = totals.div(rows, axis=0).set_axis(["mean", "mean_lower", "mean_upper"], axis=1)
            which, sizes = self._groups.iloc[:, :-3], self._groups.iloc[:, -3:]
            tables.append(
                pd.concat([which.assign(response=response), totals, means, sizes], axis=1)
            )
        return pd.concat(tables, ignore_index=True) if tables else None
