"""The filter's equations on covariances, which define the engine's derivatives.

A factor is no smooth function of a singular covariance, so differentiating the factored filter
would lose directions such as that of a variance which starts at zero. These equations are smooth
there, and JAX differentiates them in either mode and to any order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _loop
from .. import _small as small
from . import _diffuse, _series
from ._backward import before_transition, before_update
from ._forward import Explained, Kept, Marginal, Weighed, accumulate
from ._model import Gaussian
from ._series import Evidence, Gains, Innovation, Observation, Series, Transition


def predict(state: Gaussian, step: Transition) -> Gaussian:
    mean = small.matmul(step.F, state.mean) + small.widen(step.offset, state.mean.shape[1])
    return Gaussian(mean, small.symmetric(small.sandwich(step.F, state.cov) + step.Q))


def update(state: Gaussian, observed: Observation) -> tuple[Gaussian, Evidence, Gains]:
    (mean, cov), H, R = state, observed.H, observed.R
    before, cross = small.diagonal(cov), small.matmul(cov, H.T)
    exact = observed.seen & (small.eliminate(R, amplified=True)[1] == 0)
    size = jnp.where(exact, small.matvec(H * H, before) + small.diagonal(R), 0)
    spread = small.symmetric(small.matmul(H, cross)) + R
    _, variances, whiten = small.eliminate(spread, scale=8 * size, amplified=True)
    innovation = small.matmul(
        whiten, small.widen(observed.data, mean.shape[1]) - small.matmul(H, mean)
    )
    weighted = whiten.T * small.reciprocal(variances)[None, :]
    precision = small.matmul(weighted, whiten)
    gain = small.matmul(small.matmul(cross, whiten.T), weighted.T)

    # Joseph's form, in products of rank p: it survives a prior far wider than the noise.
    cov = cov - small.matmul(gain, cross.T)
    cov = cov - small.matmul(small.matmul(cov, H.T), gain.T)
    # What a noise-free observation leaves of a variance it pins down is rounding error, which a
    # later one would mistake for information. Its derivative is real, and stays.
    free = ~jnp.any(exact) | (small.diagonal(cov) > small.roundoff(cov) * before)
    cov = cov - jax.lax.stop_gradient(jnp.where(small.outer(free, free), 0, cov))
    cov = small.symmetric(cov + small.sandwich(gain, R))

    floor = small.roundoff(cov) ** 2 * size
    conflicts = exact & (variances == 0) & _series.contradicted(observed, mean, innovation, floor)
    by_data = small.matmul(weighted, innovation)
    mean = mean + small.matmul(
        small.matmul(cross, whiten.T), innovation * small.reciprocal(variances)[:, None]
    )
    return (
        Gaussian(mean, cov),
        Innovation(innovation, variances, observed.seen, conflicts).evidence,
        Gains(gain, precision, by_data),
    )


def _scan(
    step: Callable, start: Gaussian, series: Series, carry: object, extra: object, reverse: bool
) -> tuple:
    """Scan `step(carry, row, extra)` over rows that hold the transition *out of* each time."""
    moving = [name for name in Series._fields if _series.varies(series, name)]
    varying = {name: getattr(series, name) for name in moving}
    constant = {name: a for name, a in series._asdict().items() if name not in moving}

    def one(constant: dict, carry: object, x: tuple) -> tuple:
        return step(carry, Series(**constant, **x[0]), x[1])

    size = max(*start.mean.shape, series.y.shape[1])
    return _loop.scan(one, constant, carry, (varying, extra), size=size, reverse=reverse)


def forward(start: Gaussian, series: Series, keep: type[Kept] | None) -> tuple[Evidence, Kept]:
    def step(carry: tuple, one: Series, _: None) -> tuple[tuple, tuple | None]:
        predicted, total, lost = carry
        state, term, gains = update(predicted, _series.observation(one))
        options: dict = {
            Marginal: Marginal(*state),
            Explained: Explained(*state, term),
            Weighed: Weighed(*state, gains),
        }
        kept = options.get(keep)
        return (predict(state, _series.transition(one)), *accumulate(total, lost, term)), kept

    zero = _series.no_evidence(start.mean)
    carry = start, zero, None if start.mean.dtype == jnp.float64 else zero
    (_, total, _), kept = _scan(step, start, series, carry, None, reverse=False)
    return total, kept


def log_likelihood(start: Gaussian, series: Series) -> Array:
    return _diffuse.log_likelihood(forward(start, series, None)[0], series.y.shape[2])


class _Regression(NamedTuple):
    """A filtered state given the next one, as in the Rauch-Tung-Striebel smoother."""

    predicted: Gaussian
    gain: Array
    noise: Array
    regular: Array  # whether the predicted covariance could be inverted


def _regress(state: Gaussian, one: Series, follows: Array) -> _Regression:
    step = _series.transition(one)
    predicted = predict(state, step)
    _, pivots, whiten = small.eliminate(predicted.cov, amplified=True)
    cross = follows * small.matmul(small.matmul(state.cov, step.F.T), whiten.T)
    gain = small.matmul(cross * small.reciprocal(jnp.maximum(pivots, 0))[None, :], whiten)
    rest = jnp.eye(len(gain), dtype=gain.dtype) - small.matmul(gain, step.F)
    noise = small.symmetric(small.sandwich(rest, state.cov) + small.sandwich(gain, step.Q))
    return _Regression(predicted, gain, noise, jnp.all(pivots > 0))


def smooth(start: Gaussian, series: Series) -> tuple[Gaussian, Array]:
    def step(carry: tuple, one: Series, extra: tuple[Weighed, Array]) -> tuple[tuple, Gaussian]:
        (adjoint, next_cov), (now, follows) = carry, extra
        adjoint = before_transition(adjoint, one.F)
        mean = now.mean + small.matmul(now.cov, adjoint.mean)
        cov = small.symmetric(now.cov - small.sandwich(now.cov, adjoint.cov))
        # That difference cancels under a wide prior, where a sum of squares does not.
        back = _regress(Gaussian(now.mean, now.cov), one, follows)
        cancels = jnp.any(small.diagonal(cov) < small.diagonal(now.cov) / 100)
        cov = jnp.where(
            cancels & back.regular, back.noise + small.sandwich(back.gain, next_cov), cov
        )
        adjoint, _, _ = before_update(adjoint, _series.observation(one).H, now.gains)
        return (adjoint, cov), Gaussian(mean, cov)

    total, kept = forward(start, series, Weighed)
    zero, sets = jax.tree.map(jnp.zeros_like, start), series.y.shape[2]
    extra = kept, jnp.ones(len(series.y) - 1, series.y.dtype)
    _, states = _scan(step, start, series, (zero, zero.cov), extra, reverse=True)
    states = jax.vmap(_diffuse.integrate, (0, None))(states, _diffuse.solve(total.gram, sets))
    return states, _diffuse.log_likelihood(total, sets)


def sample(start: Gaussian, series: Series, normals: Array, start_normals: Array) -> Array:
    def step(
        later: Array, one: Series, extra: tuple[Gaussian, Array, Array]
    ) -> tuple[Array, Array]:
        state, follows, normal = extra
        back = _regress(state, one, follows)
        draw = state.mean + small.matmul(back.gain, later - back.predicted.mean)
        draw += small.matmul(small.square_root(back.noise, small.diagonal(state.cov)), normal)
        return draw, draw[:, 0]

    total, kept = forward(start, series, Marginal)
    weights = _diffuse.draw(_diffuse.solve(total.gram), start_normals)
    states = Gaussian(jax.vmap(small.matmul, (0, None))(kept.mean, weights), kept.cov)
    extra = states, jnp.ones(len(series.y) - 1, series.y.dtype), normals
    return _scan(step, start, series, jnp.zeros_like(normals[0]), extra, reverse=True)[1]
