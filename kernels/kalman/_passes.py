"""The filter, smoother, likelihood and sampler, over either time loop."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .. import _loop
from .. import _small as small
from . import _diffuse, _parallel, _sequential
from ._model import Model, Posterior, checked
from ._sequential import Keep, Series
from ._steps import BackInputs, Evidence, Filtered, Gaussian, Inputs

Method = Literal["auto", "sequential", "parallel"]

# Below this length the three passes of the parallel form save few steps.
_PARALLEL_FROM = 256


def _in_parallel(method: Method, steps: int) -> bool:
    if method not in ("auto", "sequential", "parallel"):
        raise ValueError(f"method must be 'auto', 'sequential' or 'parallel', not {method!r}")
    if method == "auto":
        return steps >= _PARALLEL_FROM and not _loop.on_cpu()
    return method == "parallel"


def _sort(value: Array | None, rank: int) -> tuple[Array | None, Array | None]:
    """A field as (varying, constant)."""
    return (None, value) if value is None or value.ndim == rank else (value, None)


def _forward(model: Model, y: Array, method: Method, keep: Keep) -> tuple[Evidence, Filtered]:
    mean, cov = model.m0[:, None], small.symmetric(model.P0)
    if model.diffuse is not None:
        # A flat prior plus a Gaussian is still flat, and the added variance lets a noise-free
        # observation of a diffuse state have a proper innovation.
        mean = jnp.concatenate([mean, model.diffuse], axis=1)
        cov = cov + small.matmul(model.diffuse, model.diffuse.T)
    matrices = (_sort(a, 2) for a in (model.H, model.R, model.F, model.Q))
    varying, constant = zip((y, None), *matrices, _sort(model.c, 1), _sort(model.d, 1), strict=True)
    init, series = Gaussian(mean, cov), Series(Inputs(*varying), constant)
    if _in_parallel(method, len(y)):
        return _parallel.forward(init, series, keep)
    _, evidence, steps = _sequential.forward(init, series, keep, size=max(*mean.shape, y.shape[1]))
    return evidence, steps


def _backward(
    model: Model, state: Gaussian, correction: Array, noise: Array | None, method: Method
) -> Gaussian:
    (steps, n, k), dtype = correction.shape, correction.dtype
    follows = jnp.ones(steps - 1, dtype)
    fields = (state, None), (correction, None), _sort(model.F, 2), _sort(model.Q, 2)
    varying, constant = zip(*fields, (follows, None), (noise, None), strict=True)
    init = Gaussian(jnp.zeros((n, k), dtype), jnp.zeros((n, n), dtype))
    series = Series(BackInputs(*varying), constant)
    if _in_parallel(method, steps):
        return _parallel.backward(init, series)
    return _sequential.backward(init, series, size=max(n, k))[1]


@partial(jax.jit, static_argnames="method")
def log_likelihood(model: Model, y: ArrayLike, *, method: Method = "auto") -> Array:
    """log p(y), a scalar.

    A noise-free observation of something already known adds nothing if it agrees, and gives
    -inf if it does not. An observation variance below zero gives NaN.
    """
    return _diffuse.log_likelihood(_forward(*checked(model, y), method, "nothing")[0])


@partial(jax.jit, static_argnames="method")
def filter(model: Model, y: ArrayLike, *, method: Method = "auto") -> Posterior:
    """The state at each time given the observations up to it (Liu 2017, Section 3.3).

    From a diffuse start, a state's variance is infinite until the data determine it.
    """
    model, y = checked(model, y)
    keep: Keep = "states" if model.diffuse is None else "everything"
    evidence, filtered = _forward(model, y, method, keep)
    mean, cov = filtered.state.mean[..., 0], filtered.state.cov
    if model.diffuse is not None:
        starts = jax.vmap(_diffuse.solve)(jnp.cumsum(filtered.evidence.gram, axis=0))
        mean, cov = jax.vmap(_diffuse.integrate)(filtered.state, starts)
    return Posterior(mean, cov, _diffuse.log_likelihood(evidence))


@partial(jax.jit, static_argnames="method")
def smooth(model: Model, y: ArrayLike, *, method: Method = "auto") -> Posterior:
    """The state at each time given all observations (Liu 2017, Section 3.3)."""
    model, y = checked(model, y)
    evidence, filtered = _forward(model, y, method, "states")
    state = _backward(model, filtered.state, filtered.correction, None, method)
    mean, cov = state.mean[..., 0], state.cov
    if model.diffuse is not None:
        mean, cov = jax.vmap(_diffuse.integrate, (0, None))(state, _diffuse.solve(evidence.gram))
    return Posterior(mean, cov, _diffuse.log_likelihood(evidence))


@partial(jax.jit, static_argnames="method")
def sample(key: Array, model: Model, y: ArrayLike, *, method: Method = "auto") -> Array:
    """One path of the state, (T, n), drawn from its joint posterior.

    `vmap` over keys draws many paths and filters only once. The draw is NaN if the data leave
    a diffuse direction undetermined.
    """
    model, y = checked(model, y)
    evidence, filtered = _forward(model, y, method, "states")
    path_key, start_key = jax.random.split(key)
    mean, correction = filtered.state.mean, filtered.correction
    if model.diffuse is not None:
        start = _diffuse.solve(evidence.gram)
        z = jax.random.normal(start_key, start.mean.shape, y.dtype)
        delta = start.mean + small.matvec(start.axes, z / jnp.sqrt(start.precision))
        weights = jnp.concatenate([jnp.ones(1, y.dtype), delta])[None, None, :]
        mean, correction = (jnp.sum(a * weights, -1, keepdims=True) for a in (mean, correction))
    noise = jax.random.normal(path_key, mean.shape, y.dtype)
    state = Gaussian(mean, filtered.state.cov)
    return _backward(model, state, correction, noise, method).mean[..., 0]
