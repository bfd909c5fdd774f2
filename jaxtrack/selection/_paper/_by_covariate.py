"""The order of updates: everything about one covariate, and then the next.

The rows are read twice for each covariate, and the rest works on sufficient statistics.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ._covariate import (
    Covariate,
    block_noise,
    conditional,
    draw_block,
    on_basis,
    root_of,
    with_block,
)
from ._model import Data
from ._surface_prior import draw_omega, propose_shape, propose_stretch, settle, surface_noise


def coefficients(covariates: Covariate, data: Data) -> Array:
    """(p + 1, m + 1, k) on the basis."""
    return jax.lax.map(lambda covariate: on_basis(covariate, data), covariates)


def update(
    covariates: Covariate,
    block_keys: Array,
    surface_keys: Array,
    residual: Array,
    precision: Array,
    data: Data,
) -> tuple[Covariate, Array]:
    """Every block and every surface's prior, and the (n, k) residuals that they leave.

    `block_keys` is (p + 1, k), `surface_keys` (p + 1,), and `precision` is Σ⁻¹.
    """

    def one_covariate(
        residual: Array, inputs: tuple[Array, Covariate, Array, Array]
    ) -> tuple[Array, Covariate]:
        term, covariate, keys, key = inputs
        x, gram = data.x[term][:, None], data.gram[term]
        before = on_basis(covariate, data)
        # The log-likelihood of coefficients C is sum(C · score) - tr(Cᵀ gram C precision) / 2.
        score = (((x * residual).T @ data.basis).T + gram @ before) @ precision
        covariate = _blocks(covariate, keys, score, gram, precision, term == 0, data)
        covariate = _surfaces(covariate, key, score, gram, precision, data)
        return residual - x * (data.basis @ (on_basis(covariate, data) - before)), covariate

    inputs = jnp.arange(len(data.x)), covariates, block_keys, surface_keys
    residual, covariates = jax.lax.scan(one_covariate, residual, inputs)
    return covariates, residual


def _blocks(
    covariate: Covariate,
    keys: Array,
    score: Array,
    gram: Array,
    precision: Array,
    is_intercept: Array,
    data: Data,
) -> Covariate:
    root = root_of(covariate.shape, data)
    white_gram, white_score = root.T @ gram @ root, root.T @ score

    def one_response(covariate: Covariate, inputs: tuple[Array, Array]) -> tuple[Covariate, None]:
        response, key = inputs
        with_others = precision[response].at[response].set(0)
        shift = white_score[:, response] - white_gram @ (covariate.whitened @ with_others)
        information = precision[response, response] * white_gram
        given = conditional(covariate, response, information, is_intercept)
        shift += given.prior_precision * given.prior_mean
        standard_mean = solve_triangular(given.lower, shift, lower=True)
        block = draw_block(given, standard_mean, block_noise(key, covariate))
        whitened = solve_triangular(given.lower, block.standardised, lower=True, trans=1)
        return with_block(covariate, response, block, whitened), None

    return jax.lax.scan(one_response, covariate, (jnp.arange(len(precision)), keys))[0]


def _surfaces(
    covariate: Covariate,
    key: Array,
    score: Array,
    gram: Array,
    precision: Array,
    data: Data,
) -> Covariate:
    noise = surface_noise(key, covariate)
    covariate = draw_omega(covariate, noise, data)
    for propose in (propose_stretch, propose_shape):
        proposal = propose(covariate, noise, data)
        halfway = on_basis(covariate, data) + proposal.change / 2
        gain = jnp.sum(proposal.change * (score - gram @ halfway @ precision))
        covariate = settle(gain > proposal.threshold, proposal, covariate)
    return covariate
