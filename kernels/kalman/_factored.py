"""One step of the filter for a few states, on a factored covariance.

The state is x = mean + lower·z, where the entries of z are independent. Working on the factor
keeps twice the digits that the covariance would, and never inverts it. Each step also says how the
last z depends on the new one, which is all that smoothing needs. In units of z that dependence
cannot magnify an error, however near singular the covariance is.

The prediction is Thornton's weighted Gram-Schmidt, and the update is Bierman's. Half of the work is
telling a variance of zero from rounding error, which only a noise-free observation makes necessary.
`regular` promises that there is none, and that Q is a covariance.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .. import _small as small
from ._model import Gaussian
from ._series import Innovation, Observation, Transition, contradicted


class State(NamedTuple):
    mean: Array  # (n, k)
    lower: Array  # (n, n) unit lower triangular
    variances: Array  # (n,) of z
    scale: Array  # (n,) each state's variance before this step's terms could cancel

    @property
    def cov(self) -> Array:
        return small.weighted_square(self.lower, self.variances)

    @property
    def marginals(self) -> Array:
        return jnp.sum(self.lower * self.variances[None, :] * self.lower, axis=1)


class Link(NamedTuple):
    """An earlier vector given a later one: N(shift + slope·later, noise)."""

    shift: Array  # (n, k)
    slope: Array  # (n, n)
    noise: Array  # (n, n)


def unit_lower(a: Array) -> Array:
    rows = jnp.arange(len(a))
    return jnp.where(rows[:, None] > rows[None, :], a, jnp.eye(len(a), dtype=a.dtype))


def floors(scale: Array, exact: Array | bool = False) -> Array:
    """The variances below which what is left of `scale` is rounding error.

    The bar is higher beside a noise-free observation, which would take that error for information.
    """
    limits = jnp.finfo(scale.dtype)
    usual, high = max(float(limits.eps), 1e-13) ** 2, float(limits.eps) ** (4 / 3)
    return jnp.where(exact, high * scale, usual * scale) + float(limits.tiny / limits.eps)


def fault(cov: Array, scale: Array | None = None) -> Array:
    """Zero for a covariance, and NaN for a matrix that is indefinite by more than rounding.

    Rounding is judged leniently, against the matrix's trace and the variances that it is added to.
    """
    tiny, own = small.roundoff(cov), jnp.abs(small.diagonal(cov))
    slack = jnp.full_like(own, tiny**0.5 * jnp.sum(own))
    if scale is not None:
        slack += 8 * tiny * scale
    return jnp.where(small.definite(cov, slack), jnp.zeros((), cov.dtype), jnp.nan)


def factor(start: Gaussian) -> State:
    lower, variances, _ = small.eliminate(start.cov, amplified=True)
    variances = jnp.maximum(variances, 0) + fault(start.cov)
    return State(start.mean, lower, variances, small.diagonal(start.cov))


def orthogonalise(
    rows: Array, weights: Array, floor: Array, *, regular: bool = False, rolled: bool = False
) -> tuple[Array, Array, Array]:
    """Restate variables in terms of independent ones, by modified Gram-Schmidt.

    Each row gives a variable as a sum of independent terms, whose variances are `weights`. The
    first m = len(floor) are made independent in turn. Returns every row's coefficients on those m,
    their variances, and what is left of the other rows.
    """
    index, count = jnp.arange(len(rows)), len(floor)

    def turn(rest: Array, i: int | Array) -> tuple[Array, tuple[Array, Array]]:
        covariances = small.matvec(rest, rest[i] * weights)
        variance, negligible = covariances[i], covariances[i] <= floor[i]
        if regular:
            weight = 1 / (variance + small.least(rest) / small.roundoff(rest))
        else:
            variance, weight = (jnp.where(negligible, 0, x) for x in (variance, 1 / variance))
        column = jnp.where(index > i, covariances, 0) * weight
        return rest - small.outer(column, rest[i]), (jnp.where(index == i, 1, column), variance)

    rest, found = small.each_row(turn, rows, count, 1 if rolled else small.UNROLLED)
    columns, variances = found
    return columns.T, variances, rest[count:]


def moved(state: State, step: Transition) -> tuple[Array, Array]:
    """The predicted mean, and the part of the predicted `scale` that comes from the state."""
    mean = small.matmul(step.F, state.mean) + small.widen(step.offset, state.mean.shape[1])
    return mean, small.matvec(step.F * step.F, state.marginals)


def predict(state: State, step: Transition, *, regular: bool = False) -> tuple[State, Link]:
    n, (mean, carried) = len(step.F), moved(state, step)
    noise, noise_variances, _ = small.eliminate(step.Q, amplified=not regular)
    # The noise comes first, so that its terms of a sum need not wait for the last step.
    weights = jnp.concatenate([noise_variances, state.variances])
    new = jnp.concatenate([noise, small.matmul(step.F, state.lower)], axis=1)
    rows = jnp.concatenate([new, jnp.eye(n, 2 * n, n, dtype=mean.dtype)])
    scale = carried + jnp.abs(small.diagonal(step.Q))
    columns, variances, rest = orthogonalise(rows, weights, floors(scale), regular=regular)
    if not regular:
        variances += fault(step.Q, carried)
    link = Link(jnp.zeros_like(mean), columns[n:], small.weighted_square(rest, weights))
    return State(mean, columns[:n], variances, scale), link


def update(
    state: State, link: Link, observed: Observation, *, regular: bool = False
) -> tuple[State, Link, Innovation]:
    """Condition on an observation, one decorrelated coordinate at a time."""
    n, k = state.mean.shape
    _, noise, whiten = small.eliminate(observed.R, amplified=True, regular=regular)
    # With the least positive number for a noise of zero, no division below needs a guard.
    exact, least = observed.seen & (noise <= 0), small.least(noise)
    noise = noise + least if regular else jnp.where(noise <= 0, least, noise) + fault(observed.R)
    H, data = small.matmul(whiten, observed.H), small.matmul(whiten, small.widen(observed.data, k))
    size = small.matvec(observed.H * observed.H, state.scale)
    floor = jnp.where(exact, floors(size, exact=True), 0)

    # The last z rides below the state, as n more rows that are not observed.
    mean = jnp.concatenate([state.mean, link.shift])
    rows, variances = jnp.concatenate([state.lower, link.slope]), state.variances
    innovations, spreads = [], []
    for i in range(len(H)):
        innovation = data[i] - jnp.sum(H[i][:, None] * mean[:n], axis=0)
        loadings = jnp.sum(H[i][:, None] * rows[:n], axis=0)
        if not regular:
            loadings = jnp.where(variances * loadings * loadings < floor[i], 0, loadings)
        rows, variances, cross, spread = _narrow(rows, variances, loadings, noise[i])
        mean = mean + small.outer(cross * (1 / spread), innovation)
        innovations.append(innovation[None])
        spreads.append(spread[None])
    innovation, spread = jnp.concatenate(innovations), jnp.concatenate(spreads)

    lower, conflicts = rows[:n], jnp.zeros_like(exact)
    if not regular:
        # What a noise-free observation leaves of a variance that it pins down is rounding error.
        residue = jnp.where(jnp.any(exact), floors(state.scale, exact=True), 0)
        lower = unit_lower(
            jnp.where(variances[None, :] * lower * lower < residue[:, None], 0, lower)
        )
        spread = jnp.where(spread <= least, 0, spread)
        conflicts = (spread == 0) & contradicted(observed, state.mean, innovation, floor)
    return (
        State(mean[:n], lower, variances, state.scale),
        Link(mean[n:], rows[n:], link.noise),
        Innovation(innovation, spread, observed.seen, conflicts),
    )


def _narrow(
    rows: Array, variances: Array, loadings: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    """Observe loadings·z plus noise.

    Returns the new factor and variances, the rows' covariances with the observation, and its
    variance. No variance is found by subtraction, so a prior may be far wider than the noise.
    """
    cross, spread = jnp.zeros_like(rows[:, 0]), noise
    columns: list[Array] = []
    narrowed: list[Array] = []
    for j in reversed(range(len(variances))):
        share = variances[j] * loadings[j]
        wider = spread + share * loadings[j]
        narrowed.insert(0, (variances[j] * (spread * (1 / wider)))[None])
        columns.insert(0, (rows[:, j] - cross * (1 / spread) * loadings[j])[:, None])
        cross, spread = cross + share * rows[:, j], wider
    return jnp.concatenate(columns, axis=1), jnp.concatenate(narrowed), cross, spread


def advance(
    state: State, step: Transition | None, observed: Observation, *, regular: bool = False
) -> tuple[State, Link, Innovation]:
    """Predict, if there is a step, and then update."""
    state = state._replace(lower=unit_lower(state.lower))
    if step is None:
        identity = jnp.eye(len(state.lower), dtype=state.lower.dtype)
        link = Link(jnp.zeros_like(state.mean), identity, jnp.zeros_like(identity))
    else:
        state, link = predict(state, step, regular=regular)
    return update(state, link, observed, regular=regular)


def irregular(step: Transition, observed: Observation) -> Array:
    """Zero if R is well clear of singular, and so is Q but for rows of zeros. Otherwise one."""
    margin = small.roundoff(step.Q) ** 0.5
    shocks, errors = (small.eliminate(cov, regular=True)[1] for cov in (step.Q, observed.R))
    clear = jnp.all(shocks >= margin * small.diagonal(step.Q))
    clear &= jnp.all((errors > margin * small.diagonal(observed.R)) | ~observed.seen)
    return jnp.where(clear, 0, jnp.ones((), shocks.dtype))
