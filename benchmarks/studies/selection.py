"""Variable selection on simulated and real data."""

import time
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import statsmodels.api as sm
from matplotlib.figure import Figure

import jaxtrack

from .. import survey
from ..harness import peak_mb
from . import data
from .selection_peers import surveys

STATES = ["p_null", "p_constant", "p_varying", "p_curved"]


@click.group()
def main() -> None: ...


@main.command()
@click.argument("names", nargs=-1)
def converges(names: tuple[str, ...]) -> None:
    """How many sweeps the named surveys, such as forest and baltimore, take with no options."""
    for name in names:
        table, responses, covariates = surveys()[name]
        start = time.process_time()
        facts = jaxtrack.select(table, responses=responses, covariates=covariates).summary()
        found = {key: facts[key] for key in ("converged", "sweeps", "r_hat", "ess")}
        print(name, found, f"{time.process_time() - start:.0f} CPU seconds", flush=True)


@main.command()
def recovery() -> None:
    """At the paper's size: how many pairs get their true state?"""
    table, truth = survey.simulate()
    result = jaxtrack.select(table, **survey.columns(table), cv=0)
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
        jaxtrack.select(table, **survey.columns(table), rank=r, draws=2500, cv=0).inclusion
        for r in ("dense", 80)
    )
    print(
        pd.concat([dense[["response", "covariate", *STATES, "mc_error"]], reduced[STATES]], axis=1)
        .round(3)
        .to_string()
    )
    print(f"largest difference {(dense[STATES] - reduced[STATES]).abs().max().max():.3f}")


def _glm_z(table: pd.DataFrame, family: str) -> np.ndarray:
    """Of a plain GLM with every covariate, allowing for overdispersion."""
    x, y, size = sm.add_constant(table[survey.columns(table)["covariates"]]), table.r, table["size"]
    if family == "count":
        glm = sm.GLM(y, x, sm.families.Poisson(), exposure=size)
    else:
        glm = sm.GLM(y / size, x, sm.families.Binomial(), var_weights=size)
    return glm.fit(scale=None if family == "binary" else "X2").tvalues.to_numpy()[1:]


@main.command()
@click.option("--sets", default=20, help="For each family.")
@click.option("--draws", default=500, help="From each chain, after half as many sweeps of warm-up.")
def families(sets: int, draws: int) -> None:
    """How often null and clear effects are selected, and how often the true ratio is covered."""
    sizes = {"binary": {}, "binomial": {"trials": "size"}, "count": {"exposure": "size"}}
    for number, (family, size) in enumerate(sizes.items()):
        pairs = []
        for seed in range(number * sets, (number + 1) * sets):
            table, truth = survey.simulate_events(family, seed)
            options = survey.columns(table) | size | {"draws": draws, "warmup": draws // 2, "cv": 0}
            result = jaxtrack.select(table, **options)
            assert result.families == {"r": family}
            z = np.abs(_glm_z(table, family))
            pairs.append(result.effects.assign(truth=truth, z=z, converged=result.converged))
        found = pd.concat(pairs)
        null, clear = found[found.truth == 0], found[(found.truth != 0) & (found.z > 4)]
        print(
            f"{family}: selected {(null.kind != 'none').sum()} of {len(null)} nulls and "
            f"{(clear.kind != 'none').sum()} of {len(clear)} effects with |z| > 4, of which "
            f"{(clear.kind == 'constant').sum()} are called constant and "
            f"{np.exp(clear.truth).between(clear.lower, clear.upper).sum()} are covered; "
            f"{found.converged.mean():.0%} converged",
            flush=True,
        )


@main.command()
@click.option("--sets", default=60)
@click.option("--first", default=1000, help="The first set's seed.")
@click.option("--draws", default=300, help="From each chain, after 100 sweeps of warm-up.")
def shapes(sets: int, first: int, draws: int) -> None:
    """What curves, varying effects, lines and nulls are called, and how often risks are covered."""
    warnings.simplefilter("ignore")
    pairs, covered = [], []
    for seed in range(first, first + sets):
        table, kinds = survey.simulate_shapes(seed)
        model = {"responses": "r", "covariates": list(kinds), "exposure": "expected"}
        result = jaxtrack.select(table, **model, warmup=100, draws=draws, cv=0)
        pairs.append(result.effects.assign(true=list(kinds.values())))
        covered.append(
            table.risk.between(result.fitted.risk_lower, result.fitted.risk_upper).mean()
        )
    found = pd.concat(pairs, ignore_index=True)
    print(pd.crosstab([found.true, found.covariate], found.kind))
    print(f"95% intervals hold {np.mean(covered):.1%} of the risks")


@main.command()
@click.option("--rows", default="10000,100000")
def scale(rows: str) -> None:
    """CPU time and peak memory of whole default fits to one count and ten covariates."""
    warnings.simplefilter("ignore")
    for size in map(int, rows.split(",")):
        table, _ = survey.simulate_shapes(1000, size)
        table[["c6", "c7", "c8", "c9"]] = np.random.default_rng(0).normal(size=(size, 4))
        start, covariates = time.process_time(), [f"c{j}" for j in range(10)]
        result = jaxtrack.select(table, responses="r", covariates=covariates, exposure="expected")
        print(
            result, f"{time.process_time() - start:.0f} CPU seconds, {peak_mb():.0f} MB", flush=True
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
