"""The calendar's effects from all the years, by robust generalised least squares.

The history is cut into B blocks of W rows, which are taken as independent. In block b, each of the
J columns of series s is

    y = X β_s + the processes of `_processes.py` + noise,   β_sp ~ N(0, τ²_group(p) λ_sp)

with log variances that are a pooled value, plus the series' scale, plus the block's own departure.
So a block with a lockdown in it gets a large drift, and counts for little. The noise and λ are
Student's. The variances climb to their posterior mode by MacKay's fixed-point steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...data import FitError
from ...inference import in_threads
from ._design import SPREAD
from ._processes import COMPONENTS, UNSEEN

# The prior median of each component's variance. That of the noise depends on the series; the next
# five are multiples of it, and the season's are a share of its height, and weeks, squared.
_RATIOS = {
    "city": np.log([1, 3, 0.5, 0.3, 0.8, 0.1, 0.03, 0.1**2, 1.0]),
    "sites": np.log([1, 3, 0.3, 0.15, 0.2, 0.1, 0.05, 0.03**2, 0.3**2]),
}
_RELATIVE = np.array([0 < c < len(COMPONENTS) - 2 for c in range(len(COMPONENTS))])
POOLED_SD = np.array([2.5, 2.5, *[1.2] * 7])  # of each log variance's prior
BLOCK_SD = np.array([0.4, 1.5, 0.8, 1.0, 1.3, 1.0, 1.0, 0.8, 0.8])
_SCALE_SD, _GROUP_SD = 1.2, 2.0
_ROW_DEGREES, _EFFECT_DEGREES = 6, 3
_MOST_COLUMNS = 8  # a day's shape has correlated columns, so more of them tell no more
_WORTH_THREADS = 200  # blocks
_SPREAD_MEAN, _SPREAD_SD = np.array(list(SPREAD.values())).T


class Blocks(NamedTuple):
    kernels: np.ndarray  # (B, C - 1, W, W)
    spread: np.ndarray  # (B, W, F)
    x: np.ndarray  # (B, W, P)
    group: np.ndarray  # (P,)
    prior: np.ndarray  # (P,) the first guess of τ²
    ratios: np.ndarray  # (C,) see `_RATIOS`
    heavy: np.ndarray | bool = True  # (P,) the effects that have a λ
    restricted: bool = (
        False  # whether to find what fitting β takes from each component, as REML does
    )


class Variances(NamedTuple):
    pooled: np.ndarray  # (C,) these three are logs
    scale: np.ndarray  # (S,)
    departure: np.ndarray  # (S, B, C)
    odd: np.ndarray  # (S, B, W) each row's multiple of the noise variance
    spread: np.ndarray  # (F,)
    groups: np.ndarray  # (P,) log τ² over its first guess
    local: np.ndarray  # (S, P) λ

    @property
    def logs(self) -> np.ndarray:
        return self.pooled + self.scale[:, None, None] + self.departure

    def ordinary(self, blocks: Blocks) -> np.ndarray:
        """(S, B, W) the noise variance of a row that is not odd."""
        return np.exp(self.logs[..., :1] + blocks.spread @ self.spread)


class Solution(NamedTuple):
    """With C the covariance about X β, and r the residual."""

    coefficients: np.ndarray  # (S, P, J)
    covariance: np.ndarray  # (S, P, P)
    weighted: np.ndarray  # (S, B, W, J) C⁻¹ r
    precision: np.ndarray  # (S, B, W) the diagonal of C⁻¹
    found: np.ndarray  # (S, B, C - 1) rᵀC⁻¹ K C⁻¹r, averaged over the columns
    due: np.ndarray  # (S, B, C - 1) what that should be, tr(C⁻¹ K)
    learnt: np.ndarray  # (S, P) the share of each coefficient that the data determine
    inflation: np.ndarray  # (S, C) by which fitting β shrank each component's squares


def ratios(kind: str, noise_variance: float, days: int = 1) -> np.ndarray:
    """A row of several `days` averages their noise away, and leaves what lasts."""
    first = np.arange(len(COMPONENTS)) == 0
    return _RATIOS[kind] + np.log(noise_variance / days) * first + np.log(days) * _RELATIVE


def first_guess(blocks: Blocks, y: np.ndarray, noise: np.ndarray, lag: int) -> Variances:
    """From the median change over `lag` rows, for (S, B, W, J) `y` with a known (S, B, W) `noise`."""
    guesses = []
    for values, known in zip(
        y.reshape(len(y), -1, y.shape[3]), noise.reshape(len(y), -1), strict=True
    ):
        seen, guess = (known[lag:] < UNSEEN) & (known[:-lag] < UNSEEN), np.exp(blocks.ratios[0])
        if seen.sum() > 3:
            total = np.median((values[lag:] - values[:-lag])[seen] ** 2) / 0.91
            poisson = np.median(known[lag:][seen])
            guess = max((total - poisson) / 2, min(poisson / 10, guess), 1e-8)
        guesses.append(np.log(guess))
    centre, (series, number, _) = np.median(guesses), noise.shape
    pooled = np.where(_RELATIVE, blocks.ratios + centre, blocks.ratios)
    pooled[0] = centre
    return Variances(
        pooled=pooled,
        scale=np.array(guesses) - centre,
        departure=np.zeros((series, number, len(pooled))),
        odd=np.ones(noise.shape),
        spread=_SPREAD_MEAN,
        groups=np.zeros(len(blocks.prior)),
        local=np.ones((series, len(blocks.prior))),
    )


def inverse_roots(covariances: np.ndarray) -> np.ndarray:
    """L⁻¹ for each of (n, W, W) matrices L Lᵀ."""
    roots = np.empty_like(covariances)
    for i, matrix in enumerate(covariances):
        # The transpose is in Fortran's order, which spares a copy.
        upper, failed = lapack.dpotrf(matrix.T, lower=0)
        if failed:
            raise FitError("a covariance of the counts is singular")
        roots[i] = lapack.dtrtri(upper, lower=0, overwrite_c=1)[0].T
    return roots


def inverses(covariances: np.ndarray) -> np.ndarray:
    roots = inverse_roots(covariances)
    return roots.swapaxes(1, 2) @ roots


def covariances(kernels: np.ndarray, variances: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """(n, W, W) from (n, C) `variances`, and (n or none, C - 1, W, W) `kernels`."""
    number, length = diagonal.shape
    flat = kernels.reshape(*kernels.shape[:-2], -1)
    sums = variances[:, 1:] @ flat if flat.ndim == 2 else (variances[:, None, 1:] @ flat)[:, 0]
    sums[:, :: length + 1] += diagonal
    return sums.reshape(number, length, length)


def solve(
    blocks: Blocks,
    given: Variances,
    y: np.ndarray,
    noise: np.ndarray,
    own: np.ndarray | None = None,
) -> Solution:
    """Each series may have its `own` (S, B, W, Q) values of the last columns of X."""
    theta, diagonal = np.exp(given.logs), given.ordinary(blocks) * given.odd + noise
    number, length, size = blocks.x.shape
    flat = blocks.kernels.reshape(number, -1, length**2)

    def one(s: int) -> Solution:
        x, seen = blocks.x, noise[s] < UNSEEN
        if own is not None:
            x = np.concatenate([x[..., : size - own.shape[3]], own[s]], axis=2)
        precision = inverses(covariances(blocks.kernels, theta[s], diagonal[s]))
        precision *= seen[:, :, None] & seen[:, None]
        weighted_x = (precision @ x).reshape(-1, size)
        gram = x.reshape(-1, size).T @ weighted_x
        prior = blocks.prior * np.exp(given.groups)
        # An effect that was never seen may be unlike those that were, however alike they are.
        prior = np.where(np.diag(gram) > 0, prior * given.local[s], np.maximum(prior, blocks.prior))
        covariance = inverses((gram + np.diag(1 / prior))[None])[0]
        coefficients = covariance @ (weighted_x.T @ y[s].reshape(number * length, -1))
        weighted = precision @ (y[s] - x @ coefficients)
        learnt = np.maximum(1 - np.diag(covariance) / prior, 0)
        scatter = weighted @ weighted.swapaxes(1, 2) / y.shape[3]
        found, due = (flat @ a.reshape(number, -1, 1) for a in (scatter, precision))
        own_precision = np.diagonal(precision, 0, 1, 2).copy()
        lost = np.full(len(COMPONENTS), learnt[1:].sum() / max(seen.sum(), 1))
        if blocks.restricted:
            taken = (weighted_x @ covariance).reshape(x.shape) @ weighted_x.reshape(
                x.shape
            ).swapaxes(1, 2)
            whole = np.r_[own_precision.sum(), due.sum(axis=(0, 2))]
            lost = np.r_[
                np.trace(taken, 0, 1, 2).sum(),
                np.sum(flat @ taken.reshape(number, -1, 1), axis=(0, 2)),
            ] / (whole + 1e-300)
        inflation = 1 / (1 - np.clip(lost, 0, 2 / 3))
        parts = (
            coefficients,
            covariance,
            weighted,
            own_precision,
            found[..., 0] * inflation[1:],
            due[..., 0],
        )
        return Solution(*parts, learnt, inflation)

    each = (
        in_threads(one, range(len(y)))
        if len(y) * number > _WORTH_THREADS
        else map(one, range(len(y)))
    )
    return Solution(*map(np.stack, zip(*each, strict=True)))


def reweighted(blocks: Blocks, given: Variances, solution: Solution) -> Variances:
    """The EM step for each row's noise variance."""
    white, columns = (
        given.ordinary(blocks) * given.odd,
        min(solution.weighted.shape[3], _MOST_COLUMNS),
    )
    squares = np.mean(solution.weighted**2, axis=3) * solution.inflation[:, :1, None]
    expected = given.odd * (1 + white * (squares - solution.precision))
    return given._replace(odd=(_ROW_DEGREES + columns * expected) / (_ROW_DEGREES + columns))


