"""From the rows' log rates to the counts of each slot: their means, intervals and joint draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ...data import doing
from . import _counting
from ._future import PAIRS, Future
from ._learning import Learnt
from ._shares import Curves, Scatter
from ._today import Today
from ._window import Window

_LARGEST_RATE = 1e18  # that NumPy's Poisson sampler takes


@dataclass(frozen=True, eq=False)
class Outlook:
    """The R rows to forecast are the rest of `today`, if there is any, and the H rows ahead."""

    learnt: Learnt
    window: Window
    future: Future
    curves: Curves
    scatter: Scatter
    today: Today | None
    seed: int

    @cached_property
    def _slot_variance(self) -> np.ndarray:
        """(H, n, K) of each slot's log share."""
        ahead = self.window.plan.off[self.learnt.window :].astype(int)
        return np.minimum(self.scatter.variance[ahead] * self.curves.growth[:, None, None], 3)

    @doing("drawing the days ahead")
    def bands(self, level: float) -> np.ndarray:
        """(3, R, n, K) the mean and the interval."""
        idle = self.window.idle_chance[self.learnt.window :]
        chances = (np.array([1 - level, 1 + level])[:, None, None] / 2 - idle) / (1 - idle)

        def of_site(site: int) -> np.ndarray:
            paths, mean = self.future.log_rates(site)
            ordered = np.sort(np.ascontiguousarray(paths.T), axis=1)
            places = np.clip(
                np.r_[chances[..., site], np.full((1, len(mean)), 0.5)] * (len(paths) + 1) - 1,
                0,
                len(paths) - 1,
            )
            return np.r_[ordered[np.arange(len(mean)), np.rint(places).astype(int)], mean[None]]

        *of_rows, middle, mean = np.stack(
            list(map(of_site, range(len(self.learnt.active)))), axis=2
        )
        # Each end has the sd of the normal that has the draws' median and their quantile there.
        sd = np.abs(np.stack(of_rows) - middle) / np.maximum(
            np.abs(ndtri(np.clip(chances, 1e-9, 1))), 0.1
        )
        centre = middle[..., None] + np.log(self.curves.ahead) - self._slot_variance / 2
        ends = _counting.quantile(
            chances[..., None], centre, np.sqrt(sd[..., None] ** 2 + self._slot_variance)
        )
        bands = np.r_[((1 - idle) * mean)[None, ..., None] * self.curves.ahead, ends]
        if self.today is not None:
            idle, centre, sd = self._idle_today[:, None], self.today.mean, self.today.sd
            chances = (np.array([1 - level, 1 + level])[:, None, None] / 2 - idle) / (1 - idle)
            rest = np.r_[
                ((1 - idle) * self.today.rate)[None],
                _counting.quantile(chances, centre, sd),
            ]
            passed = (0, 0), (0, 0), (bands.shape[3] - rest.shape[2], 0)
            bands = np.concatenate(
                [np.pad(rest, passed, constant_values=np.nan)[:, None], bands], axis=1
            )
        bands[1], bands[2] = np.minimum(bands[0], bands[1]), np.maximum(bands[0], bands[2])
        return bands / self.learnt.unit[:, None]

    @property
    def _idle_today(self) -> np.ndarray:
        """(n,). A site that has counted nobody yet may be idle, the more so if many were due."""
        row, morning = self.learnt.window - 1, self.window.counted[-1]
        due = np.exp(self.window.offset[row]) * np.sum(
            self.curves.past[-1], axis=1, where=np.isfinite(morning)
        )
        prior = self.window.idle_chance[row] * ~(morning > 0).any(axis=1)
        return np.minimum(prior / (prior + (1 - prior) * (1 + due / 5) ** -5), 1 - 1e-6)

    @cached_property
    def _shared_noise(self) -> np.ndarray:
        rows, _, slots = self.curves.ahead.shape
        return np.random.default_rng([self.seed, 4]).standard_normal(
            (2 * PAIRS, rows, slots), np.float32
        )

    def counts(self, site: int, *, by_slot: bool = True) -> np.ndarray:
        """(paths, R, K) joint draws. Unless `by_slot`, only each whole row's sum is a true draw."""
        rng, shares = np.random.default_rng([self.seed, 5, site]), self.curves.ahead[:, site]
        rate = np.exp(self.future.log_rates(site)[0])
        a, b = self.window.idle[:, self.learnt.window :, site]
        if a.any():
            from scipy.special import betaincinv

            # One uniform for each path, since the doubt about the chance is the same for its rows.
            table = betaincinv(a, b, (np.arange(20)[:, None] + 0.5) / 20)
            rate *= rng.random(rate.shape) >= table[rng.integers(20, size=len(rate))]
        if by_slot and shares.shape[1] > 1:
            own, shared = (
                rng.standard_normal(self._shared_noise.shape, np.float32),
                self.scatter.shared,
            )
            variance = self._slot_variance[:, site]
            noise = np.sqrt(variance) * (
                np.sqrt(shared) * self._shared_noise + np.sqrt(1 - shared) * own
            )
            shares = shares * np.exp(noise - variance / 2)
            drawn = rng.poisson(
                np.minimum(
                    rate[..., None] * shares / shares.sum(axis=2, keepdims=True), _LARGEST_RATE
                )
            )
        else:
            drawn = rng.poisson(np.minimum(rate, _LARGEST_RATE))[..., None] * shares
        if (today := self.today) is not None:
            shape = len(rate), today.mean.shape[1]
            noise = np.random.default_rng([self.seed, 6]).normal(size=shape) @ today.shared_root.T
            noise += rng.normal(size=shape) @ today.own_root[site].T
            rest = rng.poisson(np.exp(today.mean[site] + today.scale[site] * noise))
            rest *= rng.random((len(rest), 1)) >= self._idle_today[site]
            drawn = np.concatenate(
                [np.pad(rest, ((0, 0), (drawn.shape[2] - shape[1], 0)))[:, None], drawn], axis=1
            )
        return drawn / self.learnt.unit[site]
