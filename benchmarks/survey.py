"""A simulated survey of the size of Reich et al.'s, with known effects."""

import numpy as np
import pandas as pd


def simulate(
    rows: int = 921, responses: int = 6, covariates: int = 29, seed: int = 0
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each (covariate, response)'s true state: 0 null, 1 constant, 2 varying.

    A quarter of the covariates matter, each for about three quarters of the responses, with
    effects of 0.3 to 0.6 residual sds. For the first two, half of those effects vary with an sd
    of 0.6. Covariates correlate at 0.3, residuals at 0.3, and 35% to 80% of responses are zero.
    """
    rng = np.random.default_rng(seed)
    xy = rng.random((rows, 2))
    x, noise = (
        0.3**0.5 * rng.normal(size=(rows, 1)) + 0.7**0.5 * rng.normal(size=(rows, n))
        for n in (covariates, responses)
    )

    def surface() -> np.ndarray:
        waves = np.cos(xy @ rng.normal(0, 4, (2, 30)) + rng.uniform(0, 2 * np.pi, 30)).sum(axis=1)
        return (waves - waves.mean()) / waves.std()

    state = (np.arange(covariates)[:, None] < max(covariates // 4, 2)) * (
        rng.random((covariates, responses)) < 0.75
    )
    state = state * (
        1 + (np.arange(covariates)[:, None] < 2) * (np.indices(state.shape).sum(axis=0) % 2)
    )
    z = (
        x @ ((state > 0) * rng.choice([-1, 1], state.shape) * rng.uniform(0.3, 0.6, state.shape))
        + noise
    )
    for response in range(responses):
        z[:, response] += 0.4 * surface() + sum(
            0.6 * x[:, j] * surface() for j in np.flatnonzero(state[:, response] == 2)
        )
    zeros, excess = np.linspace(0.35, 0.8, responses), np.linspace(0, 0.25, responses)
    z -= np.diag(np.quantile(z, (zeros - excess) / (1 - excess), axis=0))
    y = np.maximum(z, 0) * (rng.random(z.shape) > excess)
    names = ["x", "y", *(f"c{j}" for j in range(covariates)), *(f"r{i}" for i in range(responses))]
    return pd.DataFrame(np.c_[xy, x, y], columns=names), state


def columns(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        role: [name for name in table if name[0] == role[0]] for role in ("responses", "covariates")
    }
