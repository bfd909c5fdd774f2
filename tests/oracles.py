"""Dense NumPy references that share no code with the package."""

import numpy as np
from scipy.linalg import block_diag, expm


def condition(mean, cov, design, noise, y, flat=None):
    """x ~ N(mean + flat δ, cov) with δ flat, given y = design x + N(0, noise); NaN is missing.

    Returns the posterior mean and covariance, and the log marginal likelihood.
    """
    seen = ~np.isnan(y)
    design, noise, y = design[seen], noise[np.ix_(seen, seen)], y[seen]
    flat = np.zeros((len(mean), 0)) if flat is None else flat
    k = flat.shape[1]
    # The bordered system of universal kriging stays regular when the covariance alone is not.
    border = design @ flat
    system = np.block([[design @ cov @ design.T + noise, border], [border.T, np.zeros((k, k))]])
    cross = np.hstack([cov @ design.T, flat])
    residual = np.concatenate([y - design @ mean, np.zeros(k)])
    weights = np.linalg.solve(system, residual)
    log_likelihood = -0.5 * (
        (len(y) - k) * np.log(2 * np.pi) + np.linalg.slogdet(system)[1] + residual @ weights
    )
    return mean + cross @ weights, cov - cross @ np.linalg.solve(system, cross.T), log_likelihood


def joint_posterior(model, y):
    """The posterior of all states of a `kalman.Model`: mean (T, n), cov (T, n, T, n), log p(y)."""
    (steps, p), n = y.shape, len(model.m0)

    def over_time(value, count, *shape):
        return np.broadcast_to(0.0 if value is None else np.asarray(value), (count, *shape))

    F, Q = over_time(model.F, steps - 1, n, n), over_time(model.Q, steps - 1, n, n)
    H, R = over_time(model.H, steps, p, n), over_time(model.R, steps, p, p)
    differences = np.eye(steps * n)
    for t in range(steps - 1):
        differences[(t + 1) * n : (t + 2) * n, t * n : (t + 1) * n] = -F[t]
    spread = np.linalg.inv(differences)
    mean, cov, log_likelihood = condition(
        spread @ np.concatenate([model.m0, over_time(model.c, steps - 1, n).ravel()]),
        spread @ block_diag(model.P0, *Q) @ spread.T,
        block_diag(*H),
        block_diag(*R),
        (y - over_time(model.d, steps, p)).ravel(),
        None if model.diffuse is None else spread[:, :n] @ model.diffuse,
    )
    return mean.reshape(steps, n), cov.reshape(steps, n, steps, n), log_likelihood


def discretised(drift, diffusion, duration):
    """Van Loan's matrix exponential."""
    n = len(drift)
    both = expm(np.block([[-drift, diffusion], [np.zeros((n, n)), drift.T]]) * duration)
    return both[n:, n:].T, both[n:, n:].T @ both[:n, n:]


def marginals(cov):
    return np.einsum("titj->tij", cov)


def mesh(x, y):
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def direct_density(points, weights, queries, bandwidth):
    squared = np.sum((queries[:, None] - points) ** 2, axis=-1)
    return np.exp(-squared / (2 * bandwidth**2)) @ weights / (2 * np.pi * bandwidth**2)
