"""Updates of the loadings and their prior, and the moves that trade them against the factors.

The likelihood of site s's loadings b is exp(b·score[s] - bᵀ information[s] b / 2).
"""

import jax
import jax.numpy as jnp
from jax import Array

from ... import kernels
from ...kernels import draws
from ._model import PSI, Data, Spec, below_anchors, effect_range, neighbour_sum, whiten
from ._state import Params
from ._update_factors import pushes


def _times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None], axis=2)


def loadings(key: Array, params: Params, score: Array, information: Array, data: Data) -> Params:
    """All loadings at once, by solving a perturbed system with conjugate gradients.

    The prior's precision is sparse, so the cost is linear in the number of sites.
    """
    free, tau, psi = below_anchors(data), params.column_scale[None], params.psi
    unit = jnp.eye(free.shape[1], dtype=free.dtype)[None]
    fixed = jnp.eye(len(free), free.shape[1], dtype=free.dtype)

    def colour(values: Array) -> Array:  # (I - ψW) values / τ
        return (free * values - psi * data.inverse_degree * neighbour_sum(values, data)) / tau

    def apply(values: Array) -> Array:
        return colour(whiten(values, psi, data) / tau) + free * _times(information, free * values)

    first, second = jax.random.normal(key, (2, *free.shape), free.dtype)
    root = jax.vmap(kernels.square_root)(information)
    shift = free * (score - _times(information, fixed) + _times(root, first)) + colour(second)
    blocks = (
        free[:, :, None] * information * free[:, None]
        + unit * ((1 + psi**2 * data.inverse_degree) / tau**2)[:, None]
    )
    inverse = jax.vmap(kernels.divide, (None, 0))(unit[0], blocks)
    tolerance = float(jnp.finfo(free.dtype).eps) ** 0.6
    # Scaled so that a column that is shrunk to nothing is solved as closely as the others.
    scale = jnp.sum(blocks * unit, axis=2) ** -0.5
    solved, _ = jax.scipy.sparse.linalg.cg(
        lambda u: scale * apply(scale * u),
        scale * shift,
        tol=tolerance,
        maxiter=2000,
        M=lambda r: _times(inverse, r / scale) / scale,
    )
    return params._replace(loadings=fixed + free * scale * solved)


def _log_cauchy(value: Array, scale: Array | float) -> Array:
    """The half-Cauchy's log-density, less a constant."""
    return jnp.log(scale) - jnp.log(scale**2 + value**2)


