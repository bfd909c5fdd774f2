"""`python -m benchmarks.scoreboard.working_day PART...`: mornings, updates, alerts and unsensed sites."""

import tempfile
import time
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd

import jaxtrack
from jaxtrack.factor.dynamic._unsensed import unsensed_bands

from ..studies import data
from .cities import CITIES


def _error(result: jaxtrack.factor.Forecast, actual: pd.DataFrame) -> float:
    """SRMSE."""
    mean = result.to_xarray()["mean"].to_pandas().reindex(actual.index)
    actual = actual.where(mean.notna() & (actual.sum() > 0))
    return float(np.sqrt(((mean - actual) ** 2).mean() / (actual**2).mean()).mean())


def days(name: str, origins: pd.DatetimeIndex) -> None:
    """After a fit, a week of mornings and of daily updates, and then a refit."""
    counts, rows, weeks = CITIES[name].counts(), [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        for origin in origins:
            result = jaxtrack.forecast(counts[: f"{origin:%F}"], days=7)
            for day in pd.date_range(origin, periods=8)[1:].strftime("%F"):
                result.save_fit(path)
                today = counts.loc[day]
                morning = jaxtrack.forecast(today[:10], update=path, days=1)
                bands = morning.to_xarray().isel(time=slice(14))
                known = today[10:].notna() & bands["mean"].notnull().to_numpy()
                inside = (today[10:] >= bands.lower.to_numpy()) & (
                    today[10:] <= bands.upper.to_numpy()
                )
                row = {
                    "evening before": _error(result, today[10:]),
                    "at 10:00": _error(morning, today[10:]),
                }
                start = time.process_time()
                result = jaxtrack.forecast(today, update=path, days=7)
                rows.append(
                    row
                    | {
                        "covered at 10:00": inside.to_numpy()[known].mean(),
                        "update seconds": time.process_time() - start,
                    }
                )
            start = time.process_time()
            refit = jaxtrack.forecast(counts[:day], days=7)
            seconds, later = time.process_time() - start, counts[day:][24 : 24 * 8]
            weeks.append(
                {
                    "updated": _error(result, later),
                    "refitted": _error(refit, later),
                    "fit seconds": seconds,
                }
            )
    print(name, *(pd.DataFrame(each).mean().round(3).to_dict() for each in (rows, weeks)))


def outbreak() -> None:
    """Each week as a surveillance office would have seen it."""
    counts = CITIES["salmonella"].counts()
    for week in pd.date_range("2011-10-10", "2011-11-21", freq="7D"):
        alerts = jaxtrack.forecast(counts[:week], days=7).alerts()
        print(
            f"{week:%F}: {counts.loc[week].sum():.0f} cases, alerts at",
            alerts.site[alerts.time == week].tolist(),
        )


def quiet(seeds: range) -> None:
    """Towns where nothing happens but weather, a slow drift and chance."""
    found: dict[tuple[str, str, bool], list[float]] = {}
    for kind, step, size in (("hourly", "h", 100), ("daily", "D", 300), ("rare weekly", "7D", 1)):
        for seed in seeds:
            rng, slots = np.random.default_rng(seed), 24 if step == "h" else 1
            times = pd.date_range("2023-01-02", periods=168 * slots, freq=step, name="time")
            shape = (0.2 + np.sin(np.pi * times.hour / 24) ** 2) * np.where(
                times.day_of_week > 4, 0.6, 1
            )
            rows = (
                rng.normal(0, 0.1, (168, 1))
                + rng.normal(0, 0.05, (168, 6))
                + rng.normal(0, 0.01, (168, 6)).cumsum(axis=0)
            )
            logs = rows.repeat(slots, axis=0) + rng.normal(0, 0.1, (len(times), 6)) * (slots > 1)
            table = pd.DataFrame(
                rng.poisson(size * np.outer(shape, np.arange(1, 7)) * np.exp(logs)),
                times,
                list("abcdef"),
            )
            alerts = jaxtrack.forecast(table, days=7).alerts()
            for every in {"h": ("day", "step"), "D": ("day",), "7D": ("week",)}[step]:
                for city in (False, True):
                    number = np.sum(
                        (alerts.every == every) & ((alerts.site == "all sites") == city)
                    )
                    checks = 70 * (slots if every == "step" else 1) * (1 if city else 6)
                    found.setdefault((kind, every, city), []).append(number / checks)
    for (kind, every, city), shares in found.items():
        error = np.std(shares) / np.sqrt(len(shares))
        print(
            f"{kind}, each {every}, {'all sites' if city else 'each site'}: {np.mean(shares):.2%} ± {error:.2%}"
        )


def unsensed() -> None:
    """Each of Melbourne's sites in turn, from the forecasts of the others."""
    city, sensors = CITIES["melbourne"], data("pedestrians") / "sensors.csv"
    result = jaxtrack.forecast(city.counts(), until=city.scoring[-1], days=7, sites=sensors)
    assert result._places is not None and result._later is not None
    bands, xy, actual = result._bands, result._places.xy, result._later.values
    working, rows = np.flatnonzero((bands[0] > 0).any(axis=(0, 2))), []
    for site in working:
        others = working[working != site]
        mean, lower, upper = unsensed_bands(bands[:, :, others], xy[others], xy[[site]], 0.9)[
            :, :, 0
        ]
        known = np.isfinite(actual[:, site])
        inside = (lower <= actual[:, site]) & (actual[:, site] <= upper)
        rows.append({"coverage": inside[known].mean(), "upper over mean": upper.sum() / mean.sum()})
    print(pd.DataFrame(rows).mean().round(3).to_dict())


@click.command()
@click.argument(
    "parts",
    nargs=-1,
    type=click.Choice(["melbourne", "auckland", "fremont", "outbreak", "quiet", "unsensed"]),
)
@click.option("--design", is_flag=True, help="Use the earlier origins, and other seeds.")
@click.option("--every", default=4, help="Use one origin in this many.")
def main(parts: tuple[str, ...], design: bool, every: int) -> None:
    warnings.simplefilter("ignore", jaxtrack.JaxtrackWarning)
    for part in parts:
        if part in CITIES:
            days(part, (CITIES[part].design if design else CITIES[part].scoring)[::-every])
        elif part == "quiet":
            quiet(range(8) if design else range(100, 120))
        else:
            {"outbreak": outbreak, "unsensed": unsensed}[part]()


if __name__ == "__main__":
    main()
