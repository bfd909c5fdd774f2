"""Tables 2 to 5 of Wu et al.: mean integrated squared error, by its bandwidth rule and by ours."""

import itertools

import click
import numpy as np
import pandas as pd

import jaxtrack
from jaxtrack.activity import simulate

from .. import town as towns
from . import data

X, Y = -15 + 0.2 * np.arange(121), -12 + 0.2 * np.arange(99)
ESTIMATORS = ("weighted", "conditional", "naive")
# The paper's conditional estimator, by table and noise, over days and then fixes a day.
PAPER = {
    (2, 0.2): [0.0812, 0.0599, 0.0438, 0.045, 0.0341, 0.0197, 0.0344, 0.021, 0.0105],
    (2, 0.1): [0.8482, 0.6353, 0.4375, 0.5874, 0.4249, 0.2623, 0.4495, 0.3041, 0.1675],
    (3, 0.2): [0.0844, 0.0622, 0.0489, 0.0472, 0.0325, 0.0219, 0.0337, 0.0224, 0.0106],
    (3, 0.1): [0.8747, 0.6473, 0.4736, 0.5873, 0.4143, 0.2801, 0.4529, 0.3119, 0.1751],
    (4, 0.2): [0.1212, 0.0917, 0.0789, 0.0676, 0.0548, 0.0333, 0.0545, 0.0341, 0.0204],
    (4, 0.1): [0.8483, 0.6345, 0.4762, 0.5967, 0.436, 0.2693, 0.4752, 0.3144, 0.1817],
    (5, 0.2): [0.1099, 0.0812, 0.0749, 0.065, 0.0463, 0.0424, 0.0482, 0.0357, 0.0162],
    (5, 0.1): [0.816, 0.582, 0.4664, 0.5702, 0.3954, 0.3121, 0.4508, 0.3136, 0.1587],
}


@click.command()
@click.option("--fixes", default=150_000, help="Simulated in each cell, in 3 to 100 replicates.")
@click.option(
    "--noise", "noises", type=click.Choice(["0.2", "0.1"]), multiple=True, help="[default: both]"
)
def main(fixes: int, noises: tuple[str, ...]) -> None:
    town = towns.load(data("simulated_town"))
    time = pd.to_datetime(pd.read_csv(data("phone_gps") / "month.csv").time)
    stamps = [
        day.to_numpy()
        for _, day in ((time - time.dt.floor("D")) / pd.Timedelta("1h")).groupby(time.dt.date)
    ]
    stamps = [day for day in stamps if len(day) >= 10]  # one day has four fixes
    rows = []
    for noise in map(float, noises or (0.2, 0.1)):
        truths = [towns.true_density(town, X, Y, noise, hours) for hours in ((0, 24), (8, 10))]
        sizes = enumerate(itertools.product((7, 30, 90), (159, 479, 1439)))
        for (cell, (n, m)), table in itertools.product(sizes, (2, 3)):
            for seed in range(int(np.clip(fixes // (n * m), 3, 100))):
                track = simulate.days(
                    town, n, fixes=m, noise=noise, stamps=stamps if table == 3 else None, seed=seed
                ).fixes
                for rule, estimator in itertools.product(("paper", "cv"), ESTIMATORS):
                    whole = jaxtrack.activity_space(track, bandwidth=rule, estimator=estimator)
                    for number, part, truth in zip(
                        (table, table + 2), (whole, whole.during(8, 10)), truths, strict=True
                    ):
                        error = 0.04 * np.sum((part.density(X, Y) - truth) ** 2)
                        rows.append(
                            (
                                number,
                                noise,
                                n,
                                m,
                                PAPER[number, noise][cell],
                                rule,
                                estimator,
                                error,
                            )
                        )
    cells = ["table", "noise", "n", "m", "printed"]
    frame = pd.DataFrame(rows, columns=[*cells, "bandwidth", "estimator", "mise"])
    means = frame.pivot_table("mise", cells, ["bandwidth", "estimator"])
    print(means.round(4).to_string())
    print(means.groupby(["table", "noise"]).mean().round(4).to_string())


if __name__ == "__main__":
    main()
