"""Joint draws of the rows ahead, made a site at a time so that they need not be stored."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._blocks import BLOCK_SD
from ._learning import Learnt
from ._processes import GROUPING, MULTIPLES, ODDS, from_last, kriging
from ._window import Window

PAIRS = 500  # of paths that mirror each other
_HIGHEST = 1.0  # above the mean log rate, past which a path adds no more to the mean rate
_ODDEST = 1.0  # the most log variance that an odd row adds ahead


class Ensemble(NamedTuple):
    """Posterior draws, along the first axis. The S series are the sites and then the factors."""

    state: np.ndarray  # (draws, S, D)
    logs: np.ndarray  # (draws, S, C)
    tail: np.ndarray  # (draws, S)
    loadings: np.ndarray  # (draws, N, M)
    shocks: np.ndarray  # (draws, W) the city's


def _mirrored(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, -values])


class Future:
    """The same `seed` gives the same paths, and path i of every site belongs to one joint draw."""

    def __init__(self, learnt: Learnt, window: Window, ensemble: Ensemble, seed: int) -> None:
        self._levels, self._window, self._ensemble, self._seed = (
            learnt.levels,
            window,
            ensemble,
            seed,
        )
        self._length, self._sites = learnt.window, len(learnt.active)
        # The city's calendar has its priors fitted to one series, so the rows ahead are further
        # from it than its stated doubt allows: by as much again as the rows so far are too near.
        self._inflation = learnt.levels.inflation ** np.array([[1], [2]])
        self._memory = np.asarray(window.data.memory)
        self._pattern = window.pattern[self._length :]
        self._left = from_last(self._pattern, self._memory)
        self._draw = np.arange(PAIRS) * len(ensemble.state) // PAIRS

    @cached_property
    def _steps(self) -> np.ndarray:
        """(pairs, C, H) what each component adds from now on, at unit variance.

        Every series takes these in an order and with signs of its own, which makes them independent
        at a fraction of the cost of new ones.
        """
        rng, rows = np.random.default_rng([self._seed, 0]), len(self._pattern)
        steps, state = np.empty((PAIRS, len(GROUPING) + 1, rows), np.float32), 0.0
        for row, pattern in enumerate(self._pattern):
            state = self._memory * state + np.sqrt(1 - self._memory**2) * rng.normal(
                size=(PAIRS, len(pattern))
            )
            steps[:, 1:, row] = (state * pattern) @ GROUPING.T
        steps[:, 0] = rng.normal(size=(PAIRS, rows))
        return steps

    @cached_property
    def _normals(self) -> np.ndarray:
        return np.random.default_rng([self._seed, 1]).normal(size=(PAIRS, len(self._levels.city)))

    def _series(self, series: int) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
        """(paths, H) its processes, and (pairs, H) its noise on ordinary rows."""
        rng, kind = np.random.default_rng([self._seed, 2, series]), int(series >= self._sites)
        # The next block's variances will differ from this one's, as blocks have before.
        change = (BLOCK_SD if kind else BLOCK_SD[0]) * rng.normal(size=(PAIRS, 1))
        sd = np.sqrt(
            np.exp(self._ensemble.logs[self._draw, series] + change) * self._inflation[kind]
        )
        sd = (sd * rng.choice([-1, 1], sd.shape)).astype(np.float32)
        steps = self._steps[rng.permutation(PAIRS)]
        carried = (self._ensemble.state[:, series] @ self._left.T)[self._draw]
        noise = sd[:, :1] * steps[:, 0] * np.sqrt(self._window.spread[kind, self._length :])
        return (
            np.tile(carried, (2, 1)) + _mirrored((sd[:, None, 1:] @ steps[:, 1:])[:, 0]),
            noise,
            rng,
        )

    def _odd_rows(self, series: int, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(paths, H) what odd rows add. They leave the mean as it is, so one event does not set it."""
        kind, chance = int(series >= self._sites), rng.random(noise.shape)
        bounds = np.cumsum(ODDS, axis=1)[self._ensemble.tail[self._draw, series]]
        path, row = np.nonzero(chance > bounds[:, :1])
        places = np.sum(chance[path, row, None] > bounds[path, :-1], axis=1)
        ordinary = (
            np.exp(self._ensemble.logs[self._draw[path], series, 0])
            * self._window.spread[kind, self._length + row]
        )
        variance = np.minimum(ordinary * (MULTIPLES[places] - 1), _ODDEST)
        added, normal = np.zeros((2, *noise.shape)), np.sqrt(variance) * rng.normal(size=len(path))
        added[:, path, row] = normal - variance / 2, -normal - variance / 2
        return added.reshape(-1, noise.shape[1])

    @cached_property
    def _factors(self) -> np.ndarray:
        """(paths, M, H). The city's odd rows, of rain or strike, are mostly quiet ones, and there
        will be more. So its noise is drawn from what it has been."""
        each = []
        for m in range(self._ensemble.loadings.shape[2]):
            paths, noise, rng = self._series(self._sites + m)
            if m:
                each.append(paths + _mirrored(noise))
                continue
            draw, shocks = np.tile(self._draw, 2), self._ensemble.shocks
            shocks = np.minimum(shocks, np.quantile(shocks, 0.98))  # one great event is no rule
            logs = self._ensemble.logs[draw, self._sites, :1] + BLOCK_SD[0] * rng.normal(
                size=(len(draw), 1)
            )
            variance = np.exp(logs) * self._inflation[1, 0]
            drawn = shocks[draw[:, None], rng.integers(self._length, size=paths.shape)]
            each.append(paths + np.sqrt(variance * self._window.spread[1, self._length :]) * drawn)
        return np.stack(each, axis=1)

    @cached_property
    def _kriging(self) -> list[np.ndarray]:
        """(H, W) how the rows so far enter the forecast, of a typical site and of the city."""
        data: Any = self._window.data
        own = np.exp(np.median(data.sites.mean, axis=0))
        noise = np.median(data.noise, axis=0)
        both = own + np.exp(data.factors.mean[0])
        return [
            kriging(theta, self._window.pattern, self._memory, noise)[0] for theta in (own, both)
        ]

    def _calendar_error(
        self, kind: int, regressors: np.ndarray, root: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """(paths, H). What the recent rows share of an error in the calendar, they have made up for."""
        x = np.c_[self._window.plan.x, regressors]
        effect = (x[self._length :] - self._kriging[kind] @ x[: self._length]) @ root
        return _mirrored(normals @ effect.T) - np.sum(effect**2, axis=1) / 2

    @cached_property
    def _city_error(self) -> np.ndarray:
        return self._calendar_error(
            1, self._window.regressors.mean(axis=1), self._levels.city_root, self._normals
        )

    def log_rates(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """(paths, H) the log rate of each row's total, and (H,) the mean rate."""
        own, noise, rng = self._series(site)
        loadings = np.tile(self._ensemble.loadings[self._draw, site], (2, 1))
        paths = (
            self._window.offset[self._length :, site]
            + own
            + _mirrored(noise)
            + (loadings[:, None] @ self._factors)[:, 0]
        )
        normals = self._normals[rng.permutation(PAIRS)] * rng.choice([-1, 1], (PAIRS, 1))
        error = self._calendar_error(
            0, self._window.regressors[:, site], self._levels.site_roots[site], normals
        )
        # The mean of a log-normal whose variance is in doubt is infinite, unless its tail is cut.
        mean = np.exp(np.minimum(paths, paths.mean(axis=0) + _HIGHEST)).mean(axis=0)
        return paths + self._odd_rows(site, noise, rng) + error + self._city_error, mean


def forecast_draws(
    window: Window, ensemble: Ensemble, chains: int, seed: int
) -> dict[str, np.ndarray]:
    """(draws, N) the log count less the calendar, with the noise of an ordinary row, by which the chains are compared.

    They are of the first row ahead, of the last, and of the mean of all.
    """
    length, memory = len(window.values), np.asarray(window.data.memory)
    pattern, sites = window.pattern[length:], ensemble.loadings.shape[1]
    left, rng = from_last(pattern, memory), np.random.default_rng([seed, 3])
    drawn = {}
    for name, weights in {
        "next_day": np.eye(1, len(left))[0],
        "last_day": np.eye(1, len(left))[0, ::-1],
        "all_days": np.full(len(left), 1 / len(left)),
    }.items():
        later, variance = 0.0, 0.0
        for row in (weights[:, None] * pattern)[::-1]:  # the weight of each step still to come
            later = row + memory * later
            variance = variance + later**2 * (1 - memory**2)
        variances = np.exp(ensemble.logs) @ np.r_[weights @ weights, GROUPING @ variance]
        variances[:, :sites] += weights**2 @ (1 / (1 + np.exp(window.offset[length:])))
        sd = np.sqrt(variances)
        # What is still to come is drawn here, and must not make the halves of the chains differ.
        halves = [
            np.array_split(each, 2) for each in np.split(sd * rng.normal(size=sd.shape), chains)
        ]
        to_come = np.concatenate([half - half.mean(axis=0) for pair in halves for half in pair])
        series = ensemble.state @ (weights @ left) + to_come
        drawn[name] = series[:, :sites] + (ensemble.loadings @ series[:, sites:, None])[..., 0]
    return drawn
