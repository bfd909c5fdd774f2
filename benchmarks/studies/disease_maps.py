"""`select` on Scotland's lip cancer, North Carolina's infant deaths and the zinc of the Meuse."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import optimize
from scipy.spatial.distance import cdist

import jaxtrack
from jaxtrack.inference import mcmc
from jaxtrack.io import read_shapes
from jaxtrack.selection._cross_validation import spatial_folds

from .. import bym
from . import data

STATES = ["p_null", "p_constant", "p_varying", "p_curved"]
LIP = {"responses": "cases", "covariates": "AFF", "exposure": "expected", "cv": 0}
# Run by the other checkout too, so it uses only what both offer. The first fit compiles.
_COST = """
import json, sys, time, warnings, numpy as np, pandas as pd, jaxtrack
from jaxtrack.inference import mcmc
warnings.simplefilter("ignore")
table, options = pd.read_csv(sys.argv[1]), json.loads(sys.argv[2])
jaxtrack.select(table, **options, warmup=20, draws=20)
start = time.process_time()
values = jaxtrack.select(table, **options, draws=3000).draws.values
seconds = time.process_time() - start
variances = np.einsum("...ii->...i", values["residual_covariance"])
watched = np.eye(4)[values["state"]], values["effect"][:, :, 1:], np.log(variances)
print(json.dumps([seconds, min(mcmc.worst(one)[1] for one in watched)]))
"""


@click.group()
def main() -> None:
    warnings.simplefilter("ignore")


@main.command()
@click.option("--forms", default="pairs,whitened", help="Of the BYM model.")
def lip(forms: str) -> None:
    """Ten seeds; and the risks, and the cost of an effective draw, beside those of BYM by NUTS."""
    path = data("areas") / "lip_cancer.gpkg"
    results = [jaxtrack.select(path, **LIP, seed=seed) for seed in range(10)]
    chances = pd.concat([result.inclusion[STATES] for result in results])
    print(results[0], chances.agg(["min", "max"]).round(3), sep="\n")
    print(
        "verdicts", {r.effects.verdict[0] for r in results}, "sweeps", [r.sweeps for r in results]
    )
    start, ess = time.process_time(), jaxtrack.select(path, **LIP, draws=3000).summary()["ess"]
    ours = (time.process_time() - start) / ess
    print(f"an effective draw: {1e3 * ours:.2f} ms")
    shapes = read_shapes(path)
    table, touching = shapes.attributes, bym.neighbours(shapes.geometry)
    x = ((table.AFF - table.AFF.mean()) / table.AFF.std()).to_numpy()[:, None]
    for form in forms.split(","):
        run = bym.fit(table.cases.to_numpy(), table.expected.to_numpy(), x, touching, form)
        theirs = run.seconds / min(mcmc.worst(one)[1] for one in run.draws.values())
        risk = run.draws["risk"].mean(axis=(0, 1))
        print(
            f"BYM, {form}: risks correlate {np.corrcoef(risk, results[0].fitted.risk)[0, 1]:.3f}; "
            f"an effective draw {1e3 * theirs:.2f} ms, {theirs / ours:.1f} times ours"
        )


@main.command()
@click.argument("checkout", type=click.Path(exists=True, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), default="results/disease_maps")
def release(checkout: Path, out: Path) -> None:
    """The cost of an effective draw of the slowest state, effect or sd, beside another checkout's."""
    shapes = read_shapes(data("areas") / "lip_cancer.gpkg")
    out.mkdir(parents=True, exist_ok=True)
    shapes.attributes.join(pd.DataFrame(shapes.centres(), columns=["x", "y"])).to_csv(
        out / "lip.csv"
    )
    subprocess.run([sys.executable, "-m", "jaxtrack", "demo", "select", "--out", out], check=True)
    birds = {
        "responses": "wrens,pipits",
        "covariates": "shrubs,grazing",
        "exposure": "hours",
        "cv": 0,
    }
    for name, options in {"lip": LIP, "birds": birds}.items():
        costs = []
        for root in (Path(jaxtrack.__file__).parents[1], checkout.resolve()):
            command = [
                sys.executable,
                "-c",
                _COST,
                str(out.resolve() / f"{name}.csv"),
                json.dumps(options),
            ]
            done = subprocess.check_output(
                command, cwd=root, env=os.environ | {"PYTHONPATH": str(root)}
            )
            seconds, ess = json.loads(done)
            costs.append(1e3 * seconds / ess)
        print(
            f"{name}: {costs[0]:.2f} ms against {costs[1]:.2f}, {costs[1] / costs[0]:.1f} times",
            flush=True,
        )


