"""`analyse_study` on simulations: the coverage of its means, its dates, and its false attractions."""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxtrack
from benchmarks import populations
from benchmarks.roamers import true_area
from jaxtrack.study import Study
from jaxtrack.study._contacts import contacts_among
from jaxtrack.study._population import population_table


def seconds(column: pd.Series) -> np.ndarray:
    return (column.dt.tz_localize(None) - populations.START).dt.total_seconds().to_numpy()


def means(bank: Study, runs: int, rng: np.random.Generator) -> pd.DataFrame:
    """Fits do not depend on the unit of length, so a study is drawn from the bank's fits, each scaled
    to an area from a log-normal population. One group's mean is 1.5 times the other's."""
    rates, rows = [m.rates["home_range_95"] for m in bank._members if m.individual.has_range], []
    for animals in (4, 10, 40):
        for spread in (0.2, 0.5):
            held = []
            for _ in range(runs):
                factors = rng.lognormal(-(spread**2) / 2, spread, animals) * np.resize(
                    [1.5, 1], animals
                )
                drawn = zip(rng.choice(len(rates), animals), factors, strict=True)
                study = {
                    str(i): {
                        "home_range_95": rates[k]._replace(
                            estimate=rates[k][0] * f, se=rates[k][1] * f
                        )
                    }
                    for i, (k, f) in enumerate(drawn)
                }
                groups = {id: "ab"[int(id) % 2] for id in study}
                table = population_table(study, groups, "m").set_index("group")
                truth = pd.Series({"all": 1.25 * true_area(0.95), "a / b": 1.5})
                held.append((table.lower[truth.index] < truth) & (truth < table.upper[truth.index]))
            rows.append(
                {"animals": animals, "spread": spread, **np.mean(pd.DataFrame(held), axis=0)}
            )
    return pd.DataFrame(rows)


def false_attractions(bank: Study, runs: int, rng: np.random.Generator) -> float:
    """The share of studies of six independent animals in one range that call any pair attracted."""
    everyone = [member.individual for member in bank._members]
    studies = ([everyone[i] for i in rng.choice(len(everyone), 6, False)] for _ in range(runs))
    return float(np.mean([contacts_among(each, 300.0).pairs.attraction.any() for each in studies]))


def dates(number: int) -> pd.DataFrame:
    """How many events were found, and the largest error of a start or an end, in fixes."""
    rows = []
    for seed in range(200, 200 + number):
        (bird, trips), (goose, stays) = populations.forager(seed), populations.migrant(seed)
        pair, meetings = populations.companions(seed)
        for name, tracks, truth, step in (
            ("trips", [bird], trips[:, :2], 600),
            ("stopovers", [goose], stays, 7200),
            ("encounters", pair, meetings, 3600),
        ):
            table = getattr(jaxtrack.analyse_study(tracks, progress=False), name)
            found = np.column_stack([seconds(table.start), seconds(table.end)])
            errors = np.abs(truth[:, None] - found).max(axis=2).min(axis=1, initial=np.inf) / step
            rows.append((name, len(truth), len(found), np.sum(errors <= 2), errors.max()))
    table = pd.DataFrame(rows, columns=["events", "true", "found", "within two fixes", "worst"])
    return table.groupby("events").agg(dict.fromkeys(table.columns[1:4], "sum") | {"worst": "max"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", type=int, default=80, help="animals that are really fitted")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--tracks", type=int, default=6, help="of each kind, for the dates")
    chosen, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", jaxtrack.JaxtrackWarning)
    print(dates(chosen.tracks).round(2).to_string(), flush=True)
    bank = jaxtrack.analyse_study(populations.residents(chosen.bank, 0, 360), progress=False)
    print(
        f"the bank's mean area over the truth: {bank.individuals.home_range_95.mean() / true_area(0.95):.3f}"
    )
    print(means(bank, chosen.runs, rng).round(3).to_string(index=False))
    print(f"studies with a false attraction: {false_attractions(bank, chosen.runs, rng):.3f}")


if __name__ == "__main__":
    main()
