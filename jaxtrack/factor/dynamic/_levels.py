"""What all the years say of each row's total: the calendar's effects, and the sampler's priors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data import Counts
from . import _blocks, _hierarchy, _processes
from ._blocks import Blocks, Solution, Variances
from ._design import SEASON, SPECIAL, YEAR, Calendar, Design, design
from ._hierarchy import SITE_SHARE, blocks_of, loosened, settled, with_columns
from ._processes import COMPONENTS, LEVEL, UNSEEN
from ._rates import Totals, log_rates
from ._recurring import find_recurring

_NOISE = 0.1**2  # the prior median of a log count's noise variance
_ROUNDS = 5
_RESPONSES = "to the season", "to special days", "to the city"


class Levels(NamedTuple):
    """The last Q of the P columns are the regressors. A leading 2 is the sites, then the city."""

    coefficients: np.ndarray  # (N, P)
    city: np.ndarray  # (P,)
    site_roots: np.ndarray  # (N, P, P) of the covariance of a site's departure from the city
    city_root: np.ndarray  # (P, P)
    spread: np.ndarray  # (2, F)
    site_prior: np.ndarray  # (N, C) the mean of the log variances
    city_prior: np.ndarray  # (C,)
    prior_sd: np.ndarray  # (2, C)
    inflation: np.ndarray  # (2, C) by which fitting the calendar shrank each variance
    loadings: np.ndarray  # (N,) on the city
    seen: np.ndarray  # (P,) whether any count bore on the effect


class Surprises(NamedTuple):
    """(rows, N) each site's own residual in units of its `sd`, or NaN; and (rows,) the city's."""

    own: np.ndarray
    city: np.ndarray
    sd: np.ndarray


def season_patterns(plan: Design, city: np.ndarray) -> np.ndarray:
    """(R, D) with the season's height above its trough, and its change in a week."""
    size, timing = np.zeros((2, len(plan.x)))
    if (columns := np.flatnonzero(plan.among("season", "season's shape"))).size:
        cosine, sine = plan.x[:, columns[::2]], plan.x[:, columns[1::2]]
        a, b, k = city[columns[::2]], city[columns[1::2]], np.arange(1, len(columns) // 2 + 1)
        angles = np.outer(np.linspace(0, 2 * np.pi, 100), k)
        size = cosine @ a + sine @ b - np.min(np.cos(angles) @ a + np.sin(angles) @ b)
        timing = (cosine @ (k * b) - sine @ (k * a)) * 2 * np.pi * 7 / YEAR
    return _processes.patterns(plan.weekday, plan.off, size, timing)


def offsets(plan: Design, regressors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """(R, N) the calendar's log count, with (R, N, Q) regressors."""
    size = plan.x.shape[1]
    return plan.x @ coefficients[:, :size].T + np.einsum(
        "rsq,sq->rs", regressors, coefficients[:, size:]
    )


class _Learner:
    """Fits the city and the sites' departures in turn."""

    def __init__(
        self, plan: Design, totals: Totals, regressors: np.ndarray, window: int, period: int
    ) -> None:
        self.plan, self.totals, self.regressors, self.window = plan, totals, regressors, window
        self.period = period
        self.memory = _processes.memories(YEAR / period)
        self.y, self.noise = self.observed(1.0)
        self.mean = _hierarchy.first_average(self.y, self.noise, _NOISE)
        self.own = np.zeros_like(self.y)
        blocks = self.city_blocks(np.zeros(len(plan.group)))
        self.lag = 7 if period == 1 else 1
        guess = _blocks.first_guess(blocks, self.mean.y, self.mean.noise, self.lag)
        self.blocks, self.variances = blocks, loosened(guess, self.city_plan)
        self.fit_city(3, fresh=True)

    def cut(self, values: np.ndarray) -> np.ndarray:
        """From (R, N, ...) to (N, B, W, ...)."""
        return values.swapaxes(0, 1).reshape(values.shape[1], -1, self.window, *values.shape[2:])

    def observed(self, expected: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        y, noise = log_rates(self.totals, expected)
        return self.cut(y)[..., None], self.cut(noise)

    @property
    def city_plan(self) -> Design:
        return self.with_regressors(self.plan)

    def with_regressors(self, plan: Design) -> Design:
        names = ("regressor",) * self.regressors.shape[2]
        return with_columns(plan, self.regressors.mean(axis=1), "regressor", names)

    def city_blocks(self, city: np.ndarray) -> Blocks:
        pattern = season_patterns(self.plan, city).reshape(-1, self.window, len(self.memory))
        self.kernels = _processes.kernels(pattern, self.memory)
        # With a level of its own in each block, the city's changes between blocks would not count as drift.
        kernels = self.kernels * (np.arange(1, len(COMPONENTS)) != LEVEL)[:, None, None]
        blocks = blocks_of(
            self.city_plan, kernels, _blocks.ratios("city", _NOISE, self.period), 1.0
        )
        return blocks._replace(restricted=True)

    def fit_city(self, steps: int, *, fresh: bool = False) -> None:
        self.variances, self.solution = settled(
            self.blocks, self.variances, self.mean.y, self.mean.noise, steps, fresh=fresh
        )
        self.city = self.solution.coefficients[0, :, 0]

    def replan(self, plan: Design) -> None:
        self.plan = plan
        self.blocks = self.city_blocks(self.city)
        odd = np.where(self.blocks.spread[..., 1] > 0, 1, self.variances.odd)  # special days
        self.variances = loosened(self.variances, self.city_plan)._replace(odd=odd)

    def fit_sites(self, given: Variances | None) -> tuple[Blocks, Variances, Solution, np.ndarray]:
        """Also the (P, columns) map from a site's coefficients to its departure from the city's."""
        size, extra = len(self.plan.group), self.regressors.shape[2]
        plan = self.city_plan
        season = plan.among(*SEASON)
        responses = np.c_[
            self.city * season, self.city * plan.among(*SPECIAL, "around all holidays")
        ]
        shock = (
            np.where(self.mean.noise < UNSEEN, self.mean.y[..., 0], np.nan).ravel()
            - plan.x @ self.city
        )
        shock = shock.reshape(-1, self.window)
        seen = np.isfinite(shock)
        shock = np.where(
            seen,
            shock - np.nansum(shock, 1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1),
            0,
        )
        site_plan = with_columns(
            self.plan, np.c_[plan.x @ responses, shock.ravel()], "response", _RESPONSES
        )
        site_plan = self.with_regressors(site_plan)
        blocks = blocks_of(site_plan, self.kernels, _blocks.ratios("sites", _NOISE), SITE_SHARE)
        blocks.prior[site_plan.among("response")] /= SITE_SHARE**2

        apart = self.cut(
            (self.regressors - self.regressors.mean(axis=1, keepdims=True)) @ self.city[size:]
        )[..., None]
        y, noise = self.mean.departures(self.y - apart, self.noise)
        own = self.cut(self.regressors) if extra else None
        if given is None:
            given = loosened(_blocks.first_guess(blocks, y, noise, self.lag), site_plan)
            given = _blocks.reweighted(blocks, given, _blocks.solve(blocks, given, y, noise, own))
        solution = _blocks.solve(blocks, given, y, noise, own)
        alone = np.einsum("bwp,spj->sbwj", blocks.x, solution.coefficients)
        self.own = apart + np.where(
            noise[..., None] < UNSEEN, _hierarchy.smooth(y, noise, blocks, given, solution), alone
        )
        unit = np.eye(size + extra)
        return (
            blocks,
            given,
            solution,
            np.c_[unit[:, :size], responses, np.zeros(len(unit)), unit[:, size:]],
        )


def learn_levels(
    calendar: Calendar,
    counts: Counts,
    plan: Design,
    totals: Totals,
    regressors: np.ndarray,
    window: int,
) -> tuple[Calendar, Levels, Surprises]:
    """The rows of `plan`, `totals` and `regressors` are whole blocks that end with the `counts`."""
    learner = _Learner(plan, totals, regressors, window, counts.period)
    start, sites = len(counts.values) - len(plan.x), totals.counted.shape[1]
    learner.blocks = learner.city_blocks(learner.city)
    learner.fit_city(5)
    if calendar.seasonal and not counts.monthly:
        found = find_recurring(
            calendar,
            counts,
            start,
            learner.blocks,
            learner.variances,
            learner.solution,
            learner.mean.noise,
        )
        calendar = replace(calendar, recurring=found)
        learner.replan(design(calendar, counts, start, len(counts.values)))
        learner.fit_city(3)

    given, coefficients = None, learner.city[None]
    for last in np.arange(_ROUNDS) == _ROUNDS - 1:
        white = np.zeros_like(learner.noise)
        if sites > 1:
            blocks, given, solution, folding = learner.fit_sites(given)
            coefficients = learner.city + solution.coefficients[..., 0] @ folding.T
            if last:
                break
            given = _blocks.improved(blocks, given, solution)
            white = given.ordinary(blocks) * given.odd
        learner.y, learner.noise = learner.observed(
            np.exp(np.clip(offsets(learner.plan, regressors, coefficients), -30, 50))
        )
        learner.mean = _hierarchy.average(learner.y - learner.own, learner.noise, white)
        learner.blocks = learner.city_blocks(learner.city)
        learner.fit_city(1)
        if sites == 1:
            coefficients = learner.city[None]

    city_sd = _blocks.prior_sd(learner.variances, learner.solution, learner.blocks)
    city, size = learner.variances, len(learner.city)
    # One site is the city, and has nothing of its own.
    levels = Levels(
        coefficients=coefficients,
        city=learner.city,
        site_roots=np.zeros((1, size, size)),
        city_root=np.linalg.cholesky(learner.solution.covariance[0]),
        spread=np.stack([city.spread] * 2),
        site_prior=city.pooled[None] - 10,
        city_prior=city.pooled,
        prior_sd=np.stack([np.full_like(city_sd, 0.1), city_sd]),
        inflation=np.repeat(learner.solution.inflation, 2, axis=0),
        loadings=np.ones(1),
        seen=learner.solution.learnt[0] > 1e-9,
    )
    shared = _standardised(learner.solution)
    if given is None:
        return calendar, levels, Surprises(0 * shared[0], shared[0][:, 0] * shared[1], np.ones(1))
    covariance = folding @ solution.covariance @ folding.T
    levels = levels._replace(
        site_roots=np.linalg.cholesky(covariance + 1e-12 * np.eye(size)),
        spread=np.stack([given.spread, city.spread]),
        # A departure from the mean of N has lost one part in N of its variance.
        site_prior=given.pooled + given.scale[:, None] + np.log(sites / (sites - 1)),
        prior_sd=np.stack([_blocks.prior_sd(given, solution, blocks), city_sd]),
        inflation=np.r_[
            np.median(solution.inflation, axis=0, keepdims=True), learner.solution.inflation
        ],
        loadings=1 + solution.coefficients[:, len(learner.plan.group) + 2, 0],
    )
    own, sd = _standardised(solution)
    return calendar, levels, Surprises(own, shared[0][:, 0] * shared[1], sd)


def _standardised(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """(rows, S) leave-one-out residuals over their sd, and (S,) the typical such sd."""
    precision = np.where(solution.precision > 0, solution.precision, np.nan).reshape(
        len(solution.precision), -1
    )
    residuals = solution.weighted.reshape(precision.shape) / np.sqrt(precision)
    typical = [np.median(row[row > 0]) ** -0.5 if (row > 0).any() else 1.0 for row in precision]
    return residuals.T, np.array(typical)
