"""The dynamic model's sampler. All sites move at once, and no loop runs over rows or sites."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr

from ...inference import normals, pick, quick_keys
from ...inference.mcmc import Gibbs
from ...kernels import full_precision
from ._model import Data, Prior
from ._processes import COMPONENTS, MEMBERS, MULTIPLES, ODDS, UNSEEN, with_last

_STEP = 0.9  # of the Langevin proposal. Its metric bounds the information, so it needs no tuning.


class Series(NamedTuple):
    """Of each site's own part, or of each factor."""

    logs: Array  # (S, C) log θ
    tail: Array  # (S,) its place in `TAILS`
    odd: Array  # (S, W) each row's place in `MULTIPLES`
    state: Array  # (S, D) each process in the last row
    shocks: Array  # (S, W) the noise, over the sd of an ordinary row's


class Params(NamedTuple):
    sites: Series
    factors: Series
    curves: Array  # (M, W) x
    loadings: Array  # (N, M)


class _Point(NamedTuple):
    """Values of log θ, with the processes and the noise integrated out."""

    logs: Array
    density: Array
    aim: Array  # where a Langevin step from here is centred
    metric: Array
    precision: Array  # (S, W, W)


@dataclass(frozen=True)
class DynamicGibbs(Gibbs[Data, Params]):
    """A NumPyro kernel: `MCMC(DynamicGibbs(), ...).run(key, data)`.

    The variances, factors and loadings are drawn with the sites' own parts integrated out. A sweep
    renews the first factor and one of the others, so its work does not grow with their number.
    """

    side_by_side = True

    def start(self, key: Array, data: Data, chain: Array | int = 0) -> Params:
        """Variances are drawn from their priors."""
        (length, size), like = data.pattern.shape, jnp.asarray(data.y)
        noises = normals(
            quick_keys(key, 1)[0], like, data.sites.mean.shape, data.factors.mean.shape
        )

        def first(prior: Prior, noise: Array) -> Series:
            zeros = partial(jnp.zeros, dtype=like.dtype)
            tail, odd = jnp.zeros(len(noise), jnp.int8), jnp.zeros((len(noise), length), jnp.int8)
            return Series(
                prior.mean + prior.sd * noise,
                tail,
                odd,
                zeros((len(noise), size)),
                zeros(odd.shape),
            )

        factors = first(data.factors, noises[1])
        return Params(
            first(data.sites, noises[0]), factors, factors.shocks, jnp.asarray(data.loadings)
        )

    @full_precision
    def sweep(self, key: Array, params: Params, data: Data, adapt: Array) -> Params:
        data = jax.tree.map(jnp.asarray, data)
        number, keys = len(params.curves), quick_keys(key, 5)
        own = data.y - params.loadings @ params.curves
        logs, precision = _variances(
            keys[0], params.sites, data.sites, own, data.noise, data, adapt
        )

        (chance,) = normals(keys[1], own, (1,))
        other = 1 + pick(chance, jnp.ones((1, max(number - 1, 1)), own.dtype)).astype(jnp.int32)
        turns = jnp.concatenate([0 * other, other])[:number], keys[2:4][:number]
        params, _ = jax.lax.scan(
            lambda p, turn: (_factor(p, *turn, precision, data, adapt), None), params, turns
        )

        own = data.y - params.loadings @ params.curves
        for_counts, *rest = normals(keys[4], own, own.shape, *_chances(data, len(own)))
        sites, _ = _paths(
            rest,
            params.sites._replace(logs=logs),
            data.sites,
            own - jnp.sqrt(data.noise) * for_counts,
            precision,
            data.noise < UNSEEN,
            data,
        )
        return params._replace(sites=sites)

    def keep(self, params: Params, data: Data) -> dict[str, Array]:
        kept = {"loadings": params.loadings, "shocks": params.factors.shocks[0]}
        for prefix, series in (("", params.sites), ("factor_", params.factors)):
            named = {"log_variances": series.logs, "tail": series.tail, "state": series.state}
            kept |= {prefix + name: value for name, value in named.items()}
        return kept

    def summarise(self, params: Params, data: Data) -> dict[str, Array]:
        places = jnp.concatenate([params.sites.odd, params.factors.odd])
        return {"log_multiples": jnp.asarray(np.log(MULTIPLES), params.curves.dtype)[places]}


