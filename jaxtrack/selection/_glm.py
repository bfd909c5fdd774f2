"""A plain GLM: the rival in cross-validation, and the test for separation."""

import numpy as np

from ._families import FAMILIES, Family

_MOST_STEPS, _LONGEST_STEP = 100, 3


def fit_glm(
    family: Family, x: np.ndarray, y: np.ndarray, size: np.ndarray, ridge: float = 1e-6
) -> np.ndarray:
    """The intercept and the slopes, by Newton's method. A tiny ridge keeps them finite."""
    design = np.c_[np.ones(len(x)), x]
    coefficients, penalty = np.zeros(design.shape[1]), ridge * np.eye(design.shape[1])
    if not family.is_ratio:
        return np.linalg.solve(design.T @ design + penalty, design.T @ y)
    if not family.discrete:  # amounts get the equations of counts, which allow zeros
        coefficients = fit_glm(FAMILIES["count"], x, y / y.mean(), np.ones(len(y)), ridge)
        coefficients[0] += np.log(y.mean())
        return coefficients
    for _ in range(_MOST_STEPS):
        link = design @ coefficients
        mean = family.mean(link, 0, size)
        variance = mean * family.mean(-link, 0, np.ones(1)) if family.link == "logit" else mean
        score = design.T @ (y - mean) - ridge * coefficients
        step = np.linalg.solve((design.T * variance) @ design + penalty, score)
        # Only a row whose mean is still to rise, or has some weight, can make a step overshoot.
        change = design @ step
        is_settled = (variance < 1e-3) & (change * link > 0)
        longest = np.abs(change[~is_settled]).max(initial=0)
        coefficients += step / max(1, longest / _LONGEST_STEP)
        if np.abs(change).max() < 1e-6:
            break
    return coefficients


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
