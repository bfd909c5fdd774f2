"""The conditionally heterogeneous Brownian bridge with given knots (Liu 2017, Chapter 5).

At the knots, a path is a Brownian bridge with variance rate σ²₀. Between two knots it is a
bridge with a rate of its own. `time` and `path` are (N,), observed without error, and the ends
are fixed. `knots` is (K+1,) increasing row numbers from 0 to N-1. `variances` is (K+1,): σ²₀,
then each period's. Comparisons are with the plain bridge; subtract two to compare sets of knots.

There is no automatic choice of knots. Every criterion here grows without bound as one period's
variance estimate nears zero, which is likeliest in a period of two or three points, so a search
returns adjacent knots (5.2.2). Take knots from outside the path, such as a dive record.
"""

from typing import Literal, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy


class _Sums(NamedTuple):
    """For the knots and each period: free points, and the quadratic form at unit variance."""

    counts: Array
    squares: Array


def _sums(time: Array, path: Array, knots: Array) -> _Sums:
    chex.assert_equal_shape([time, path])
    chex.assert_rank([time, knots], 1)
    knots, periods = jnp.asarray(knots), len(knots) - 1
    period = jnp.searchsorted(knots, jnp.arange(1, len(time))) - 1
    dt, span = jnp.diff(time), jnp.diff(time[knots])
    trend = jnp.diff(path[knots]) / span
    within = jax.ops.segment_sum((jnp.diff(path) - trend[period] * dt) ** 2 / dt, period, periods)
    overall = (path[-1] - path[0]) / (time[-1] - time[0])
    between = jnp.sum((trend - overall) ** 2 * span)
    counts = jnp.append(periods, jnp.diff(knots)) - 1
    return _Sums(counts.astype(dt.dtype), jnp.append(between, within))


def _pooled(sums: _Sums) -> _Sums:
    return _Sums(sums.counts.sum(keepdims=True), sums.squares.sum(keepdims=True))


def simulate(key: Array, time: Array, knots: Array, variances: Array) -> Array:
    """One path from zero to zero, by (5.3) and (5.4)."""
    chex.assert_equal_shape([knots, variances])
    knots, variances = jnp.asarray(knots), jnp.asarray(variances)
    period = jnp.searchsorted(knots, jnp.arange(1, len(time))) - 1

    def walk(key: Array, t: Array, rates: Array) -> Array:
        steps = jax.random.normal(key, (len(t) - 1,), t.dtype) * jnp.sqrt(rates * jnp.diff(t))
        return jnp.pad(jnp.cumsum(steps), (1, 0))

    coarse_key, fine_key = jax.random.split(key)
    at = time[knots]
    coarse, fine = walk(coarse_key, at, variances[0]), walk(fine_key, time, variances[1:][period])
    coarse = coarse - coarse[-1] * (at - at[0]) / (at[-1] - at[0])
    return fine + jnp.interp(time, at, coarse - fine[knots])


def log_density(variances: Array, time: Array, path: Array, knots: Array) -> Array:
    """The log of (5.5). The determinants combine into the plain bridge's (B.1)."""
    counts, squares = _sums(time, path, knots)
    log_determinant = jnp.sum(jnp.log(jnp.diff(time))) - jnp.log(time[-1] - time[0])
    terms = jnp.where(counts > 0, counts * jnp.log(2 * jnp.pi * variances) + squares / variances, 0)
    return -(log_determinant + jnp.sum(terms)) / 2


def estimate(time: Array, path: Array, knots: Array) -> Array:
    """The maximum-likelihood variances (5.12); NaN for a part with no free point."""
    counts, squares = _sums(time, path, knots)
    return jnp.where(counts > 0, squares / jnp.maximum(counts, 1), jnp.nan)


def posterior(
    time: Array, path: Array, knots: Array, prior: tuple[float, float] = (0, 0)
) -> tuple[Array, Array]:
    """Each variance's inverse-gamma shape and scale, from those of a common prior."""
    counts, squares = _sums(time, path, knots)
    return prior[0] + counts / 2, prior[1] + squares / 2


def _ratios(time: Array, path: Array, knots: Array) -> tuple[Array, Array]:
    counts, squares = _sums(time, path, knots)
    own = jnp.where(counts > 0, squares, 1) / jnp.maximum(counts, 1)
    return counts, jnp.where(counts > 0, squares.sum() / counts.sum() / own, 1)


def likelihood_ratio(time: Array, path: Array, knots: Array) -> Array:
    """D of (5.15). With no heterogeneity and long periods it is about χ² with K degrees."""
    return jnp.sum(xlogy(*_ratios(time, path, knots)))


def kl_divergence(time: Array, path: Array, knots: Array) -> Array:
    """(5.7), from the fitted plain bridge to the fitted CHBB, with the ½ that B.3 omits."""
    counts, ratios = _ratios(time, path, knots)
    return jnp.sum(counts * (ratios - jnp.log(ratios) - 1)) / 2


def _log_marginal(sums: _Sums, shape: Array | float, scale: Array | float) -> Array:
    """Under an inverse-gamma prior on each variance, less what all the models share."""
    some, after = sums.counts > 0, shape + sums.counts / 2
    before = shape * jnp.log(scale) - gammaln(shape)
    return jnp.sum(
        jnp.where(some, before + gammaln(after) - after * jnp.log(scale + sums.squares / 2), 0)
    )


def log_bayes_factor(
    time: Array,
    path: Array,
    knots: Array,
    *,
    kind: Literal["original", "intrinsic", "fractional"] = "fractional",
    prior: tuple[float, float] | None = None,
    fraction: float | None = None,
) -> Array:
    """The log Bayes factor of the CHBB against the plain bridge (5.2.1).

    Args:
        time: (N,).
        path: (N,).
        knots: (K+1,).
        kind: "original" needs a `prior`. "intrinsic" takes the posterior of σ²₀ given the knots
            as the prior of the rest, and so needs an interior knot. "fractional" is O'Hagan's.
        prior: The shape and scale of an inverse-gamma prior on every variance.
        fraction: The share of the likelihood that forms the prior; by default (K+1)/(N-1).
    """
    sums = _sums(time, path, knots)
    if kind == "original":
        if prior is None:
            raise ValueError("the original Bayes factor needs a proper prior: (shape, scale)")
        return _log_marginal(sums, *prior) - _log_marginal(_pooled(sums), *prior)
    if kind == "intrinsic":
        if len(knots) < 3:
            raise ValueError("the intrinsic Bayes factor needs an interior knot")
        rest, learned = (
            _Sums(sums.counts[1:], sums.squares[1:]),
            (sums.counts[0] / 2, sums.squares[0] / 2),
        )
        return _log_marginal(rest, *learned) - _log_marginal(_pooled(rest), *learned)
    if kind != "fractional":
        raise ValueError(f"kind must be 'original', 'intrinsic' or 'fractional', not {kind!r}")
    b = len(knots) / (len(time) - 1) if fraction is None else fraction

    def fractional(s: _Sums) -> Array:
        rest = _Sums((1 - b) * s.counts, (1 - b) * s.squares)
        return _log_marginal(rest, b * s.counts / 2, b * s.squares / 2)

    return fractional(sums) - fractional(_pooled(sums))
