"""Which sites anchor the factors (Section 2.5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inference import mcmc
from .._sites import requested_factors
from ._gibbs import FactorGibbs
from ._model import Data
from ._training import Training, anchors_first

_CANDIDATES, _MOST_FACTORS, _TRIAL_SITES, _TRIAL_DAYS = 4, 7, 50, 100
_NEGLIGIBLE = 0.002  # a factor's share of the variance


class Candidate(NamedTuple):
    """A set of `anchors` that was tried, its predictive `loss`, and those not shrunk to nothing."""

    anchors: list[int]
    loss: float
    useful: list[int]


class _Trial(FactorGibbs):
    """For choosing factors, where only the sum of a site's two variances matters.

    A checkpoint holds for the factors that were chosen, so these draws must stay as they are.
    """

    _leaps = 0


def choose_anchors(
    training: Training, names: Sequence[str], active: np.ndarray
) -> tuple[list[int], list[Candidate]]:
    """The anchors, from among the `active` sites, and any candidates that were tried."""
    factors = requested_factors(training.options.factors, names, active)
    if factors is None:
        candidates = _candidates(training, active)
        best = int(np.argmin([candidate.loss for candidate in candidates]))
        return candidates[best].useful, candidates
    if isinstance(factors, int):
        return _representative(training, factors, active), []
    return factors, []


def _representative(training: Training, number: int, among: np.ndarray) -> list[int]:
    """Greedily, the sites that explain most of what the sites before them leave."""
    y = training.y[-_TRIAL_DAYS:, among]
    by_day = np.nan_to_num(y).reshape(len(y), -1)
    if training.options.seasonal:
        design = training.calendar[: len(training.y)][-len(y) :]
        by_day = by_day - design @ np.linalg.lstsq(design, by_day)[0]
    residual = by_day.reshape(y.shape).transpose(1, 0, 2).reshape(len(among), -1)
    sample = np.arange(0, len(among), len(among) // 500 + 1)  # keeps the cost linear
    completeness = np.isfinite(y).mean(axis=(0, 2)) ** 4
    chosen: list[int] = []
    for _ in range(number):
        shared = residual @ residual[sample].T
        shared[sample, range(len(sample))] = 0  # a site's own noise makes no factor
        gain = completeness * np.sum(shared**2, axis=1) / (np.sum(residual**2, axis=1) + 1e-9)
        gain[chosen] = -1
        best = int(np.argmax(gain))
        chosen.append(best)
        direction = residual[best] / (np.linalg.norm(residual[best]) + 1e-12)
        residual = residual - np.outer(residual @ direction, direction)
    return among[chosen].tolist()


def _candidates(training: Training, among: np.ndarray) -> list[Candidate]:
    """The representative set and a few random ones, each tried on the same sample of sites."""
    rng = np.random.default_rng(training.options.seed)
    size = min(_MOST_FACTORS, max(len(among) // 3, 1))
    sets = [_representative(training, size, among)]
    sets += [rng.choice(among, size, replace=False).tolist() for _ in range(_CANDIDATES - 1)]
    sites = anchors_first(np.concatenate(sets), rng.permutation(among))[:_TRIAL_SITES]
    return [_tried(training, anchors, sites) for anchors in sets]


def _tried(training: Training, anchors: list[int], sites: np.ndarray) -> Candidate:
    """A short run on the last days."""
    first_day = max(len(training.y) - _TRIAL_DAYS, 0)
    spec, data = training.prepared(anchors_first(anchors, sites), len(anchors), first_day)
    kernel = _Trial(spec, smooth=True)
    draws = mcmc.sample(kernel, data, chains=2, warmup=60, draws=50, seed=training.options.seed)
    loadings = np.tril(draws.values["loadings"].mean(axis=(0, 1)), -1)
    explained = np.mean(loadings**2, axis=0) * draws.mean["factor_power"]
    share = explained / np.var(data.y, axis=0).mean()
    useful = [site for i, site in enumerate(anchors) if i == 0 or share[i] > _NEGLIGIBLE]
    return Candidate(anchors, _predictive_loss(draws, data), useful)


def _predictive_loss(draws: mcmc.Draws, data: Data) -> float:
    """The posterior predictive loss over the observed values: misfit plus predictive variance."""
    noise = draws.values["noise_variance"].mean(axis=(0, 1))[:, None]
    loss = (data.y - draws.mean["z"]) ** 2 + noise + draws.variance["z"] + draws.mean["z_variance"]
    return float(loss.sum() - loss[*data.gaps.T][data.missing].sum())