def _each(function: Callable[[Any], Any], inputs: Any) -> Any:
    """In turn on a CPU, whose cache holds one matrix and whose batched LAPACK can deadlock."""
    return jax.lax.platform_dependent(
        inputs, cpu=partial(jax.lax.map, function), default=jax.vmap(function)
    )


def _inverse_root(matrix: Array) -> Array:
    lower = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(lower, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """With numbers whose product is the square root of its determinant."""
    root = _inverse_root(matrix)
    return root.T @ root, jnp.diagonal(root)


def _noise_variance(series: Series, prior: Prior) -> Array:
    """(S, W) over θ_noise."""
    return prior.spread[None] * jnp.asarray(MULTIPLES, prior.spread.dtype)[series.odd]


def _variances(
    key: Array, series: Series, prior: Prior, y: Array, error: Array, data: Data, adapt: Array
) -> tuple[Array, Array]:
    """A Langevin step on log θ, and the precision of (S, W) `y` after it.

    `error` is the covariance of the errors in `y`: (S, W) if it is diagonal, or else (S, W, W).
    """
    relative, unit = _noise_variance(series, prior), jnp.eye(y.shape[1], dtype=y.dtype)[None]
    kernels, nugget = data.kernels.reshape(len(data.kernels), -1), 30 * jnp.finfo(y.dtype).eps
    error = error if error.ndim == 3 else unit * error[:, None]

    def point(logs: Array) -> _Point:
        theta, gap = jnp.exp(logs), (logs - prior.mean) / prior.sd
        white = theta[:, :1] * relative
        diagonal = white + nugget * theta[:, 1:-2].sum(axis=1, keepdims=True)
        covariance = (
            (theta[:, 1:] @ kernels).reshape(error.shape) + error + unit * diagonal[:, None]
        )
        precision, pivots = _each(_inverse, covariance)
        weighted = jnp.sum(precision * y[:, None], axis=2)
        density = jnp.sum(jnp.log(pivots) - y * weighted / 2, axis=1)
        squares = jnp.sum(jnp.tensordot(weighted, data.kernels, (1, 1)) * weighted[:, None], axis=2)
        traces = precision.reshape(len(y), -1) @ kernels.T
        own = jnp.diagonal(precision, 0, 1, 2)
        found = jnp.c_[jnp.sum(white * weighted**2, axis=1), theta[:, 1:] * squares]
        due = jnp.c_[jnp.sum(white * own, axis=1), theta[:, 1:] * traces]
        # Half of `due` is a row's sum in the Fisher information, all of whose entries are positive.
        metric = (jnp.abs(due) / 2 + prior.sd**-2) / _STEP
        move = jnp.clip(((found - due) / 2 - gap / prior.sd) / metric / 2, -1, 1)
        return _Point(logs, density - jnp.sum(gap**2, axis=1) / 2, logs + move, metric, precision)

    def proposing(origin: _Point, target: _Point) -> Array:
        return (
            jnp.sum(
                jnp.log(origin.metric) - origin.metric * (target.logs - origin.aim) ** 2, axis=1
            )
            / 2
        )

    noise, coin = normals(key, y, series.logs.shape, (len(y),))
    here = point(series.logs)
    there = point(here.aim + noise / jnp.sqrt(here.metric))
    gain = there.density - here.density
    # From far off a step is refused, since the way back is so unlikely; the warm-up takes it.
    accepted = (adapt & (gain > len(COMPONENTS))) | (
        jnp.log(ndtr(coin)) < gain + proposing(there, here) - proposing(here, there)
    )
    return (
        jnp.where(accepted[:, None], there.logs, here.logs),
        jnp.where(accepted[:, None, None], there.precision, here.precision),
    )


def _chances(data: Data, number: int) -> list[tuple[int, ...]]:
    length, size = data.pattern.shape
    return [(size, length, number), (number, length), (number, length + 1)]


def _paths(
    chances: list[Array],
    series: Series,
    prior: Prior,
    y: Array,
    precision: Array,
    seen: Array,
    data: Data,
) -> tuple[Series, Array]:
    """The last state and the noise, by Matheron's rule, and then the tail and the odd rows.

    `y` is the data less a draw of their errors. The (S, W) weights of the correction come back too.
    """
    for_steps, for_noise, for_odd = chances
    theta = jnp.exp(series.logs)
    white = theta[:, :1] * _noise_variance(series, prior)
    paths = (data.roots @ for_steps) * jnp.sqrt(theta[:, MEMBERS]).T[:, None]
    noise = jnp.sqrt(white) * for_noise
    simulated = jnp.sum(data.pattern.T[..., None] * paths, axis=0).T + noise
    weighted = jnp.sum(precision * (y - simulated)[:, None], axis=2)
    state = paths[:, -1].T + theta[:, MEMBERS] * (weighted @ with_last(data.pattern, data.memory))
    shocks = (noise + white * weighted) / jnp.sqrt(theta[:, :1] * prior.spread[None])

    multiples, odds = jnp.asarray(MULTIPLES, y.dtype)[None, None], jnp.asarray(ODDS, y.dtype)
    misfit = shocks[..., None] ** 2 / multiples + jnp.log(multiples)
    likelihood = jax.nn.softmax(jnp.where(seen[..., None], -misfit / 2, 0), axis=2)
    evidence = jnp.log(likelihood @ odds.T + jnp.finfo(y.dtype).tiny).sum(axis=1)
    tail = pick(for_odd[:, 0], jax.nn.softmax(evidence, axis=1))
    odd = pick(for_odd[:, 1:], likelihood * odds[tail][:, None])
    return Series(series.logs, tail, odd, state, shocks), weighted


def _factor(
    params: Params, m: Array, key: Array, precision: Array, data: Data, adapt: Array
) -> Params:
    """Factor m and its loadings, given the (N, W, W) `precision` of the sites' own parts."""
    column, length = params.loadings[:, m], data.y.shape[1]
    rest = data.y - params.loadings @ params.curves + column[:, None] * params.curves[m][None]
    weighted_rest = jnp.sum(precision * rest[:, None], axis=2)
    # Together the sites observe the factor, with errors of this covariance.
    root = _inverse_root(jnp.tensordot(column**2, precision, 1))
    error = root.T @ root
    observed = (error @ (column @ weighted_rest))[None]

    series = jax.tree.map(lambda a: a[m][None], params.factors)
    prior = Prior(data.factors.mean[m][None], data.factors.sd[m][None], data.factors.spread)
    for_variances, for_paths = jax.random.split(key)
    logs, own_precision = _variances(
        for_variances, series, prior, observed, error[None], data, adapt
    )
    for_error, for_loadings, *chances = normals(
        for_paths, rest, (1, length), column.shape, *_chances(data, 1)
    )
    observed -= for_error @ root
    everywhere = jnp.ones((1, length), bool)
    series, weighted = _paths(
        chances, series._replace(logs=logs), prior, observed, own_precision, everywhere, data
    )
    curve = (observed - weighted @ error)[0]

    prior_precision = data.loading_sd[:, m] ** -2
    variance = 1 / (
        precision.reshape(len(column), -1) @ jnp.outer(curve, curve).ravel() + prior_precision
    )
    mean = variance * (weighted_rest @ curve + prior_precision * data.loadings[:, m])
    return params._replace(
        factors=jax.tree.map(lambda every, one: every.at[m].set(one[0]), params.factors, series),
        curves=params.curves.at[m].set(curve),
        loadings=params.loadings.at[:, m].set(mean + jnp.sqrt(variance) * for_loadings),
    )
