"""`python -m benchmarks.scoreboard FOLDER`: forecast from every origin, and print the scores."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd

import jaxtrack
from jaxtrack.io import read_holidays

from .cities import CITIES, City
from .rivals import Task, rivals
from .scores import scores

_OURS = "jaxtrack"


def _by_row(counts: pd.DataFrame, city: City) -> np.ndarray:
    return counts.to_numpy().reshape(-1, city.slots, counts.shape[1]).transpose(0, 2, 1)


def _task(past: pd.DataFrame, city: City) -> Task:
    rows = len(past) // city.slots + city.horizons[-1]
    days, numbers = pd.date_range(past.index[0], periods=(rows + 1) * city.period), None
    if city.holidays:
        named = read_holidays(
            city.holidays, jaxtrack.ReadOptions(), days.year.unique().tolist()
        ).dates
        numbers = np.zeros(len(days))
        for number, dates in enumerate(named.values(), 1):
            numbers[days.isin(dates)] = number if city.period == 1 else 1
        numbers = numbers.reshape(-1, city.period).sum(axis=1)
    return Task(_by_row(past, city), days[:: city.period][:rows], numbers, city.period)


def _ours(past: pd.DataFrame, later: pd.DataFrame, city: City) -> dict[str, object]:
    start, rows = time.process_time(), city.horizons[-1]
    result = jaxtrack.forecast(past, days=rows * city.period, holidays=city.holidays)
    seconds, grid = time.process_time() - start, result.to_xarray().to_dataarray().to_numpy()
    grid = grid[:, -len(later) :]
    bands = grid.reshape(3, rows, city.slots, -1).transpose(0, 1, 3, 2)
    # The city's total is that of the sites which turned out to have hardly a gap.
    whole = later.columns[
        (later.isna().sum() <= city.slots // 24) & np.isfinite(grid[0]).all(axis=0)
    ]
    facts = {"bands": bands, "seconds": seconds, "converged": result.converged}
    if whole.empty:
        return facts
    totals = result.totals(["week", "forecast"], groups={"city": whole})
    sums = later[whole].sum(axis=1)
    actual = [
        sums[(sums.index >= row.start) & (sums.index < row.end)].sum()
        for row in totals.itertuples()
    ]
    inside = ((totals.lower <= actual) & (actual <= totals.upper)).groupby(totals.every).mean()
    return facts | inside.add_prefix("total_of_").to_dict()


def _rows(
    folder: Path, name: str, origins: pd.DatetimeIndex, without: tuple[str, ...]
) -> Iterator[dict[str, object]]:
    """A forecast is made only if the folder lacks it."""
    city = CITIES[name]
    counts, others = city.counts(), rivals(city.slots, city.period)
    for origin in origins:
        stop = counts.index.get_loc(origin) + city.slots
        past, later, made = counts[:stop], counts[stop : stop + city.slots * city.horizons[-1]], {}
        task = _task(past, city)
        for method in (_OURS, *(method for method in others if method not in without)):
            path, start = folder / f"{name} {origin:%Y-%m-%d} {method}.npz", time.process_time()
            if not path.exists() and method == _OURS:
                np.savez(path, **_ours(past, later, city))
            elif not path.exists():
                np.savez(path, bands=others[method](task), seconds=time.process_time() - start)
            with np.load(path) as file:
                made[method] = dict(file)
        shared = np.isfinite([each["bands"] for each in made.values()]).all(axis=(0, 1))
        actual = np.where(shared, _by_row(later, city), np.nan)
        scale = past[-city.slots * 365 :].mean().to_numpy() + 1e-3
        for method, stored in made.items():
            bands, facts = stored.pop("bands"), {key: float(a) for key, a in stored.items()}
            if task.holidays is not None and city.period == 1:
                on = np.isfinite(actual) & (task.holidays[len(task.values) : -1] > 0)[:, None, None]
                inside = (bands[1] <= actual) & (actual <= bands[2])
                facts |= {"holidays": on.sum(), "holidays_covered": inside[on].sum()}
            for rows in city.horizons:
                where = {"city": name, "rows": rows, "origin": origin, "method": method}
                yield where | facts | scores(bands[:, :rows], actual[:rows], scale)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--city", "cities", multiple=True, type=click.Choice(list(CITIES)))
@click.option("--design", is_flag=True, help="Use the earlier origins, on which to try changes.")
@click.option("--every", default=1, help="Use one origin in this many.")
@click.option("--without", multiple=True, help="A rival to leave out, such as the slow MSTL.")
def main(
    folder: Path, cities: tuple[str, ...], design: bool, every: int, without: tuple[str, ...]
) -> None:
    """Forecasts are kept in FOLDER. Delete a method's files to have them made again."""
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", RuntimeWarning)  # of the rivals' averages over outages
    warnings.simplefilter("ignore", jaxtrack.JaxtrackWarning)
    origins = {
        name: (CITIES[name].design if design else CITIES[name].scoring)[::every]
        for name in cities or CITIES
    }
    table = pd.DataFrame(
        [row for name in origins for row in _rows(folder, name, origins[name], without)]
    )
    for name in ("srmse", "interval", "coverage"):
        cells = table.pivot_table(name, ["city", "rows"], "method", sort=False)
        print(f"{name}\n{cells.round(3).to_string(na_rep='-')}\n")
    seconds = table.pivot_table("seconds", "city", "method", "median", sort=False)
    print(f"median CPU seconds\n{seconds.round(1).to_string(na_rep='-')}\n")
    ours = table[table.method == _OURS].drop_duplicates(["city", "origin"])
    shares = ours.set_index("city").filter(regex="converged|total_of|holidays")
    shares = pd.concat([shares.groupby("city", sort=False).mean(), shares.mean().to_frame("all").T])
    if "holidays" in shares:
        shares["holidays"] = shares.pop("holidays_covered") / shares.holidays
    print(f"shares of fits, and of totals and holidays covered\n{shares.round(3).to_string()}")


if __name__ == "__main__":
    main()
