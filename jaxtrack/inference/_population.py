"""A population's mean and spread of one quantity, from individuals' own uncertain estimates."""

from typing import NamedTuple

import numpy as np

from ._cross_validation import Z95
from ._pooling import pool

_FEW = 4  # degrees of freedom, below which Welch's approximation is poor


class Mean(NamedTuple):
    """An `estimate` with its `variance` on so many degrees of `freedom`.

    `least` is the variance that the individuals' own errors give, if they do not differ at all.
    """

    estimate: float
    variance: float
    freedom: float
    least: float

    def interval(self) -> np.ndarray:
        """The estimate and its 95% limits. A few that agree by chance do not make it too narrow."""
        from scipy import stats

        reach = stats.t.ppf(0.975, self.freedom) * np.sqrt(self.variance)
        reach = np.maximum(reach, Z95 * np.sqrt(self.least))
        return np.array([self.estimate, self.estimate - reach, self.estimate + reach])

    def less(self, other: "Mean") -> "Mean":
        """The difference: Welch's, or Student's if a group is too small to show its own spread."""
        variances, each = np.array([[self.variance, other.variance], [self.freedom, other.freedom]])
        if each.min() >= _FEW and variances.all():
            variance = variances.sum()
            freedom = variance**2 / np.sum(variances**2 / each)
        else:
            freedom = each.sum()
            variance = each @ (variances * (each + 1)) / freedom * np.sum(1 / (each + 1))
        return Mean(self.estimate - other.estimate, variance, freedom, self.least + other.least)


class Population(NamedTuple):
    """`sd` is (3,) that between individuals, and its 95% limits."""

    mean: Mean
    sd: np.ndarray
    converged: bool


def population(estimates: np.ndarray, se: np.ndarray, *, logs: bool = False) -> Population:
    """From (k,) estimates and standard errors. One individual gives no interval.

    The mean's variance is that of Hartung and Knapp (2001), which allows for the spread being
    estimated from few. If they are `logs`, the mean is the log of the population's arithmetic mean,
    by Finney's (1941) unbiased estimate, and `sd` is its coefficient of variation. The spread's
    limits invert Cochran's Q.
    """
    from scipy import optimize, special, stats

    if (members := len(estimates)) < 2:
        return Population(Mean(estimates[0], np.nan, np.nan, np.nan), np.full(3, np.nan), True)
    own = np.maximum(se, 1e-3 * np.std(estimates) + 1e-12) ** 2

    def scatter(between: float) -> float:
        weights = 1 / (own + between)
        return float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2)

    if logs:  # the logarithm of an unbiased estimate is too low, by as much as it really scatters
        estimates = estimates + own / 2 * min(1, scatter(0) / (members - 1))
    pooled = pool((estimates / own)[:, None], (1 / own)[:, None, None])
    between, freedom = float(pooled.sd[0] ** 2), members - 1
    weights = 1 / (own + between)
    variance, centre = scatter(between) / freedom / weights.sum(), float(pooled.mean[0])
    limits = [
        optimize.brentq(lambda v, q=q: scatter(v) - q, 0, 2 * members * np.var(estimates) / q)
        if scatter(0) > q
        else 0.0
        for q in stats.chi2.ppf([0.975, 0.025], freedom)
    ]
    spread = np.array([between, min(limits[0], between), max(limits[1], between)])
    if logs:
        centre += np.log(special.hyp0f1(freedom / 2, freedom**2 * between / (4 * members)))
        variance += between**2 / (2 * freedom)
        spread = np.where(spread < 50, np.expm1(np.minimum(spread, 50)), np.inf)
    mean = Mean(centre, variance, freedom, 1 / np.sum(1 / own))
    return Population(mean, np.sqrt(spread), bool(pooled.converged))
