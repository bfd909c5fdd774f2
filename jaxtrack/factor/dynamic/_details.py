"""The tables that only the dynamic model gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...data import PathName
from . import _alerts
from ._conditional import Conditional
from ._design import Calendar, design
from ._factors import factor_table
from ._outlook import Outlook
from ._saved import Fit, save_fit


@dataclass(frozen=True, eq=False)
class Details:
    """What a `Forecast` asks of the dynamic model alone, and only when a user does."""

    fit: Fit
    outlook: Outlook
    conditional: Conditional

    @property
    def _names(self) -> list[str]:
        return [self.fit.counts.sites[i] for i in self.fit.learnt.active]

    @property
    def _dates(self) -> np.ndarray:
        counts = self.fit.counts
        return counts.starts(np.arange(-self.fit.learnt.window, 0) + len(counts.values))

    def save_fit(self, path: PathName) -> None:
        save_fit(self.fit, path)

    def factor_table(self) -> pd.DataFrame:
        return factor_table(self.fit.learnt.factors, self._names)

    def alerts(self, rate: float) -> tuple[pd.DataFrame, int]:
        counts = self.fit.counts
        return _alerts.alerts(
            self.outlook,
            self.conditional,
            self._dates,
            counts.slots,
            self._names,
            counts.unit,
            rate,
        )

    def denoised(self, level: float) -> pd.DataFrame:
        window, learnt, counts = self.outlook.window, self.fit.learnt, self.fit.counts
        mean, variance = self.conditional.denoised()
        mean, half = (
            mean + window.offset[: learnt.window],
            ndtri((1 + level) / 2) * np.sqrt(variance),
        )
        bands = (
            np.exp([mean + variance / 2, mean - half, mean + half])[..., None]
            * self.outlook.curves.past
        )
        bands[:, learnt.blank[window.plan.off[: learnt.window].astype(int)]] = np.nan
        values = np.r_[window.counted[None], bands].swapaxes(2, 3) / learnt.unit
        times = (self._dates[:, None] + counts.slots).ravel()
        labels = {
            "time": times.repeat(len(self._names)),
            "site": np.tile(np.array(self._names, object), len(times)),
        }
        table = pd.DataFrame(
            labels
            | dict(zip(("count", "mean", "lower", "upper"), values.reshape(4, -1), strict=True))
        )
        return table[
            table.time.between(counts.first, table.time[table["count"].notna()].max())
            & table["mean"].notna()
        ].reset_index(drop=True)

    def calendar_table(self, level: float) -> pd.DataFrame:
        """Each special day as a multiple of an ordinary one, at a typical site."""
        learnt, counts = self.fit.learnt, self.fit.counts
        calendar, z, rows = learnt.calendar, ndtri((1 + level) / 2), len(counts.values)
        stop = rows + max(len(self.outlook.curves.ahead), counts.rows(366))
        plain = Calendar({}, {}, calendar.weekend, calendar.seasonal, calendar.origin)
        full, ordinary = (design(each, counts, rows, stop) for each in (calendar, plain))
        change = np.pad(full.x, ((0, 0), (0, len(learnt.regressors))))
        change[:, : ordinary.x.shape[1]] -= ordinary.x
        edges, named = counts.starts(np.arange(rows, stop + 1)), []
        for name, dates in {**calendar.holidays, **calendar.effects}.items():
            coming = dates[(dates >= edges[0]) & (dates < edges[-1])]
            named += [
                (int(row), name) for row in np.unique(np.searchsorted(edges, coming, "right") - 1)
            ]
        for column in np.flatnonzero(full.among("recurring date")):
            named += [
                (int(row), full.names[column].removesuffix(", if worked"))
                for row in np.flatnonzero(full.x[:, column])
            ]
        table = pd.DataFrame(sorted(set(named)), columns=["row", "name"]).astype({"row": int})
        table = table.groupby("row", as_index=False).agg({"name": "; ".join})
        mean, sd = (
            change[table.row] @ learnt.levels.city,
            np.linalg.norm(change[table.row] @ learnt.levels.city_root, axis=1),
        )
        return pd.DataFrame(
            {
                "date": edges[table.row],
                "name": table.name,
                "ratio": np.exp(mean),
                "lower": np.exp(mean - z * sd),
                "upper": np.exp(mean + z * sd),
            }
        )
