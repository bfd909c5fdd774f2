"""Held-out error of `select`, the plain GLM, GWR and MGWR on four real sets.

Each method's predictions are stored in `--out`, and are not computed again.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from functools import partial
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxtrack
from jaxtrack.selection._cross_validation import spatial_folds

from .. import gwr
from . import data

FOLDS = 5
PEERS = ["GLM", "GWR", "MGWR"]


class Survey(NamedTuple):
    table: pd.DataFrame  # with places in x and y
    responses: list[str]
    covariates: list[str]


def surveys() -> dict[str, Survey]:
    def read(folder: str, name: str) -> pd.DataFrame:
        return pd.read_csv(data(folder) / name).rename(columns={"X": "x", "Y": "y"})

    features = pd.read_json(data("points") / "baltimore.geojson", typ="series")["features"]
    houses = pd.DataFrame([one["properties"] for one in features])
    houses = houses.rename(columns={"X": "x", "Y": "y"})
    forest, slides = read("forest", "plots.csv"), read("points", "landslides.csv")
    return {
        "georgia": Survey(
            read("georgia", "GData_utm.csv"), ["PctBach"], ["PctFB", "PctBlack", "PctRural"]
        ),
        "landslides": Survey(slides, ["Landslid"], [*slides.columns[3:8], "DistStrm"]),
        "baltimore": Survey(houses, ["PRICE"], list(houses.columns[2:15])),
        "forest": Survey(forest, list(forest.columns[3:9]), list(forest.columns[9:])),
    }


def folds_of(survey: Survey, scheme: str) -> np.ndarray:
    """`design` is another random split, for trying ideas without looking at the other two."""
    if scheme == "blocks":
        return spatial_folds(survey.table[["x", "y"]].to_numpy(), FOLDS)
    seed = {"design": 1, "random": 2}[scheme]
    return np.random.default_rng(seed).permutation(len(survey.table)) % FOLDS


def by_peers(survey: Survey, held: np.ndarray) -> Iterator[pd.DataFrame]:
    """Predictions are cut to the response's range. MGWR has no logistic form, so it is linear."""
    table = survey.table
    x, xy = table[survey.covariates].to_numpy(float), table[["x", "y"]].to_numpy(float)
    x = (x - x[~held].mean(axis=0)) / x[~held].std(axis=0)
    for name in survey.responses:
        y = table[name].to_numpy(float)[~held]
        binary, problem = set(y) == {0, 1}, (xy[~held], y, x[~held])
        family = sm.families.Binomial() if binary else sm.families.Gaussian()
        glm = sm.GLM(y, sm.add_constant(x[~held]), family).fit()
        linear = gwr.gwr_bandwidth(*problem, False)
        neighbours = gwr.gwr_bandwidth(*problem, True) if binary else linear
        multiscale, iterations = gwr.mgwr(*problem, xy[held], x[held], start=linear)
        predicted = {
            "GLM": glm.predict(np.c_[np.ones(held.sum()), x[held]]),
            "GWR": gwr.gwr(*problem, xy[held], x[held], neighbours=neighbours, binary=binary),
            "MGWR": multiscale,
        }
        frame = pd.DataFrame(predicted, table.index[held]).clip(0, 1 if binary else None)
        yield frame.assign(response=name, iterations=iterations)


def by_jaxtrack(survey: Survey, held: np.ndarray, draws: int | None) -> Iterator[pd.DataFrame]:
    """With the defaults, or with one chain of `draws`. Held-out rows are blanked, to share compiled code."""
    table, responses = survey.table, survey.responses
    blanked = table.assign(**{name: table[name].mask(held) for name in responses})
    short = {"chains": 1, "warmup": 80, "draws": draws} if draws else {}
    result = jaxtrack.select(
        blanked, responses=responses, covariates=survey.covariates, cv=0, **short
    )
    predicted = result.predict(table[held], interval=0.9)
    for name in responses:
        covered = table[name][held].between(predicted[f"{name}_lower"], predicted[f"{name}_upper"])
        columns = {"jaxtrack": predicted[name], "covered": covered, "converged": result.converged}
        yield pd.DataFrame(columns).assign(response=name)


def stored(path: Path, predict: Callable, survey: Survey, folds: np.ndarray) -> pd.DataFrame:
    if not path.exists():
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"), redirect_stderr(StringIO()):
            parts = [part for fold in range(FOLDS) for part in predict(survey, folds == fold)]
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.concat(parts).rename_axis("row").to_csv(path)
        print(f"{path.name}: {time.process_time() - start:.0f} CPU seconds", flush=True)
    return pd.read_csv(path, index_col=["response", "row"])


@click.command()
@click.option("--out", type=click.Path(path_type=Path), default="results/selection_peers")
@click.option("--schemes", default="blocks,random", help="Of blocks, random and design.")
@click.option("--sets", default="georgia,landslides,baltimore,forest")
@click.option("--peers-only", is_flag=True, help="Store the peers' predictions, and score nothing.")
@click.option("--draws", type=int, help="Fit by one short chain, and not until it converges.")
@click.option("--ours-only", is_flag=True, help="Score no peer.")
def main(
    out: Path, schemes: str, sets: str, peers_only: bool, draws: int | None, ours_only: bool
) -> None:
    """RMSE over the response's sd, averaged over the responses."""
    for scheme in schemes.split(","):
        scores = {}
        for name in sets.split(","):
            survey = surveys()[name]
            folds = folds_of(survey, scheme)
            parts = (
                []
                if ours_only
                else [stored(out / f"{name}.{scheme}.peers.csv", by_peers, survey, folds)]
            )
            if peers_only:
                continue
            ours = stored(
                out / f"{name}.{scheme}.csv", partial(by_jaxtrack, draws=draws), survey, folds
            )
            both = pd.concat([*parts, ours], axis=1)
            truth = survey.table[survey.responses].unstack().rename_axis(both.index.names)
            squares = both.filter(["jaxtrack", *PEERS]).sub(truth, axis=0) ** 2
            errors = squares.groupby("response").mean() ** 0.5
            scores[name] = errors.div(truth.groupby("response").std(), axis=0).mean().to_dict()
            scores[name] |= both[["covered", "converged"]].mean().to_dict()
            if parts:
                scores[name]["most MGWR iterations"] = both.iterations.max()
        if scores:
            table = pd.DataFrame(scores).T
            table.loc["mean"] = table.mean()
            print(scheme, table.round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
