"""The model of Section 3, for n rows, k responses and p covariates after the intercept.

    z[i] = Σ_j x[i, j] (α_j + β_j(s_i)) + N(0, Σ),      y = z, or else 0 with chance p_l and z⁺ otherwise

Each pair of covariate and response is null (α = β = 0), constant (β = 0) or varying. The varying
β_j are Gaussian processes with covariance Matérn(ρ_j, ν_j) ⊗ Ω_j.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels import full_precision
from .._basis import Basis, namespace
from .._priors import Priors


class Data(NamedTuple):
    """What `prepare` makes of the observations."""

    y: Array  # (n, k), NaN where missing
    x: Array  # (p + 1, n), the intercept first
    basis: Array  # (n, m + 1), a column of ones first
    gram: Array  # (p + 1, m + 1, m + 1) of each covariate times the basis
    roots: Array  # (G, m + 1, m + 1) `Basis.roots`, bordered by a one
    priors: Priors


def prepare(
    y: np.ndarray, x: np.ndarray, xy: np.ndarray, basis: Basis, priors: Priors | None = None
) -> Data:
    """From (n, k) responses, (n, p) covariates and (n, 2) places. Nothing is rescaled.

    The responses and covariates may be traced.
    """
    design = namespace(x).column_stack([np.ones(len(x)), x]).T
    functions = np.c_[np.ones(len(x)), basis(xy)]
    roots = np.pad(basis.roots, ((0, 0), (1, 0), (1, 0)))
    roots[:, 0, 0] = 1
    # These stay NumPy arrays until a sampler takes them, in the precision that it runs in.
    on_host: dict[str, Any] = {
        "y": y,
        "x": design,
        "basis": functions,
        "gram": _grams(design, functions),
        "roots": roots,
    }
    return Data(**on_host, priors=jax.tree.map(np.float64, priors or Priors()))


def without(data: Data, rows: np.ndarray) -> Data:
    """The same shapes, with the (n,) masked `rows` saying nothing.

    Their covariates are zeroed too, or values imputed for them would hold the surfaces back.
    """
    x = np.where(rows, 0, data.x)
    on_host: dict[str, Any] = {"y": np.where(rows[:, None], np.nan, data.y), "x": x}
    return data._replace(**on_host, gram=_grams(x, np.asarray(data.basis)))


def _grams(x: np.ndarray, functions: np.ndarray) -> Any:
    return namespace(x).stack([(functions.T * column[None] ** 2) @ functions for column in x])


@full_precision
def latent_mean(coefficients: Array, data: Data) -> Array:
    """(n, k) from (p + 1, m + 1, k) coefficients on the basis."""

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        covariate, weights = term
        return total + covariate[:, None] * (data.basis @ weights), None

    return jax.lax.scan(add, jnp.zeros_like(data.y), (data.x, coefficients))[0]


@full_precision
def log_likelihood(coefficients: Array, residual_covariance: Array, z: Array, data: Data) -> Array:
    """(3): the log-density of the latent (n, k) responses."""
    residual = z - latent_mean(coefficients, data)
    density = jax.vmap(jax.scipy.stats.multivariate_normal.logpdf, (0, 0, None))
    return jnp.sum(density(residual, jnp.zeros_like(residual), residual_covariance))
