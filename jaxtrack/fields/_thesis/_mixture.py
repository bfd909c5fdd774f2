"""A mixture of fields by EM (Section 7.2), with every restart in one batch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...data import InputError
from ...kernels import full_precision
from .. import terms
from .._estimate import Estimate, Fitted, inverse, sandwich
from .._potentials import Layout
from .._steps import Walk

_MOST_ENTRIES, _MOST_ITERATIONS = 100_000_000, 2000


class _Runs(NamedTuple):
    """R runs of EM, each with C components, on N steps."""

    membership: Array  # (R, C, N)
    converged: Array  # (R,)
    log_likelihood: Array  # (R,) of the steps that the run trains on
    iterations: Array
    theta: Array  # (R, C, p)
    variance: Array  # (R, C)
    shares: Array  # (R, C)
    log_density: Array  # (R, N) of every step


@jax.jit
@full_precision
def _em(design: Array, penalty: Array, membership: Array, train: Array) -> _Runs:
    """From (R, C, N) first memberships, each of R runs using the steps where `train` is one.

    Every component has two imaginary steps of the overall variance, and a ridge worth a
    hundredth of a step, so one that loses its steps neither collapses nor fails.
    """
    x, y = design[..., :-1], design[..., -1]
    runs, components, steps = membership.shape
    overall = jnp.mean(y**2)
    scale = jnp.sqrt(jnp.sum(x**2, axis=(0, 1)) + jnp.diag(penalty))
    scale = jnp.where(scale > 0, scale, 1)
    ridge = penalty + jnp.diag(scale**2) * 0.01 / steps
    tolerance = jnp.finfo(y.dtype).eps ** 0.5 * steps

    def component(weight: Array) -> tuple[Array, Array, Array]:
        gram = jnp.einsum("nai,naj->ij", design * weight[:, None, None], design)
        scaled = (gram[:-1, :-1] + ridge) / jnp.outer(scale, scale)
        theta = jnp.linalg.solve(scaled, gram[:-1, -1] / scale) / scale
        squares = jnp.sum((y - x @ theta) ** 2, axis=1)
        variance = (weight @ squares + theta @ ridge @ theta + 4 * overall) / (2 * weight.sum() + 4)
        return theta, variance, -jnp.log(variance) - squares / (2 * variance)

    def iterate(membership: Array, previous: Array, iterations: Array) -> _Runs:
        weights = membership * train[:, None]
        theta, variance, density = jax.lax.map(component, weights.reshape(-1, steps))
        sizes = weights.sum(axis=2) + 1e-3
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        joint = density.reshape(runs, components, steps) + jnp.log(shares)[..., None]
        log_density = jax.nn.logsumexp(joint, axis=1)
        log_likelihood = jnp.sum(log_density * train, axis=1)
        return _Runs(
            membership=jax.nn.softmax(joint, axis=1),
            converged=jnp.abs(log_likelihood - previous) < tolerance,
            log_likelihood=log_likelihood,
            iterations=iterations + 1,
            theta=theta.reshape(runs, components, -1),
            variance=variance.reshape(runs, components),
            shares=shares,
            log_density=log_density,
        )

    def unfinished(state: _Runs) -> Array:
        return ~state.converged.all() & (state.iterations < _MOST_ITERATIONS)

    def again(state: _Runs) -> _Runs:
        return iterate(state.membership, state.log_likelihood, state.iterations)

    first = iterate(membership, jnp.full(runs, -jnp.inf, y.dtype), jnp.int32(0))
    return jax.lax.while_loop(unfinished, again, first)


def fit(
    walk: Walk, layout: Layout, single: Fitted, components: int, restarts: int, seed: int
) -> Fitted:
    """`single` is the fit of one field, whose roughness penalty the components take over."""
    if not layout.linear:
        raise InputError("a mixture needs potentials that are linear in their parameters")
    if len(walk) * max(len(layout.start), components * restarts) > _MOST_ENTRIES:
        raise InputError(
            f"a mixture is limited to {_MOST_ENTRIES:,} steps times coefficients, "
            "or times components times --restarts"
        )
    penalty = single.smoothing * layout.penalty
    design = jax.jit(terms.regression)(layout.terms, None, walk.steps())
    response = np.asarray(design[..., -1])
    starts = _starts(response, restarts, components, seed)
    runs = jax.device_get(_em(design, penalty, starts, jnp.ones((restarts, len(walk)))))
    best = np.argmax(runs.log_likelihood)
    membership, shares = runs.membership[best], runs.shares[best]
    held_out = _held_out(walk, design, penalty, membership)

    x, edges = np.asarray(design[..., :-1], float), walk.cluster_edges
    order = np.argsort(-shares)
    estimates, notes = [], []
    parameters = -1.0  # the shares sum to one
    for number, c in enumerate(order, 1):
        weight, theta, variance = membership[c], runs.theta[best, c], runs.variance[best, c]
        scores = np.einsum("nai,na->ni", x, response - x @ theta)
        gram = np.einsum("nai,naj->ij", x * weight[:, None, None], x, optimize=True)
        # Louis's information: less, for not knowing which steps are the component's own.
        lost = (scores.T * (weight * (1 - weight))) @ scores / variance
        by_cluster = np.add.reduceat(weight[:, None] * scores, edges[:-1])
        covariance = sandwich(inverse(gram + penalty - lost), by_cluster, variance * penalty)
        sigma = float(variance**0.5)
        estimates.append(Estimate(theta, covariance, sigma, float(shares[c]), len(by_cluster)))
        parameters += np.trace(inverse(gram + penalty) @ gram) + 2
        if weight.sum() < max(single.parameters, 5):
            notes.append(
                f"component {number} collapsed to {weight.sum():.1f} steps "
                "and is held by its prior; use fewer"
            )
    return Fitted(
        estimates=estimates,
        log_likelihood=float(runs.log_likelihood[best]),
        parameters=parameters,
        held_out=held_out,
        converged=bool(runs.converged[best]),
        smoothing=single.smoothing,
        membership=membership[order].T,
        notes=tuple(notes),
    )


def _starts(response: np.ndarray, restarts: int, components: int, seed: int) -> Array:
    """(R, C, N) soft splits of the steps by speed, direction and time, in random proportions."""
    traits = np.c_[response, np.hypot(*response.T), np.arange(len(response))]
    traits = (traits - traits.mean(axis=0)) / (traits.std(axis=0) + 1e-300)
    weights = 2 * np.random.default_rng(seed).normal(size=(restarts, components, 4))
    return jax.nn.softmax(weights @ traits.T, axis=1)


def _held_out(walk: Walk, design: Array, penalty: np.ndarray, membership: np.ndarray) -> float:
    """The folds' log-likelihood, each under EM rerun without it from the (C, N) `membership`."""
    folds = walk.folds()
    train = np.ones((len(folds), len(walk)))
    for row, fold in zip(train, folds, strict=True):
        row[fold] = 0
    runs = _em(design, penalty, np.tile(membership, (len(folds), 1, 1)), train)
    return float(np.sum(runs.log_density * (1 - train)))
