"""A plain GLM: the rival in cross-validation, and the test for separation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..inference import Scored, bucket, newton, optimised, padded, precision, run
from ._families import FAMILIES, Family


def fit_glm(
    family: Family, x: np.ndarray, y: np.ndarray, size: np.ndarray, ridge: float = 1e-6
) -> np.ndarray:
    """The intercept and the slopes. A tiny ridge keeps them finite."""
    design = np.c_[np.ones(len(x)), x]
    if not family.is_ratio:
        return np.linalg.solve(design.T @ design + ridge * np.eye(design.shape[1]), design.T @ y)
    if not family.discrete:  # amounts get the equations of counts, which allow zeros
        coefficients = fit_glm(FAMILIES["count"], x, y / y.mean(), np.ones(len(y)), ridge)
        coefficients[0] += np.log(y.mean())
        return coefficients
    rows = (padded(a.astype(float), bucket(len(y)), 0) for a in (design, y, size))
    with precision("float64"):
        return np.array(run(_mode, *rows, np.float64(ridge), logit=family.link == "logit"))


@optimised(1)
def _mode(design: Array, y: Array, size: Array, ridge: Array, *, logit: bool) -> Array:
    """Rows of no `size` pad."""
    cumulant = jax.nn.softplus if logit else jnp.exp
    penalty = ridge * jnp.eye(design.shape[1])

    def evaluate(coefficients: Array) -> Scored:
        link = design @ coefficients
        mean = size * (jax.nn.sigmoid(link) if logit else jnp.exp(link))
        variance = mean * jax.nn.sigmoid(-link) if logit else mean
        return Scored(
            jnp.sum(y * link - size * cumulant(link)) - coefficients @ penalty @ coefficients / 2,
            (y - mean) @ design - ridge * coefficients,
            design.T @ (variance[:, None] * design),
            penalty,
        )

    events = y.sum() + 0.5
    level = jnp.log(events / (size.sum() - y.sum() + 0.5 if logit else size.sum()))
    mode: Array = newton(evaluate, jnp.zeros(len(penalty)).at[0].set(level)).solution.params
    return mode


def glm_mean(
    family: Family, coefficients: np.ndarray, x: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Least squares can predict a negative amount, which is taken as zero."""
    link = coefficients[0] + x @ coefficients[1:]
    if family.is_ratio:
        return family.mean(link, 0, size)
    return family.draw(np.random.default_rng(0), link, size)


def separation(
    family: Family, x: np.ndarray, y: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows the covariates predict perfectly, and which covariates do it.

    Their coefficients have no finite maximum likelihood, so they go on growing as a ridge shrinks.
    """
    growth = fit_glm(family, x, y, size, 1e-8) - fit_glm(family, x, y, size, 1e-5)
    rows = np.abs(growth[0] + x @ growth[1:]) > 1
    reach = np.abs(growth[1:]) * np.ptp(x, axis=0)
    return rows, rows.any() & (reach > reach.max(initial=0) / 3)
