"""Variable selection on simulated and real data."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

import jaxtrack

from .. import survey
from . import data

STATES = ["p_null", "p_constant", "p_varying"]


@click.group()
def main() -> None: ...


@main.command()
def recovery() -> None:
    """At the paper's size: how many pairs get their true state?"""
    table, truth = survey.simulate()
    result = jaxtrack.select(table, **survey.columns(table))
    found, truth = result.inclusion[STATES].to_numpy().argmax(axis=1), truth.T.ravel()
    print(pd.crosstab(truth, found, rownames=["true"], colnames=["found"]))
    selected = (result.inclusion.p_null < 0.5)[truth == 0].mean()
    print(
        f"right {np.mean(found == truth):.3f}, nulls selected {selected:.3f}, converged {result.converged}"
    )
    print(
        f"largest gap between the empty and the full start {result.inclusion.chain_gap.max():.3f}",
        result.notes,
    )


@main.command()
def rank() -> None:
    """At 300 rows: the reduced-rank probabilities against the dense ones."""
    table, _ = survey.simulate(300, 2, 4)
    dense, reduced = (
        jaxtrack.select(table, **survey.columns(table), rank=r, draws=2500).inclusion
        for r in ("dense", 80)
    )
    print(pd.concat([dense.iloc[:, :6], reduced[STATES]], axis=1).round(3).to_string())
    print(f"largest difference {(dense[STATES] - reduced[STATES]).abs().max().max():.3f}")


def _by_mgwr(
    xy: np.ndarray, y: np.ndarray, x: np.ndarray, new_xy: np.ndarray, new_x: np.ndarray
) -> np.ndarray:
    """MGWR does not predict, so a new place takes the coefficients of its four nearest."""
    from mgwr.sel_bw import Sel_BW

    search = Sel_BW(xy, ((y - y.mean()) / y.std())[:, None], x, multi=True, n_jobs=1)
    search.search(multi_bw_min=[20], tol_multi=1e-3, max_iter_multi=10)
    local = search.params[cKDTree(xy).query(new_xy, 4)[1]].mean(axis=1)
    return y.mean() + y.std() * (local[:, 0] + np.sum(local[:, 1:] * new_x, axis=1))


@main.command()
@click.option("--mgwr/--no-mgwr", default=True)
def forest(mgwr: bool) -> None:
    """Held-out RMSE, over each species' sd, on a random quarter of the Bartlett plots."""
    table = pd.read_csv(data("forest") / "plots.csv")
    species, covariates = list(table.columns[3:9]), list(table.columns[9:])
    held = np.random.default_rng(0).permutation(len(table)) < len(table) // 4
    train, test = table[~held], table[held]
    x, new_x = (
        ((t[covariates] - train[covariates].mean()) / train[covariates].std()).to_numpy()
        for t in (train, test)
    )
    xy, new_xy = (t[["x", "y"]].to_numpy() for t in (train, test))
    methods: dict[str, Any] = {
        "least squares": lambda: (
            np.c_[np.ones(len(test)), new_x]
            @ np.linalg.lstsq(np.c_[np.ones(len(x)), x], train[species])[0]
        ),
        "jaxtrack": lambda: jaxtrack.select(
            train, responses=species, covariates=covariates
        ).predict(test),
        "MGWR": lambda: np.column_stack(
            [_by_mgwr(xy, train[s].to_numpy(), x, new_xy, new_x) for s in species]
        ),
    }
    for name, predict in list(methods.items())[: 2 + mgwr]:
        start = time.perf_counter()
        error = ((np.maximum(predict(), 0) - test[species]) ** 2).mean() ** 0.5 / table[
            species
        ].std()
        print(
            f"{name}: {error.mean():.3f} in {time.perf_counter() - start:.1f} s",
            error.round(3).to_dict(),
            flush=True,
        )


@main.command()
@click.option("--out", type=click.Path(path_type=Path), default="results/georgia.png")
def georgia(out: Path) -> None:
    """Our surfaces beside MGWR's published ones, on standardised variables."""
    table, theirs = (
        pd.read_csv(data("georgia") / name)
        for name in ("GData_utm.csv", "georgia_mgwr_results.csv")
    )
    names = ["PctBach", "PctFB", "PctBlack", "PctRural"]
    table[names] = (table[names] - table[names].mean()) / table[names].std(ddof=0)
    result = jaxtrack.select(
        table, responses=names[0], covariates=names[1:], coords="X,Y", family="gaussian"
    )
    print(result)
    figure = Figure(figsize=(13, 6), layout="constrained")
    panels, surfaces = figure.subplots(2, 4), result.surfaces()
    for j, name in enumerate(["intercept", *names[1:]]):
        both = (
            surfaces.loc[surfaces.covariate == name, "mean"].to_numpy(),
            theirs[f"X{j}"].to_numpy(),
        )
        print(
            f"{name}: means {both[0].mean():.2f} and {both[1].mean():.2f}, correlation {np.corrcoef(*both)[0, 1]:.2f}"
        )
        for axes, values, method in zip(panels[:, j], both, ("jaxtrack", "MGWR"), strict=True):
            dots = axes.scatter(
                table.X, table.Y, c=values, s=90, vmin=np.min(both), vmax=np.max(both)
            )
            axes.set(title=f"{name}, {method}", aspect="equal", xticks=[], yticks=[])
        figure.colorbar(dots, ax=panels[:, j], shrink=0.6)
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=75)


if __name__ == "__main__":
    main()
