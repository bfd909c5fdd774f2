"""The likelihood, conditioning and draws, by one Cholesky factor or by the Kalman engine."""

from functools import partial
from typing import Literal, NamedTuple, get_args

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from .. import _small as small
from .. import kalman
from .._meshes import in_any_member
from ._kernels import Kernel, as_points

Solver = Literal["auto", "dense", "kalman"]


class Conditioned(NamedTuple):
    """The process at M points, without the noise.

    Attributes:
        mean, variance: (M,).
        log_likelihood: Of the data.
        cov: (M, M), if it was asked for.
    """

    mean: Array
    variance: Array
    log_likelihood: Array
    cov: Array | None = None


class _Data(NamedTuple):
    x: Array  # (N, d)
    y: Array  # (N,)
    noise: Array  # one number, or (N,)


def _checked(kernel: Kernel, x: ArrayLike, y: ArrayLike, noise: ArrayLike) -> _Data:
    data = _Data(as_points(x), jnp.asarray(y), jnp.asarray(noise))
    chex.assert_shape(data.y, (len(data.x),), custom_message="y needs one value for each point")
    if data.noise.ndim:
        chex.assert_equal_shape(data[1:], custom_message="noise must be one number or (N,)")
    dtype = jnp.result_type(x, y, noise, *jax.tree.leaves(kernel), float)
    return _Data(*(a.astype(dtype) for a in data))


def _places(data: _Data, at: ArrayLike | None) -> Array:
    places = data.x if at is None else as_points(at).astype(data.x.dtype)
    chex.assert_equal_shape_suffix([places, data.x], 1, custom_message="at must be shaped as x is")
    return places


def _is_linear(kernel: Kernel, data: _Data, solver: Solver) -> bool:
    if solver not in get_args(Solver):
        raise ValueError(f"solver must be one of {get_args(Solver)}, not {solver!r}")
    states = kernel.states if data.x.shape[1] == 1 else None
    if solver == "kalman" and states is None:
        raise ValueError(
            "the kalman solver needs times, and sums and products of Constant, Cosine and Matern "
            "kernels whose smoothness is 0.5, 1.5, 2.5 and so on"
        )
    # A step takes about 30 n³ operations, against N²/3 for each row of a Cholesky factor.
    pays = states is not None and len(data.x) ** 2 > 100 * states**3
    return solver == "kalman" or (solver == "auto" and pays)


def _order(time: Array) -> Array:
    """Sorting takes longer than filtering, so times that are in order are left."""
    time, rows = jax.lax.stop_gradient(time), jnp.arange(len(time), dtype=jnp.int32)
    jumbled = in_any_member(jnp.any(time[1:] < time[:-1]))
    return jax.lax.cond(jumbled, lambda: jax.lax.sort((time, rows), num_keys=1)[1], lambda: rows)


def _in_time(
    kernel: Kernel, data: _Data, at: Array | None = None
) -> tuple[kalman.Model, Array, Array]:
    """The model and its observations at all the times, and where the last times are among them."""
    time, y, noise = data.x[:, 0], data.y, data.noise
    if at is not None:
        time, y = (
            jnp.concatenate([time, at[:, 0]]),
            jnp.pad(y, (0, len(at)), constant_values=jnp.nan),
        )
        noise = jnp.pad(noise, (0, len(at))) if noise.ndim else noise
    order = _order(time)
    F, Q, P, h = kernel.system(jnp.diff(time[order]))
    R = (noise[order] if noise.ndim else noise)[..., None, None]
    rows = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
    model = kalman.Model(jnp.zeros_like(h), P, F, Q, h[None], R)
    return model, y[order, None], rows if at is None else rows[len(data.x) :]


