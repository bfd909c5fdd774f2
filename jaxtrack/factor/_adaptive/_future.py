"""Joint draws of the days ahead, made a site at a time so that they need not be stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ... import inference
from ...inference import precision, run
from ...kernels import full_precision
from . import _model
from ._curves import Curves
from ._model import DAY_ODDS, FACTOR_SCALES, SLOW, Data, Days, OddDays

_PAIRS, _STATES, _MOST_VALUES = 10, (10, 50), 10_000_000  # a site's paths hold about that many


class _State(NamedTuple):
    """One draw of a factor or of a site's own part, whose covariance is scale (K(θ) + white v)."""

    values: Any  # (T, J)
    scale: Any  # (G,)
    log_variances: Any  # (G, C)
    white: Any  # (G,)
    odd_days: OddDays
    leaning: Any  # whether the noise to come has the mean of the noise so far, and not zero


@full_precision
def _ahead(key: Array, states: _State, seen: Array, days: Days) -> Array:
    """(paths, H, J) the days ahead. Each state gives pairs of paths that mirror each other."""
    length, size = states.values.shape[1:]
    horizon = len(days.fixed) - length

    def paths(inputs: tuple[Array, _State]) -> Array:
        key, (values, scale, log_variances, white, odd_days, leaning) = inputs
        (first, second), for_days = inference.normals(
            key, values, (2, _PAIRS, horizon, size), (_PAIRS, horizon)
        )
        odds = jnp.asarray(DAY_ODDS, values.dtype)[odd_days.tail]
        coming = odd_days._replace(places=inference.pick(for_days, odds[None, None]))
        # The days ahead are first drawn as ordinary ones, and any further noise is then added.
        further = jnp.sqrt(_model.day_variances(coming, values) - 1)[..., None] * second

        noise = jnp.pad(_model.day_variances(odd_days, values), (0, horizon), constant_values=1)
        known = jnp.pad(seen, (0, horizon), constant_values=True)
        values, signal = jnp.where(seen[:, None], values, 0), _model.covariance(log_variances, days)
        means, errors = [], []
        for g, band in enumerate(_model.bands(size)):
            lower = _model.observed_root(signal[g], white[g] * noise, known)
            past = _model.whitened(lower[:length, :length], values[:, band])
            # Σ_t noise_t (C⁻¹y)_t / T, which is the posterior mean of the noise so far.
            lean = _model.whitened(lower[:length, :length], white[g] * noise[:length]) / length
            means.append((lower[length:, :length] + leaning * lean[None]) @ past)
            error = jnp.einsum("hi,pij->phj", lower[length:, length:], first[..., band])
            errors.append(jnp.sqrt(scale[g]) * (error + jnp.sqrt(white[g]) * further[..., band]))
        error = jnp.concatenate(errors, axis=2)
        return jnp.hstack(means)[None] + jnp.concatenate([error, -error])

    keys = inference.quick_keys(key, len(states.values))
    return jax.lax.map(paths, (keys, states)).reshape(-1, horizon, size)


@dataclass(frozen=True, eq=False)
class Future:
    """The same `seed` gives the same paths, and path i of every site belongs to one joint draw.

    Attributes:
        states: By name, (draws, ...) some of the sampler's draws.
        days: Over the training days and all the days ahead.
        kinds: (H,) 1 on a day off.
        multiplier: (H, N, K) the effect of the season and the regressors.
    """

    states: Mapping[str, Any]
    data: Data
    days: Days
    curves: Curves
    kinds: np.ndarray
    multiplier: np.ndarray
    seed: int
    dtype: str

    def paths(self, site: int) -> np.ndarray:
        """(paths, H, K) one site's counts."""
        loadings, scale = self.states["loadings"][:, site], self.states["noise_variance"][:, site]
        own = self.data.y[site] - np.einsum("dm,dmtj->dtj", loadings, self.states["factors"])
        theta = self.states["log_variances"].copy()
        theta[:, 0, SLOW] = np.logaddexp(theta[:, 0, SLOW], self.states["log_drift"][:, site])
        never = np.zeros(len(own), bool)  # a site's own event says nothing of the days ahead
        states = _State(own, scale, theta, np.ones_like(scale), self._odd_days(site), never)
        paths = self._drawn(site, states, self.data.seen[site])
        for loading, factor in zip(loadings.T, self._factor_paths, strict=True):
            paths = paths + loading.repeat(2 * _PAIRS)[:, None, None] * factor
        if finer := self.multiplier.shape[2] - paths.shape[2]:  # than the model follows
            noise = np.random.default_rng([self.seed, site]).normal(size=(*paths.shape[:2], finer))
            paths = np.concatenate([paths, noise], axis=2)
        return self.curves.counts(site, self.kinds, paths) * self.multiplier[:, site]

    @cached_property
    def _factor_paths(self) -> list[np.ndarray]:
        """A city's odd days, of rain or holiday, are mostly quiet ones, and there will be more."""
        (sites, length), paths = self.data.seen.shape, []
        for m, curves in enumerate(self.states["factors"].swapaxes(0, 1)):
            logs = self.states["factor_log_variances"][:, m]
            white, odd_days = np.exp(logs[..., -1]), self._odd_days(sites + m)
            scale = np.ones_like(white) * FACTOR_SCALES[: white.shape[1]].astype(white.dtype)
            states = _State(
                curves, scale, logs[..., :-1], white, odd_days, np.ones(len(logs), bool)
            )
            paths.append(self._drawn(sites + m, states, np.ones(length, bool)))
        return paths

    def _odd_days(self, row: int) -> OddDays:
        return OddDays(*(self.states[name][:, row] for name in ("tails", "day_variances")))

    def _drawn(self, row: int, states: _State, seen: Any) -> np.ndarray:
        key = np.random.SeedSequence([self.seed, row]).generate_state(2)
        with precision(self.dtype):
            return np.asarray(run(_ahead, key, states, seen, self.days))


def thinned(values: Mapping[str, np.ndarray], cells: int) -> dict[str, np.ndarray]:
    """Draws spread evenly over all chains, fewer if a site's forecast has very many `cells`."""
    chains, draws = values["next_day"].shape[:2]
    number = np.clip(_MOST_VALUES // (2 * _PAIRS * cells), *_STATES)
    chosen = np.divmod(np.linspace(0, chains * draws - 1, number).astype(int), draws)
    return {name: array[chosen] for name, array in values.items()}
