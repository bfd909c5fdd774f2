"""A sweep of the variable-selection sampler, with 6 responses and 29 covariates."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxtrack import selection

from .. import survey
from ..harness import Measurement, Settings, measure, timed


def sweep(rows: int, settings: Settings) -> Measurement:
    table, _ = survey.simulate(settings.size(rows, 100))
    y, x, xy = (table[names].to_numpy() for names in (*survey.columns(table).values(), ["x", "y"]))
    data = jax.device_put(selection.prepare(y, x, xy, selection.Basis.of(xy, 80)))
    kernel, key = selection.SelectionGibbs(), jax.random.key(0)
    step = partial(jax.jit(kernel.sweep), key, jax.jit(kernel.start)(key, data, 1), data, False)
    record, _ = measure(f"selection sweep, {len(table):,} rows", step, 10)
    record.facts["choleskys_of_921"] = (
        record.warm / timed(partial(jax.jit(jnp.linalg.cholesky), jnp.eye(921) + 0.5), 10)[1]
    )
    return record


CASES = {f"sweep_{rows}": partial(sweep, rows) for rows in (921, 20_000)}