def improved(blocks: Blocks, given: Variances, solution: Solution) -> Variances:
    """One step for every variance. Each level of the hierarchy takes what the last one left."""
    columns = min(solution.weighted.shape[3], _MOST_COLUMNS)
    odd, white = reweighted(blocks, given, solution).odd, given.ordinary(blocks) * given.odd
    squares = np.mean(solution.weighted**2, axis=3) * solution.inflation[:, :1, None]
    row_found = columns * white * squares * np.minimum(given.odd / odd, 1)
    row_due = columns * white * solution.precision
    theta = columns * np.exp(given.logs[..., 1:])
    found = np.concatenate([row_found.sum(axis=2, keepdims=True), theta * solution.found], axis=2)
    due = np.concatenate([row_due.sum(axis=2, keepdims=True), theta * solution.due], axis=2)

    # What a block's own departure explains, the levels above it must make up for.
    centre = blocks.ratios + _RELATIVE * given.pooled[0]
    tamed = np.minimum(found, 10 * due + 1)
    pooled = _step(tamed.sum(axis=(0, 1)), due.sum(axis=(0, 1)), given.pooled - centre, POOLED_SD)
    scale = _step(
        (tamed / np.exp(pooled)).sum(axis=(1, 2)), due.sum(axis=(1, 2)), given.scale, _SCALE_SD
    )
    scale *= len(scale) > 1
    departure = _step(found / np.exp(pooled + scale[:, None, None]), due, given.departure, BLOCK_SD)

    moved = np.exp(pooled[0] + scale[:, None] + departure[..., 0])[..., None]
    slope, weight = (
        (row_found / moved - row_due).sum(axis=0),
        np.maximum(row_found, row_due).sum(axis=0),
    )
    score = (
        np.tensordot(slope, blocks.spread, 2) / 2 - (given.spread - _SPREAD_MEAN) / _SPREAD_SD**2
    )
    information = np.einsum("bw,bwf,bwg->fg", weight, blocks.spread, blocks.spread) / 2
    spread = np.linalg.solve(information + np.diag(_SPREAD_SD**-2), score)

    tau, squares = blocks.prior * np.exp(given.groups), np.mean(solution.coefficients**2, axis=2)
    expected = (squares + np.diagonal(solution.covariance, 0, 1, 2)) / tau
    local = (_EFFECT_DEGREES + columns * expected) / (_EFFECT_DEGREES + columns)
    local = np.where((solution.learnt > 1e-9) & blocks.heavy, local, 1)
    effect_found, effect_due = (
        columns * np.bincount(blocks.group, a.sum(axis=0))[blocks.group]
        for a in (squares / (tau * local), solution.learnt)
    )
    return Variances(
        pooled=given.pooled + pooled,
        scale=given.scale + scale,
        departure=given.departure + departure,
        odd=odd,
        spread=given.spread + spread,
        groups=given.groups + _step(effect_found, effect_due, given.groups, _GROUP_SD),
        local=local,
    )


def _step(
    found: np.ndarray, due: np.ndarray, gap: np.ndarray, sd: np.ndarray | float
) -> np.ndarray:
    """For a log variance that is `gap` above its prior mean. At the mode, found - due = 2 gap / sd²."""
    up = np.maximum(found, 0) / 2 + (1 + np.maximum(-gap, 0)) / sd**2
    down = np.maximum(due, 0) / 2 + (1 + np.maximum(gap, 0)) / sd**2
    return np.clip(np.log(up / down), -2, 2)


def prior_sd(given: Variances, solution: Solution, blocks: Blocks) -> np.ndarray:
    """(C,) of a new block's log variances, with the doubt about the pooled ones."""
    white = (given.ordinary(blocks) * given.odd * solution.precision).sum(axis=2, keepdims=True)
    due = np.concatenate([white, np.exp(given.logs[..., 1:]) * solution.due], axis=2)[:, :-1]
    information = np.sum(due / (due * BLOCK_SD**2 + 2), axis=(0, 1))
    return np.sqrt(BLOCK_SD**2 + 1 / (information + POOLED_SD**-2))
