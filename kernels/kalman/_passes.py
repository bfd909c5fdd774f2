"""The filter, smoother, likelihood and sampler."""

from functools import partial
from typing import get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._meshes import on_any_mesh, vary_alike
from . import _diffuse, _engine
from ._diagonal import in_groups
from ._form import Method
from ._forward import Explained, Marginal
from ._model import Gaussian, Model, Posterior, checked
from ._series import Series, from_model


def prepare(model: Model, y: ArrayLike, method: Method) -> tuple[Gaussian, Series, slice]:
    """What the engine takes, and which of its rows close each time."""
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, not {method!r}")
    model, y, groups = in_groups(*checked(model, y))
    start, series = vary_alike(from_model(model, y[:, :, None]))
    return start, series, slice(groups - 1, None, groups)


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def log_likelihood(model: Model, y: ArrayLike, *, method: Method = "auto") -> Array:
    """log p(y), a scalar.

    A noise-free observation of something already known adds nothing if it agrees, and gives
    -inf if it does not. A covariance that is plainly indefinite gives NaN; see `is_valid`.
    """
    start, series, _ = prepare(model, y, method)
    return _engine.log_likelihood(start, series, method)


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def filter(model: Model, y: ArrayLike, *, method: Method = "auto") -> Posterior:
    """The state at each time given the observations up to it (Liu 2017, Section 3.3).

    From a diffuse start, a state's variance is infinite until the data determine it.
    """
    start, series, rows = prepare(model, y, method)
    if model.diffuse is None:
        total, (mean, cov) = _engine.filter(start, series, method, Marginal)
        return Posterior(mean[rows, :, 0], cov[rows], total)
    total, (mean, cov, evidence) = _engine.filter(start, series, method, Explained)
    starts = jax.vmap(_diffuse.solve)(jnp.cumsum(evidence.gram, axis=0)[rows])
    state = jax.vmap(_diffuse.integrate)(Gaussian(mean[rows], cov[rows]), starts)
    return Posterior(state.mean[..., 0], state.cov, total)


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def smooth(model: Model, y: ArrayLike, *, method: Method = "auto") -> Posterior:
    """The state at each time given all observations (Liu 2017, Section 3.3)."""
    start, series, rows = prepare(model, y, method)
    state, total = _engine.smooth(start, series, method)
    return Posterior(state.mean[rows, :, 0], state.cov[rows], total)


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def sample(key: Array, model: Model, y: ArrayLike, *, method: Method = "auto") -> Array:
    """One path of the state, (T, n), drawn from its joint posterior.

    `vmap` over keys draws many paths and filters only once. The draw is NaN if the data leave
    a diffuse direction undetermined.
    """
    start, series, rows = prepare(model, y, method)
    (n, k), dtype = start.mean.shape, start.mean.dtype
    path_key, start_key = jax.random.split(key)
    times = len(series.y) // rows.step
    normals = jnp.repeat(jax.random.normal(path_key, (times, n, 1), dtype), rows.step, axis=0)
    start_normals = jax.random.normal(start_key, (k - 1,), dtype)
    return _engine.sample(start, series, normals, start_normals, method)[rows]
