"""The mathematics of one time step, apart from any loop.

A mean is an (n, k) matrix. Column 0 is the mean itself. The others are its derivatives with
respect to something held fixed, which is a diffuse start or the state at the start of a block:
they pass through the same gains but see no data and no offsets.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small


class Gaussian(NamedTuple):
    mean: Array  # (n, k)
    cov: Array  # (n, n)


class Inputs(NamedTuple):
    """The observation at one time, and the transition that follows it."""

    y: Array
    H: Array
    R: Array
    F: Array
    Q: Array
    c: Array | None
    d: Array | None


class Evidence(NamedTuple):
    """What observations add to the likelihood. It sums over time."""

    gram: Array  # (k, k) products of the standardised innovation columns
    normaliser: Array  # log of the Gaussian densities' constants
    conflicts: Array  # (k,) noise-free observations that differ from a value already known


class Filtered(NamedTuple):
    state: Gaussian
    correction: Array  # (n, k) filtered less predicted mean
    evidence: Evidence


def _decorrelate(inputs: Inputs) -> tuple[Array, Array, Array, Array]:
    """Rewrite an observation as p independent ones. Missing coordinates observe nothing."""
    seen, H, R = ~jnp.isnan(inputs.y), inputs.H, inputs.R
    y = inputs.y if inputs.d is None else inputs.y - inputs.d
    y, H = jnp.where(seen, y, 0), jnp.where(seen[:, None], H, 0)
    R = jnp.where(small.outer(seen, seen), small.symmetric(R), 0)
    if len(y) == 1:
        return y, H, R[0], seen
    _, variances, both = small.eliminate(R, jnp.concatenate([H, y[:, None]], axis=1))
    return both[:, -1], both[:, :-1], variances, seen


def _observe(state: Gaussian, y: Array, h: Array, r: Array, seen: Array) -> Filtered:
    """Condition on y ~ N(h·x, r)."""
    mean, cov = state
    tiny, before = small.roundoff(cov), small.diagonal(cov)
    terms = h[:, None] * mean
    innovation = jnp.where(jnp.arange(mean.shape[1]) == 0, y, 0) - jnp.sum(terms, axis=0)
    cross = small.matvec(cov, h)
    spread = jnp.sum(cross * h)
    exact = seen & (r == 0)
    determined = exact & (spread <= tiny * jnp.sum(h * h * before))
    skip = determined | ~seen
    variance = jnp.where(skip, 1, spread + r)
    gain = jnp.where(skip, 0, cross / variance)

    # Joseph's form, as two rank-one updates: it survives a prior far wider than the noise.
    cov = cov - small.outer(gain, cross)
    cov = cov - small.outer(small.matvec(cov, h), gain)
    # What a noise-free observation leaves of a variance it pins down is rounding error, which
    # a later one would mistake for information.
    free = ~exact | (small.diagonal(cov) > tiny * before)
    cov = jnp.where(small.outer(free, free), cov, 0) + r * small.outer(gain, gain)

    differs = jnp.abs(innovation) > tiny**0.5 * (jnp.sum(jnp.abs(terms), axis=0) + tiny)
    evidence = Evidence(
        gram=small.outer(innovation, jnp.where(skip, 0, innovation / variance)),
        normaliser=jnp.where(skip, 0, -jnp.log(2 * jnp.pi * jnp.where(r < 0, -1, variance)) / 2),
        conflicts=(determined & differs).astype(cov.dtype),
    )
    correction = small.outer(gain, innovation)
    return Filtered(Gaussian(mean + correction, cov), correction, evidence)


def predict(state: Gaussian, inputs: Inputs) -> Gaussian:
    mean = small.matmul(inputs.F, state.mean)
    if inputs.c is not None:
        mean = mean + jnp.where(jnp.arange(mean.shape[1])[None, :] == 0, inputs.c[:, None], 0)
    return Gaussian(mean, small.symmetric(small.sandwich(inputs.F, state.cov) + inputs.Q))


def forward(predicted: Gaussian, inputs: Inputs) -> tuple[Gaussian, Filtered]:
    """Condition on this time's observation, one coordinate at a time, and predict the next."""
    y, H, variances, seen = _decorrelate(inputs)
    state, *sums = _observe(predicted, y[0], H[0], variances[0], seen[0])
    for i in range(1, len(y)):
        state, *more = _observe(state, y[i], H[i], variances[i], seen[i])
        sums = jax.tree.map(jnp.add, sums, more)
    reported = Gaussian(state.mean, small.nonnegative(small.symmetric(state.cov)))
    return predict(state, inputs), Filtered._make([reported, *sums])


class BackInputs(NamedTuple):
    state: Gaussian  # filtered
    correction: Array
    F: Array
    Q: Array
    follows: Array  # 1, or 0 at the last time
    noise: Array | None  # (n, 1) standard normals, when sampling


def backward(later: Gaussian, inputs: BackInputs) -> tuple[Gaussian, Gaussian]:
    """One Rauch-Tung-Striebel step, or with `noise` one step of backward sampling.

    The carried mean is the smoothed less the predicted one. That difference is small, so it
    keeps its digits in float32 however far the state has wandered.
    """
    (mean, cov), correction, F, Q, follows, noise = inputs
    cross = follows * small.matmul(cov, F.T)
    gain = small.divide(cross, small.symmetric(small.matmul(F, cross) + Q))
    rest = jnp.eye(len(F), dtype=F.dtype) - small.matmul(gain, F)
    # A sum of semi-definite terms, where the textbook form takes a difference.
    spread = small.symmetric(small.sandwich(rest, cov) + small.sandwich(gain, Q + later.cov))
    shift = small.matmul(gain, later.mean)
    # A block run from an unknown start carries more columns than its inputs have.
    widen = partial(jnp.pad, pad_width=((0, 0), (0, shift.shape[1] - mean.shape[1])))
    if noise is not None:
        shift += widen(small.matmul(small.square_root(spread, small.diagonal(cov)), noise))
        spread = jnp.zeros_like(spread)
    smoothed = Gaussian(widen(mean) + shift, small.nonnegative(spread))
    return Gaussian(shift + widen(correction), spread), smoothed
