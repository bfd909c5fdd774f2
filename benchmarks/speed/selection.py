"""A sweep of the default sampler of `select`, with 6 responses and 29 covariates."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxtrack import selection
from jaxtrack.inference import mcmc, run, serial_blas

from .. import survey
from ..harness import Measurement, Settings, measure, timed

WARM_UP, TRIALS = 50, 20


def problem(rows: int, family: str) -> tuple[mcmc.Gibbs, object]:
    """`panel` is a count with about three rows at each place, and a level for each."""
    table, _ = survey.simulate(rows)
    y, x, xy = (table[names].to_numpy() for names in (*survey.columns(table).values(), ["x", "y"]))
    rng, place = np.random.default_rng(0), None
    if family == "panel":
        family, (places, place) = "count", np.unique(np.round(xy * 17), axis=0, return_inverse=True)
        xy = places[place]
    y = {
        "zero-inflated": y,
        "binary": y > 0,
        "binomial": rng.binomial(TRIALS, special.expit(y - 1)),
        "count": rng.poisson(TRIALS * np.exp(y / 2 - 1)),
    }[family]
    sizes = 1 if family == "binary" else TRIALS
    data = selection.prepare_additive(
        y.astype(float), x, xy, [family] * 6, sizes=sizes, place=place
    )
    return selection.AdditiveGibbs(), data


def sweep(rows: int, family: str, settings: Settings) -> Measurement:
    """After a warm-up."""
    rows = settings.size(rows, 100)
    kernel, data = problem(rows, family)
    data, keys = jax.device_put(data), list(jax.random.split(jax.random.key(0), WARM_UP + 1))
    params, step = run(kernel.start, keys[0], data, 1), partial(run, kernel.sweep)
    with serial_blas:
        first, _, params = timed(partial(step, keys[0], params, data, True), 0)
        for key in keys[1:]:
            params = step(key, params, data, True)
        label = f"selection sweep, {family}, {rows:,} rows"
        record, _ = measure(label, partial(step, keys[0], params, data, False), 30)
    cholesky = timed(partial(jax.jit(jnp.linalg.cholesky), jnp.eye(921) + 0.5), 30)[1]
    record.first = first
    record.facts["choleskys_of_921"] = record.warm / cholesky
    return record


CASES = {f"sweep_{rows}": partial(sweep, rows, "zero-inflated") for rows in (921, 20_000)}
CASES |= {name: partial(sweep, 921, name) for name in ("binary", "binomial", "count", "panel")}
