"""Trips simulated from each path model, in NumPy and without the package's own transitions."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.signal import lfilter

from jaxtrack import Track
from jaxtrack.paths.simulate import SimulatedTrip

STEP, GPS_SD = 60.0, 100.0
GOU_SPLINES = (4, 2, 5, 3)


def _noise(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def _walk(rng: np.random.Generator, count: int, sd: float | np.ndarray) -> np.ndarray:
    return np.cumsum(np.r_[0, sd * _noise(rng, count - 1)])


def _wander(rng: np.random.Generator, count: int, steps: float) -> np.ndarray:
    keep, noise = np.exp(-1 / steps), _noise(rng, count)
    return lfilter([1], [1, -keep], np.r_[noise[0], np.sqrt(1 - keep**2) * noise[1:]])


def _fix_rows(rng: np.random.Generator, count: int, fixes: int) -> np.ndarray:
    return np.r_[
        0, np.sort(rng.choice(np.arange(1, count - 1), fixes - 2, replace=False)), count - 1
    ]


def _trip(
    rows: np.ndarray, truth: np.ndarray, reckoned: np.ndarray, error: np.ndarray, thin: int = 1
) -> SimulatedTrip:
    def track(rows: np.ndarray, path: np.ndarray) -> Track:
        return Track(STEP * rows, np.column_stack([path.real, path.imag]))

    shown = np.arange(0, len(truth), thin)
    return SimulatedTrip(
        track(rows, truth[rows] + error), track(shown, reckoned[shown]), track(shown, truth[shown])
    )


def melding_trip(model: str, seed: int, fixes: int = 120, count: int = 1900) -> SimulatedTrip:
    """`model` is one of `meld`'s, or "ctcrw" for that path with a Brownian DR error."""
    rng = np.random.default_rng(seed)
    rows, u = _fix_rows(rng, count, fixes), np.linspace(0, 1, count)
    swimming = np.cumsum(np.r_[0, 40 * _wander(rng, count - 1, 25)])
    if model == "bridge":
        truth = _walk(rng, count, 250)
        truth -= u * truth[-1]
        reckoned = truth + _walk(rng, count, 200)
    elif model == "ctcrw":
        truth, reckoned = swimming, swimming + _walk(rng, count, 40)
    elif model == "gou":
        log_gain = np.interp(u, np.linspace(0, 1, 4), [3, 1, 1.5, 0])
        forcing = BSpline(np.arange(-2, 6) / 3, 40 * _noise(rng, 5), 2)(u)
        pushes = np.cumsum(forcing * np.exp(-log_gain)) + _walk(
            rng, count, 150 * np.exp(-log_gain[1:])
        )
        truth = np.exp(log_gain) * pushes
        reckoned = truth + _walk(rng, count, 150)
    elif model == "downscale":
        slope, reckoned = 0.7 + 0.7j + _walk(rng, count, 0.005), swimming
        truth = _walk(rng, count, 60) + slope.real * swimming.real + 1j * slope.imag * swimming.imag
    else:  # the varying form of calibrated melding
        drift, steps, reckoned = _wander(rng, count - 1, 200), np.diff(swimming), swimming
        gain = 0.8 * np.exp(0.2j) + 0.25 * drift.real + 0.08j * drift.imag
        heavy = np.repeat(rng.gamma(2, 1 / 2, fixes - 1), np.diff(rows))
        truth = np.cumsum(np.r_[0, gain * steps + 8 * _wander(rng, count - 1, 300)])
        truth += _walk(rng, count, np.sqrt((400 + 10 * np.abs(steps)) / heavy))
    return _trip(rows, truth, reckoned, GPS_SD * _noise(rng, fixes))


def movement_trip(
    model: str, seed: int, fixes: int = 120, between: int = 3, tails: float | None = 4
) -> SimulatedTrip:
    """`model` is one of `smooth`'s. The truth is given at about `between` times for each fix."""
    rng, count = np.random.default_rng(seed), 15 * fixes
    if model == "brownian":
        truth = _walk(rng, count, 100)
    elif model == "ou":
        truth = 1000 * _wander(rng, count, 120)
    else:
        velocity = 30 * _wander(rng, count, 40) + (model == "ctcrw-drift") * 20 * _wander(
            rng, count, 600
        )
        truth = np.cumsum(velocity)
    weights = 1 if tails is None else rng.gamma(tails / 2, 2 / tails, fixes)
    error = GPS_SD * _noise(rng, fixes) / np.sqrt(weights)
    return _trip(
        _fix_rows(rng, count, fixes),
        truth,
        0 * truth,
        error,
        15 // between if between else count - 1,
    )
