"""The errors of a track whose animal moves in bursts.

A process moves at one pace. Fitted to an animal that rests and flies, with heavy-tailed errors, it
finds that wide errors and wild fixes are the cheapest account of the flights. Here the steps have
heavy tails too, so that a flight and a wild fix compete on equal terms:

    x[i+1] - ρ x[i] ~ t(0, s² (1 - ρ²) / 2r),    y[i] - x[i] ~ t(0, f² e[i]),    ρ = exp(-r dt[i])

At a rate r of zero the walk is free, and otherwise it keeps to a range, whose returns would also
pass for errors. The factor f has a log-normal prior. The fit is variational, as `Movement`'s is,
so the two bounds on the likelihood can be compared.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._fitting import ScaledTrack

_MOST_TURNS, _TOLERANCE = 200, 1e-4  # of the bound, for each fix
_EXACT = 1e-10  # the variance of an exact fix, in the track's units


class Bursts(NamedTuple):
    """Attributes:
    log_factor, sd: (G,) for each group of errors, log f and its standard error.
    weight: (K,) each fix's latent precision.
    bound: On the log-likelihood, in the terms of `statespace.log_density` without its prior.
    """

    log_factor: np.ndarray
    sd: np.ndarray
    weight: np.ndarray
    bound: float


class _Path(NamedTuple):
    """Of the Gaussian path: the squared misses and steps, and their variances on one axis."""

    miss: np.ndarray
    miss_variance: np.ndarray
    step: np.ndarray
    step_variance: np.ndarray
    log_likelihood: float


def fit_bursts(track: ScaledTrack, group: np.ndarray, prior: np.ndarray, tails: float) -> Bursts:
    """The likelier of a free walk and one that keeps to a range.

    `group` (K,) is each fix's, or -1. `prior` (G, 3) holds the mean, sd and floor of each log f.
    """
    y = track.position - track.position.mean(axis=0)
    # The correlation of successive fixes. One that is gone by the next fix would be an error.
    kept = 1 - np.sum(np.diff(y, axis=0) ** 2) / (2 * np.sum(y**2) + _EXACT)
    fit = partial(_fit, track, y, group, prior, tails)
    fits = {rate: fit(rate) for rate in (0.0, -np.log(max(kept, np.exp(-1))))}
    rate, best = max(fits.items(), key=lambda pair: pair[1].bound)
    # Flights raise the scale of all steps, which then hides the errors. So those are judged again.
    at_rest = fit(rate, flights_count=False)
    return best._replace(log_factor=at_rest.log_factor, sd=at_rest.sd)


def _fit(
    track: ScaledTrack,
    y: np.ndarray,
    group: np.ndarray,
    prior: np.ndarray,
    tails: float,
    rate: float,
    *,
    flights_count: bool = True,
) -> Bursts:
    """Unless `flights_count`, a step bears on s only by its weight, which a flight all but lacks."""
    stated, dt = np.einsum("nii->n", track.error) / 2, np.diff(track.time)
    decay, spans = np.exp(-rate * dt), -np.expm1(-2 * rate * dt) / (2 * rate) if rate else dt
    jumps = 0 if track.timeline.jumps is None else np.diff(track.timeline.jumps)
    members = (group == np.arange(len(prior))[:, None]) & (stated > _EXACT)
    # The search starts high, since the slope vanishes where an error is too small to matter.
    (mean, sd, floor), log_factor, log_pace = prior.T, np.zeros(len(prior)), 0.0
    weight, calm, bound = np.ones(len(track)), np.ones(len(dt)), -np.inf
    for _ in range(_MOST_TURNS):
        error = np.maximum(stated * np.exp(2 * log_factor @ members), _EXACT)
        movement = np.exp(2 * log_pace) * spans
        path = _smooth(y, decay, error / weight, movement / calm + jumps)
        latent = np.r_[weight, calm]
        before, bound = bound, path.log_likelihood + tails / 2 * np.sum(np.log(latent) - latent + 1)
        # Each scale is matched to the degrees of freedom that the path leaves it (MacKay 1992).
        freedom = 2 * members @ np.maximum(1 - path.miss_variance * weight / error, 0)
        squares = members @ (path.miss * weight / error)
        if abs(bound - before) < _TOLERANCE * len(track):
            break
        pull = (mean - log_factor) / sd**2
        log_factor += np.log((squares + 1 + pull.clip(0)) / (freedom + 1 - pull.clip(None, 0))) / 2
        log_factor = np.maximum(log_factor, floor)
        share = calm / (movement + calm * jumps)
        counts = 1 if flights_count else np.minimum(calm, 1)
        left = 2 * np.sum(counts * np.maximum(1 - path.step_variance * share, 0))
        log_pace += np.log((np.sum(counts * path.step * share) + 1) / (left + 1)) / 2
        weight = (tails + 2) / (tails + (path.miss + 2 * path.miss_variance) / error)
        calm = (tails + 2) / (tails + (path.step + 2 * path.step_variance) / (movement + jumps))
    # The constant of a step's bound. That of a fix is left out, as `Movement` leaves it.
    bound += len(dt) * (1 - (tails / 2 + 1) * np.log1p(2 / tails))
    information = 4 * members @ np.maximum(1 - path.miss_variance * weight / error, 0) ** 2
    information = information * (tails + 2) / (tails + 4) + sd**-2
    return Bursts(log_factor, information**-0.5, weight, float(bound))


def _smooth(y: np.ndarray, decay: np.ndarray, error: np.ndarray, movement: np.ndarray) -> _Path:
    """The Gaussian walk from an unknown start, in terms of the steps between fixes.

    Their covariance is tridiagonal, and stays well conditioned however small the errors are.
    """
    from scipy.linalg import lapack

    steps = y[1:] - decay[:, None] * y[:-1]
    spread, shared = movement + error[1:] + decay**2 * error[:-1], -decay[1:] * error[1:-1]
    pivots, slopes, _ = lapack.dpttrf(spread, shared)
    weighted, _ = lapack.dpttrs(pivots, slopes, steps)
    own = 1 / (pivots + lapack.dpttrf(spread[::-1], shared[::-1])[0][::-1] - spread)
    beside = np.r_[0, -slopes * own[1:], 0]  # these two are the diagonals of the inverse
    onward, padded = np.r_[decay, 0], np.pad(weighted, ((1, 1), (0, 0)))
    told = np.r_[0, own] - 2 * onward * beside + onward**2 * np.r_[own, 0]
    misses = error[:, None] * (padded[:-1] - onward[:, None] * padded[1:])
    return _Path(
        miss=np.sum(misses**2, axis=1),
        miss_variance=np.maximum(error - error**2 * told, 0),
        step=movement**2 * np.sum(weighted**2, axis=1),
        step_variance=np.maximum(movement - movement**2 * own, 0),
        log_likelihood=-np.sum(np.log(2 * np.pi * pivots)) - np.sum(steps * weighted) / 2,
    )
