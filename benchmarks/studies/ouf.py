"""The OUF fit on simulated walks: the area's bias, and how often each interval holds the truth."""

import argparse

import jax
import numpy as np
import pandas as pd

from jaxtrack.inference import precision, run_batch
from jaxtrack.models import ouf

DAY, FIXES = 86400.0, 500
TRUTH = ouf.Parameters(np.zeros(2), np.array([[2.25e6, 7.5e5], [7.5e5, 1.06e6]]), DAY, DAY / 12)


def walks(rng: np.random.Generator, time: np.ndarray, runs: int) -> np.ndarray:
    """From the dense covariance, so that the study does not lean on the filter that it tests."""
    _, cov, slow, fast = TRUTH
    lag = np.abs(time[:, None] - time)
    correlation = (slow * np.exp(-lag / slow) - fast * np.exp(-lag / fast)) / (slow - fast)
    root = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(time)))
    return root @ rng.normal(size=(runs, len(time), 2)) @ np.linalg.cholesky(cov).T


def scored(rng: np.random.Generator, crossings: int, gaps: bool, runs: int) -> dict[str, float]:
    """With `gaps`, three blocks of a tenth of the record are lost."""
    time = np.linspace(0, crossings * DAY, FIXES)
    position = walks(rng, time, runs) + rng.normal(0, 10, (runs, FIXES, 2))
    if gaps:
        position[:, np.isin(np.arange(FIXES) * 10 // FIXES, [2, 3, 7])] = np.nan
    with precision("float64"):
        fits = run_batch(ouf.fit, position, lambda each: (time, each, np.full(FIXES, np.nan)))
        fit = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
        found = jax.device_get(jax.jit(jax.vmap(ouf.intervals))(fit))
    area = -2 * np.log(0.05) * np.pi * np.linalg.det(TRUTH.cov) ** 0.5

    def holds(interval: ouf.Interval, truth: float) -> float:
        return np.mean((interval.lower < truth) & (truth < interval.upper))

    return {
        "crossings": crossings,
        "gaps": gaps,
        "area": np.mean(found.area.estimate) / area,
        "area covered": holds(found.area, area),
        "tau_position covered": holds(found.tau_position, DAY),
        "converged": np.mean(fit.converged),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--crossings", type=int, nargs="+", default=[5, 10, 30, 100, 500])
    chosen, rng = parser.parse_args(), np.random.default_rng(0)
    rows = [scored(rng, n, gaps, chosen.runs) for n in chosen.crossings for gaps in (False, True)]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
