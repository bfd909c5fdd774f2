"""A forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from ..data import Counts, InputError, PathName, Result, check_choice, count
from ..inference import mcmc
from ..inference.mcmc import Draws
from ..io import Places, save_table, write_netcdf
from ._options import check_share
from ._totals import Joint, totals
from ._view import ForecastView

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORECAST_PARTS = ("next_day", "last_day", "all_days")
ALERT_RATE = 0.01
_BANDS = ("mean", "lower", "upper")
_DIMS = {
    "loadings": ("site", "factor"),
    "effects": ("factor", "effect", "slot"),
    "ar": ("factor",),
    "factor_variance": ("factor",),
    "column_scale": ("factor",),
    "deviation_variance": ("site",),
    "noise_variance": ("site",),
    "range": ("site",),
    "level_sd": ("site",),
    "next_day": ("site",),
}


class Details(Protocol):
    """What the dynamic model alone can tell."""

    def save_fit(self, path: PathName) -> None: ...
    def factor_table(self) -> pd.DataFrame: ...
    def alerts(self, rate: float) -> tuple[pd.DataFrame, int]: ...
    def denoised(self, level: float) -> pd.DataFrame: ...
    def calendar_table(self, level: float) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Every site's counts on the days ahead, with intervals.

    Attributes:
        factors: The sites that anchor the factors, or else that follow them most.
        selection: The candidate sets of factors that were tried, with their predictive loss.
        draws: Of the parameters, with their `diagnostics`. See also `posterior()`.
        notes: What was assumed, left out, or did not converge.
        scores: Against the counts after the training days, if the table has any.
        level: The share of the counts that an interval should hold.
        regressors: By site, the change in the log count for a unit of each, if any were given.
    """

    model: str
    factors: tuple[str, ...]
    selection: pd.DataFrame
    draws: Draws
    notes: tuple[str, ...]
    _history: Counts
    _bands: np.ndarray  # (3, H, N, K)
    _modelled: tuple[str, ...]
    _effects: Mapping[str, np.ndarray]
    _places: Places | None
    scores: Mapping[str, float] | None = None
    regressors: pd.DataFrame | None = None
    _joint: Joint | None = None
    _dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    _labels: Mapping[str, list[str]] = field(default_factory=dict)
    level: float = 0.9
    _passed: int = 0  # the slots of the first day that are over
    _later: Counts | None = None  # the table from the first day that is forecast
    _details: Details | None = None

    @property
    def converged(self) -> bool:
        """Of the forecast, through its last day. Loadings may have several modes that give it."""
        return self.draws.problem(_parts(self.draws)) is None

    @property
    def dates(self) -> np.ndarray:
        return self._history.dates(self._bands.shape[1])[len(self._history.values) :]

    @property
    def loadings(self) -> pd.DataFrame:
        """Posterior means, by site and factor."""
        mean = self.draws.values["loadings"].mean(axis=(0, 1))
        return pd.DataFrame(mean, index=list(self._modelled), columns=list(self.factors))

    def _series(self) -> tuple[pd.DatetimeIndex, np.ndarray]:
        """The times, and (3, times, N) values."""
        times, rows = self._history.times(self.dates)
        times, rows = times[rows >= self._passed], rows[rows >= self._passed]
        sites = self._bands.shape[2]
        by_slot = self._bands.transpose(0, 1, 3, 2).reshape(3, -1, sites)
        return times, by_slot[:, rows]

    def to_frame(self) -> pd.DataFrame:
        """`time, site, mean, lower, upper`, without the sites that have no forecast."""
        times, values = self._series()
        sites = np.array(self._history.sites, object)
        labels = {"time": times.repeat(len(sites)), "site": np.tile(sites, len(times))}
        bands = dict(zip(_BANDS, values.reshape(3, -1), strict=True))
        return pd.DataFrame(labels | bands).dropna(ignore_index=True)

    def to_xarray(self) -> "xr.Dataset":
        """The same by `time`, in UTC if the zone is known, and `site`."""
        import xarray as xr

        times, values = self._series()
        coords = {
            "time": times.tz_convert(None) if times.tz else times,
            "site": list(self._history.sites),
        }
        variables = {
            name: (("time", "site"), value) for name, value in zip(_BANDS, values, strict=True)
        }
        return xr.Dataset(variables, coords, {"model": self.model, "interval": self.level})

    def totals(
        self,
        every: str | Sequence[str] = ("day", "week", "forecast"),
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> pd.DataFrame:
        """Sums with intervals, as `site, every, start, end, mean, lower, upper`.

        They come from joint draws, so they allow for errors that sites or days share.

        Args:
            every: What to sum over: each "step" of the counts, each "day", each "week" from the
                first day ahead, or the whole "forecast".
            groups: Sites to add together, by a name for each group. By default there are rows for
                "all sites", and then for each site.
        """
        if self._joint is None:
            raise InputError(f"the {self.model} model gives no totals; the dynamic model does")
        spans = [every] if isinstance(every, str) else every
        return totals(self._joint, self._history, self.dates, spans, groups)

    def _detailed(self, what: str) -> Details:
        if self._details is None:
            raise InputError(f"the {self.model} model has no {what}; the dynamic model has")
        return self._details

    def alerts(self, rate: float = ALERT_RATE) -> pd.DataFrame:
        """The recent counts that were unlike what the days before them foretold.

        The columns are `time, site, every, count, expected, lower, upper, direction, p_value`. Each
        site and "all sites" are checked in each day (or week or month), and in each "step" of a day.
        `attrs["checks"]` has the number of checks.

        Args:
            rate: The share of the checks that raise an alert when nothing is amiss.
        """
        check_share("the alerts' rate", rate, 1e-9, 0.5)
        table, table.attrs["checks"] = self._detailed("alerts").alerts(rate)
        return table

    def denoised(self) -> pd.DataFrame:
        """`time, site, count, mean, lower, upper`: the rate behind each recent count, or gap."""
        return self._detailed("denoised history").denoised(self.level)

    def special_days(self) -> pd.DataFrame:
        """`date, name, ratio, lower, upper`: the next year's holidays, effects and recurring dates.

        The ratio is that of a typical site's count to what it would be on an ordinary such weekday.
        """
        return self._detailed("special days").calendar_table(self.level)

    def factor_table(self) -> pd.DataFrame:
        """`factor, meaning, share`: what each is, and its share of the sites' day-to-day changes."""
        return self._detailed("table of factors").factor_table()

    def save_fit(self, path: PathName) -> None:
        """Write the netCDF file that `forecast(new_counts, update=path)` goes on from."""
        self._detailed("fit to save").save_fit(path)

    def posterior(self) -> "xr.Dataset":
        """The draws, as ArviZ reads them."""
        labels = {
            "site": list(self._modelled),
            "factor": list(self.factors),
            "effect": list(self._effects),
        }
        return self.draws.to_xarray({**_DIMS, **self._dims}, {**labels, **self._labels})

    def summary(self) -> dict[str, Any]:
        table = self.draws.diagnostics
        facts = {
            "model": self.model,
            "converged": self.converged,
            "sites": len(self._history.sites),
            "training_days": int((self.dates[0] - self._history.first).astype(int)),
            "start": str(self.dates[0]),
            "end": str(self.dates[-1]),
            "factors": list(self.factors),
            "r_hat": table.r_hat.max(),
            "ess": table.ess.min(),
            "forecast_r_hat": table.r_hat[_parts(self.draws)].max(),
            "forecast_ess": table.ess[_parts(self.draws)].min(),
            "level": self.level,
        }
        if self._passed:
            facts["today_from"] = f"{self._series()[0][0]:%H:%M}"
        if self._details:
            facts["factor_meanings"] = self.factor_table().to_dict("records")
        if self.scores:
            facts["scores"] = dict(self.scores)
        if self.regressors is not None:
            facts["regressors"] = self.regressors.mean().to_dict()
        return facts | {"notes": list(self.notes)}

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """One `site`'s forecast, the map at one `time`, the loadings and the usual weekdays.

        The kind "map" shows all sites at several `times`, by default through the first day.
        """
        from . import _maps, _pictures

        check_choice("kind", kind, [None, "map"])
        return (_maps.map_figure if kind else _pictures.forecast_figure)(self._view(), **options)

    def save_map(self, path: PathName) -> None:
        """The picture of the kind "map", an animated .gif, or the forecast on the sites' shapes."""
        from . import _maps

        _maps.save_map(self._view(), path)

    def _view(self) -> ForecastView:
        times, bands = self._series()
        return ForecastView(
            history=self._history,
            later=self._later,
            times=times.tz_localize(None),
            bands=bands,
            level=self.level,
            loadings=self.loadings,
            effects=self._effects,
            in_counts=self._details is not None,
            places=self._places,
        )

    def save(self, path: PathName) -> None:
        if str(path).lower().endswith(".nc"):
            write_netcdf(self.to_xarray(), path)
        else:
            save_table(self.to_frame(), path)

    def __repr__(self) -> str:
        facts = self.summary()
        state = "converged" if self.converged else "DID NOT CONVERGE"
        followed = count(
            len(self._history.values),
            f"recent {self._history.unit}" if self._details else f"training {self._history.unit}",
        )
        level = f" with {100 * self.level:g}% intervals" * bool(self._details or self.level != 0.9)
        start = f"{facts['start']} {facts.get('today_from', '')}".rstrip()
        lines = [
            f"{self.model} model: {count(facts['sites'], 'site')}, {followed}, "
            f"forecast {start} to {facts['end']}{level}, {state}",
            f"  factors: {', '.join(self.factors) or 'none'}; the forecast's worst R-hat is "
            f"{facts['forecast_r_hat']:.2f}, and its least ESS {facts['forecast_ess']:.0f}",
        ]
        lines += [
            f"  factor {each['factor']} is {each['meaning']}: {each['share']:.0%} of the changes"
            for each in facts.get("factor_meanings", [])
        ]
        if self.scores:
            lines.append(
                f"  against the later counts: SRMSE {self.scores['srmse']:.3f}, coverage {self.scores['coverage']:.1%}"
            )
        for name, slope in facts.get("regressors", {}).items():
            lines.append(f"  a unit of {name} multiplies the counts by {np.exp(slope):.4g}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def _parts(draws: Draws) -> list[str]:
    return [name for name in FORECAST_PARTS if name in draws.values]


def mixing_note(
    draws: Draws, width: np.ndarray, sites: Sequence[str], *, parameters: bool = True
) -> str | None:
    """`width` is that of each site's interval on the first day ahead, in the unit of `next_day`."""
    if problem := draws.problem(_parts(draws)):
        values = draws.values["next_day"]
        poor = [mcmc.mixed_poorly(*mcmc.mixing(draws.values[name])) for name in _parts(draws)]
        unsettled = int(np.any(poor, axis=0).sum())
        halves = np.concatenate([half.mean(axis=1) for half in np.array_split(values, 2, axis=1)])
        gap = np.ptp(halves, axis=0) / width
        return (
            f"{problem}. This concerns {unsettled} of {count(len(sites), 'site')}; the chains' "
            f"forecasts of the first day differ by up to {gap.max():.1%} of the interval's width, "
            f"at {sites[int(gap.argmax())]}"
        )
    if parameters and draws.problem():
        table = draws.diagnostics
        return (
            "the forecast has settled, but raise --thin before you interpret the parameters: "
            f"R-hat reaches {table.r_hat.max():.2f} ({table.r_hat.idxmax()}) "
            f"and ESS falls to {table.ess.min():.0f} ({table.ess.idxmin()})"
        )
    return None
