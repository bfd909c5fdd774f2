"""Simulated surveys with known effects."""

import numpy as np
import pandas as pd
from scipy import special


def simulate(
    rows: int = 921, responses: int = 6, covariates: int = 29, seed: int = 0
) -> tuple[pd.DataFrame, np.ndarray]:
    """One of the size of Reich et al.'s, and each (covariate, response)'s true state.

    That is 0 if null, 1 if constant and 2 if varying. A quarter of the covariates matter, each for
    about three quarters of the responses, with effects of 0.3 to 0.6 residual sds. For the first
    two, half of those effects vary with an sd of 0.6. Covariates correlate at 0.3, residuals at
    0.3, and 35% to 80% of responses are zero.
    """
    rng = np.random.default_rng(seed)
    xy = rng.random((rows, 2))
    x, noise = (
        0.3**0.5 * rng.normal(size=(rows, 1)) + 0.7**0.5 * rng.normal(size=(rows, n))
        for n in (covariates, responses)
    )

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
        z[:, response] += 0.4 * _surface(rng, xy) + sum(
            0.6 * x[:, j] * _surface(rng, xy) for j in np.flatnonzero(state[:, response] == 2)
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


def simulate_events(family: str, seed: int, rows: int = 500) -> tuple[pd.DataFrame, np.ndarray]:
    """A `binary`, `binomial` or `count` response `r` with its `size`, and the 8 true effects.

    Covariates correlate at 0.5, and every other one is half a smooth surface. Three have constant
    effects, of 0.3 to 0.9 on a binary response's log odds and 0.1 to 0.4 otherwise. The intercept
    varies with an sd of 0.7, about a level that gives from rare to common events. Overdispersion is
    beta or gamma, and so not of the model's form.
    """
    rng = np.random.default_rng(seed)
    xy, own = rng.random((rows, 2)), rng.normal(size=(rows, 8))
    for j in range(0, 8, 2):
        own[:, j] = (own[:, j] + _surface(rng, xy)) / 2**0.5
    x = (rng.normal(size=(rows, 1)) + own) / 2**0.5
    effects = rng.uniform(*((0.3, 0.9) if family == "binary" else (0.1, 0.4)), 8)
    effects *= rng.choice([-1, 1], 8) * (rng.permutation(8) < 3)
    link = rng.uniform(-2.5, 0.5) + 0.7 * _surface(rng, xy) + x @ effects
    size, chance = np.ceil(rng.lognormal(2.5, 0.8, rows)), special.expit(link)
    if family == "count":
        y = rng.poisson(size * np.exp(link) * rng.gamma(6, 1 / 6, rows))
    elif family == "binomial":
        y = rng.binomial(size.astype(int), rng.beta(30 * chance, 30 * (1 - chance)))
    else:
        size, y = np.ones(rows), rng.random(rows) < chance
    names = ["x", "y", *(f"c{j}" for j in range(8)), "r", "size"]
    return pd.DataFrame(np.c_[xy, x, y, size], columns=names), effects


def _surface(rng: np.random.Generator, xy: np.ndarray) -> np.ndarray:
    waves = np.cos(xy @ rng.normal(0, 4, (2, 30)) + rng.uniform(0, 2 * np.pi, 30)).sum(axis=1)
    return (waves - waves.mean()) / waves.std()


def simulate_shapes(seed: int, rows: int = 200) -> tuple[pd.DataFrame, dict[str, str]]:
    """Counts `r` with their `expected` number and true `risk`, and each covariate's true kind.

    Every covariate is part surface and part noise, and `c4` is nearly all surface. The log risk has
    a field that none explains, with an sd of 0.4, and gamma overdispersion. The curve is a hump, a
    plateau or a step. It and the varying effect each have an sd of 0.2 to 0.4.
    """
    rng = np.random.default_rng(seed)
    xy, spatial = rng.random((rows, 2)), np.array([0.5, 0.5, 0.5, 0.5, 0.9, 0.1])
    x = np.column_stack([_surface(rng, xy) for _ in spatial])
    x = x / x.std(axis=0) * spatial**0.5 + rng.normal(size=x.shape) * (1 - spatial) ** 0.5
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    curve = (np.exp(-(x[:, 0] ** 2)), np.minimum(x[:, 0], -0.2), np.tanh(4 * x[:, 0]))[seed % 3]
    parts = np.array([curve, x[:, 1] * _surface(rng, xy), x[:, 2], _surface(rng, xy)])
    sizes = np.r_[rng.uniform(0.2, 0.4, 2), 0.2, 0.4]
    risk = np.exp(sizes / parts.std(axis=1) @ (parts - parts.mean(axis=1, keepdims=True)))
    risk, expected = risk * rng.gamma(25, 1 / 25, rows), rng.gamma(2, 8, rows)
    table = pd.DataFrame(np.c_[xy, x], columns=["x", "y", *(f"c{j}" for j in range(6))])
    kinds = dict(
        zip(table.columns[2:], ["curved", "varying", "constant"] + ["none"] * 3, strict=True)
    )
    return table.assign(r=rng.poisson(expected * risk), expected=expected, risk=risk), kinds