@main.command()
@click.option("--out", type=click.Path(path_type=Path), default="results/sids")
def sids(out: Path) -> None:
    """Both periods in one fit, as a table joined to the counties."""
    path = data("areas") / "sids.geojson"
    wide = read_shapes(path).attributes
    table = pd.concat(
        pd.DataFrame({
            "NAME": wide.NAME,
            "period": period,
            "deaths": wide[f"SID{year}"],
            "births": wide[f"BIR{year}"],
            "nonwhite": wide[f"NWBIR{year}"] / wide[f"BIR{year}"],
        })
        for year, period in {74: "1974-78", 79: "1979-84"}.items()
    )  # fmt: skip
    model = {
        "responses": "deaths",
        "covariates": "nonwhite",
        "exposure": "births",
        "time": "period",
    }
    result = jaxtrack.select(table.reset_index(drop=True), **model, areas=path, area_id="NAME")
    print(result, result.trend, result.fitted.nlargest(4, "risk").to_string(), sep="\n")
    result.save(out)


def _kriged(
    xy: np.ndarray, x: np.ndarray, z: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Universal kriging's mean and variance, with an exponential covariance and a nugget by REML."""
    distance, design, seen = cdist(xy, xy), np.c_[np.ones(len(x)), x], ~held

    def covariance(logs: np.ndarray) -> np.ndarray:
        sill, nugget, reach = np.exp(logs)
        # A vast variance for the trend's coefficients makes this the restricted likelihood.
        return sill * np.exp(-distance / reach) + nugget * np.eye(len(z)) + 1e4 * design @ design.T

    def loss(logs: np.ndarray) -> float:
        own = covariance(logs)[np.ix_(seen, seen)]
        return np.linalg.slogdet(own)[1] + z[seen] @ np.linalg.solve(own, z[seen])

    start = np.log([z.var() / 3, z.var() / 10, distance.max() / 15])
    whole = covariance(optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-2).x)
    across = whole[np.ix_(seen, held)]
    weights = np.linalg.solve(whole[np.ix_(seen, seen)], across)
    return z[seen] @ weights, np.diag(whole)[held] - np.sum(across * weights, axis=0)


@main.command()
@click.option("--out", type=click.Path(path_type=Path), default="results/meuse")
def meuse(out: Path) -> None:
    """Zinc on the distance to the river: its map, and held-out error beside kriging of its logarithm."""
    table, model = (
        pd.read_csv(data("points") / "meuse.csv"),
        {"responses": "zinc", "covariates": "dist", "cv": 0},
    )
    result = jaxtrack.select(table, **model, predict=data("points") / "meuse_grid.csv")
    print(
        result,
        f"the least on the grid: {result.predicted.filter(like='zinc').min().min():.0f}",
        sep="\n",
    )
    result.save(out)
    xy, z = table[["x", "y"]].to_numpy(), np.log(table.zinc.to_numpy())
    schemes = {
        "random": np.random.default_rng(2).permutation(len(z)) % 5,
        "blocks": spatial_folds(xy, 5),
    }
    for scheme, fold in schemes.items():
        found = pd.DataFrame(
            index=table.index, columns=["select", "kriging", "kriging on the root"], dtype=float
        )
        for held in fold == np.arange(5)[:, None]:
            fit = jaxtrack.select(table.assign(zinc=table.zinc.mask(held)), **model)
            found.loc[held, "select"] = fit.predict(table[held]).zinc
            for name, x in zip(found.columns[1:], (table.dist, table.dist**0.5), strict=True):
                mean, variance = _kriged(xy, x.to_numpy(), z, held)
                found.loc[held, name] = np.exp(mean + variance / 2)
        errors = {"RMSE": found.sub(table.zinc, axis=0), "of the log": np.log(found).sub(z, axis=0)}
        print(
            scheme,
            pd.DataFrame({k: (v**2).mean() ** 0.5 for k, v in errors.items()}).round(3),
            sep="\n",
        )


if __name__ == "__main__":
    main()