def shrinkage(
    key: Array, params: Params, score: Array, information: Array, data: Data, spec: Spec
) -> Params:
    """ψ, the columns' scales τ, and v."""
    keys, free, b = jax.random.split(key, 7), below_anchors(data), params.loadings
    tau, v, grid = params.column_scale, params.global_scale, jnp.asarray(PSI, b.dtype)
    scaled = free * b / tau[None]
    lagged = neighbour_sum(data.inverse_degree * b, data) / tau[None]
    weights = (
        data.log_determinant + grid * jnp.sum(scaled * lagged) - grid**2 * jnp.sum(lagged**2) / 2
    )
    log_prior = jax.scipy.stats.beta.logpdf(grid, *spec.psi_prior)
    psi = grid[jax.random.categorical(keys[0], weights + log_prior)]
    squares, sizes = jnp.sum(whiten(b, psi, data) ** 2, axis=0), free.sum(axis=0)
    if not spec.sparse:
        shared = draws.inverse_gamma(keys[1], 0.1 + sizes.sum() / 2, 0.1 + squares.sum() / 2)
        return params._replace(psi=psi, column_scale=jnp.sqrt(shared).repeat(len(tau)))

    # Proposed from the loadings under a prior of 1/τ, and corrected to the half-Cauchy.
    new = jnp.sqrt(draws.inverse_gamma(keys[1], sizes / 2, squares / 2))
    log_ratio = jnp.log(new / tau) + _log_cauchy(new, v) - _log_cauchy(tau, v)
    tau = jnp.where(draws.accepts(keys[2], log_ratio), new, tau)

    def stretch(
        state: tuple[Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        """Scale a column and its τ together, which is the only quick way in and out of zero."""
        b, tau = state
        which, normal, uniform = inputs
        column = free * b * which[None]
        gradient = _times(information, column)
        precision = jnp.sum(column * gradient)
        c = (
            1
            + (jnp.sum(column * score) - jnp.sum(b * gradient)) / precision
            + normal * precision**-0.5
        )
        c = jnp.where(
            jnp.log(uniform) < _log_cauchy(c * (which @ tau), v) - _log_cauchy(which @ tau, v), c, 1
        )
        return (b + (c - 1) * column, tau * (1 + (jnp.abs(c) - 1) * which)), None

    chances = (
        jax.random.normal(keys[3], tau.shape, b.dtype),
        jax.random.uniform(keys[4], tau.shape, b.dtype),
    )
    (b, tau), _ = jax.lax.scan(stretch, (b, tau), (jnp.eye(len(tau), dtype=b.dtype), *chances))

    def target(v: Array) -> Array:
        return jnp.log(v) + _log_cauchy(v, 1.0) + jnp.sum(_log_cauchy(tau, v))

    new = v * jnp.exp(1.5 * jax.random.normal(keys[5], (), b.dtype))
    v = jnp.where(draws.accepts(keys[6], target(new) - target(v)), new, v)
    return params._replace(loadings=b, column_scale=tau, global_scale=v, psi=psi)


def remix(
    key: Array, params: Params, score: Array, information: Array, data: Data, spec: Spec
) -> Params:
    """Add other factors to each factor and rescale it, with the loadings making up for it.

    Only the anchor sites and the priors resist such changes, so updating factors and loadings
    in turn crosses these directions slowly, and more slowly the more sites there are.
    """
    x, free, tau = params.factors, below_anchors(data), params.column_scale
    (days, size, slots), (shape, scale) = x.shape, spec.variance_prior
    unit, index = jnp.eye(size, dtype=x.dtype), effect_range(slots)

    def gram(a: Array, b: Array) -> Array:
        return jnp.einsum("tmk,tnk->mn", a, b)

    later = x[1:] - pushes(params, data)[1:days]
    effects = jnp.einsum(
        "mek,kj->emj",
        params.effects,
        data.eigenvectors[index] * data.eigenvalues[index][None] ** -0.5,
    )
    now = gram(later, later)
    cross = kernels.symmetric(gram(later, x[:-1]))
    before = gram(x[:-1], x[:-1])
    first, calendar = gram(x[:1], x[:1]) / spec.start_sd**2, gram(effects, effects)

    def move(
        carry: tuple[Array, Array, Array], inputs: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array, Array], None]:
        # The new factors are `mix` times the old ones, for which the statistics were computed.
        mix, b, variance = carry
        m, normals, uniform = inputs
        gamma, others = params.ar[m], 1 - unit[m]
        unscaled = kernels.sandwich(mix, first + calendar / params.effect_variance[m])
        prior = (
            unscaled
            + kernels.sandwich(mix, now - 2 * gamma * cross + gamma**2 * before) / variance[m]
        )
        anchors = jax.vmap(kernels.sandwich, (None, 0))(mix, information[:size])
        slope = score[:size] @ mix.T - _times(anchors, b[:size])

        # x_m gains δ·x. Column j loses δ_j times column m where it is free; elsewhere the fit moves.
        pinned = b[:size, m, None] * (1 - free[:size])
        column = jnp.broadcast_to(b[:, m, None], b.shape)
        moved, present = (whiten(a, params.psi, data) / tau[None] for a in (column, b))
        precision = (
            prior
            + jnp.sum(pinned[:, :, None] * anchors * pinned[:, None], axis=0)
            + jnp.diag(jnp.sum(moved**2, axis=0))
        )
        shift = jnp.sum(pinned * slope, axis=0) - prior[m] + jnp.sum(moved * present, axis=0)
        precision = precision * jnp.outer(others, others) + jnp.diag(unit[m])
        delta = others * draws.canonical_normal(normals[:size], precision, others * shift)
        shear = unit + jnp.outer(unit[m], delta)
        mix, b = shear @ mix, b - free * column * delta[None]

        # Then x_m, μ_m and λ_m are multiplied by c, and the free part of column m divided by it.
        anchor = kernels.sandwich(mix, information[m])
        slope = (mix @ score[m] - anchor @ b[m])[m]
        log_c = 2.4 * normals[size] / jnp.sqrt(anchor[m, m] + 1)
        ratio = slope * jnp.expm1(log_c) - anchor[m, m] * jnp.expm1(log_c) ** 2 / 2
        ratio -= kernels.sandwich(shear, unscaled)[m, m] * jnp.expm1(2 * log_c) / 2
        squares = jnp.sum(present[:, m] ** 2)
        ratio -= (squares / 2 + scale / variance[m]) * jnp.expm1(-2 * log_c)
        ratio += log_c * (slots * (1 + data.calendar.shape[1]) - free[:, m].sum() - 2 * shape)
        # The step's size depends on the state, so the way back has another density.
        back = (anchor[m, m] * jnp.exp(2 * log_c) + 1) / (anchor[m, m] + 1)
        ratio += jnp.log(back) / 2 - normals[size] ** 2 * (back - 1) / 2
        c = jnp.exp(jnp.where(jnp.log(uniform) < ratio, log_c, 0) * unit[m])
        return (c[:, None] * mix, b * (1 + free * (1 / c[None] - 1)), variance * c**2), None

    keys = jax.random.split(key)
    chances = (
        jax.random.normal(keys[0], (size, size + 1), x.dtype),
        jax.random.uniform(keys[1], (size,), x.dtype),
    )
    start = unit, params.loadings, params.factor_variance
    (mix, b, variance), _ = jax.lax.scan(move, start, (jnp.arange(size), *chances))
    x, effects = jnp.einsum("mn,tnk->tmk", mix, x), jnp.einsum("mn,nek->mek", mix, params.effects)
    return params._replace(factors=x, effects=effects, loadings=b, factor_variance=variance)