def _factored(kernel: Kernel, data: _Data) -> tuple[Array, Array, Array]:
    """The Cholesky factor, the whitened data and their log-likelihood. A missing value stands alone."""
    seen = ~jnp.isnan(data.y)
    x = jnp.where(seen[:, None], data.x, 0)
    cov = jnp.where(small.outer(seen, seen), kernel(x), 0) + jnp.diag(
        jnp.where(seen, data.noise, 1)
    )
    lower = jax.lax.linalg.cholesky(cov, symmetrize_input=True)
    white = solve_triangular(lower, jnp.where(seen, data.y, 0), lower=True)
    constants = jnp.log(jnp.diagonal(lower)) + seen.astype(white.dtype) * jnp.log(2 * jnp.pi) / 2
    return lower, white, -jnp.sum(white * white / 2 + constants)


def _dense(kernel: Kernel, data: _Data, at: Array, *, full: bool) -> Conditioned:
    lower, white, total = _factored(kernel, data)
    seen = ~jnp.isnan(data.y)[:, None]
    cross = jnp.where(seen, kernel(jnp.where(seen, data.x, 0), at), 0)
    cross = solve_triangular(lower, cross, lower=True)
    variance = jax.vmap(kernel.between)(at, at) - jnp.sum(cross * cross, axis=0)
    cov = kernel(at) - cross.T @ cross if full else None
    return Conditioned(white @ cross, jnp.maximum(variance, 0), total, cov)


@partial(jax.jit, static_argnames="solver")
@small.full_precision
def log_likelihood(
    kernel: Kernel, x: ArrayLike, y: ArrayLike, noise: ArrayLike = 0.0, *, solver: Solver = "auto"
) -> Array:
    """log p(y). No jitter is added, so by the dense solver a singular covariance gives NaN."""
    data = _checked(kernel, x, y, noise)
    if _is_linear(kernel, data, solver):
        return kalman.log_likelihood(*_in_time(kernel, data)[:2])
    return _factored(kernel, data)[2]


@partial(jax.jit, static_argnames=("full", "solver"))
@small.full_precision
def condition(
    kernel: Kernel,
    x: ArrayLike,
    y: ArrayLike,
    noise: ArrayLike = 0.0,
    at: ArrayLike | None = None,
    *,
    full: bool = False,
    solver: Solver = "auto",
) -> Conditioned:
    """The process given the data, at the points `at` or else at `x`.

    `full` also gives their covariance matrix, which takes the dense solver.
    """
    data = _checked(kernel, x, y, noise)
    places = _places(data, at)
    if full and solver == "kalman":
        raise ValueError("only the dense solver gives the full covariance")
    if not _is_linear(kernel, data, solver) or full:
        return _dense(kernel, data, places, full=full)
    model, y, rows = _in_time(kernel, data, None if at is None else places)
    (mean, cov, total), h = kalman.smooth(model, y), model.H[0]
    return Conditioned((mean @ h)[rows], jnp.maximum(cov @ h @ h, 0)[rows], total)


@partial(jax.jit, static_argnames="solver")
@small.full_precision
def sample(
    key: Array,
    kernel: Kernel,
    x: ArrayLike,
    y: ArrayLike | None = None,
    noise: ArrayLike = 0.0,
    at: ArrayLike | None = None,
    *,
    solver: Solver = "auto",
) -> Array:
    """One draw of the process, (M,), at the points `at` or else at `x`. Without `y` it is the prior's."""
    x = as_points(x)
    data = _checked(kernel, x, jnp.full(len(x), jnp.nan, x.dtype) if y is None else y, noise)
    places = _places(data, at)
    if _is_linear(kernel, data, solver):
        model, y, rows = _in_time(kernel, data, None if at is None else places)
        return (kalman.sample(key, model, y) @ model.H[0])[rows]
    mean, _, _, cov = _dense(kernel, data, places, full=True)
    # A smooth process at close points is singular, which would stop a Cholesky factorisation.
    values, vectors = jnp.linalg.eigh(cov)
    normals = jax.random.normal(key, mean.shape, mean.dtype)
    return mean + vectors @ (small.root(values) * normals)
