"""Simulated studies whose ranges, trips, stopovers and encounters are known."""

import numpy as np
from scipy import signal

from jaxtrack import Track
from jaxtrack.data import Plane

HOUR, DAY = 3600.0, 86_400.0
START = np.datetime64("2024-05-01", "ns")
SITE = Plane((25.0, 62.0))


def track(id: str, seconds: np.ndarray, xy: np.ndarray, plane: Plane = SITE) -> Track:
    time = START + (seconds * 1e9).astype("timedelta64[ns]")
    return Track(time, plane.unproject(xy), geographic=plane.geographic, id=id)


def wander(rng: np.random.Generator, fixes: int, sd: float, memory: float) -> np.ndarray:
    """(fixes, 2) of a stationary Ornstein-Uhlenbeck walk, whose time scale is `memory` fixes."""
    keep, shocks = np.exp(-1 / memory), rng.normal(0, sd, (fixes, 2))
    shocks[1:] *= np.sqrt(1 - keep**2)
    return signal.lfilter([1], [1, -keep], shocks, axis=0)


def residents(number: int, seed: int, fixes: int = 240, apart: float = 0.0) -> list[Track]:
    """Fixes every two hours, with an sd of 1 km and about ten fixes to a crossing.

    Their centres are scattered so that neighbours are about `apart` metres from each other.
    """
    rng, time = np.random.default_rng(seed), 2 * HOUR * np.arange(fixes)
    centres = rng.uniform(-0.5, 0.5, (number, 2)) * apart * np.sqrt(number)
    return [track(f"r{i}", time, at + wander(rng, fixes, 1000, 8)) for i, at in enumerate(centres)]


def _along(time: np.ndarray, knots: list[float], places: list[complex]) -> np.ndarray:
    z = np.interp(time, knots, places)
    return np.column_stack([z.real, z.imag])


def forager(seed: int, trips: int = 6, plane: Plane = SITE) -> tuple[Track, np.ndarray]:
    """Fixes every ten minutes from a nest at the plane's centre, and (trips, 3) each one's start,
    end and farthest distance."""
    rng, knots, places, truth = np.random.default_rng(seed), [0.0], [0j], []
    for _ in range(trips):
        start, reach = knots[-1] + rng.uniform(4, 14) * HOUR, rng.uniform(15e3, 60e3)
        far, flight = reach * np.exp(1j * rng.normal(1, 0.6)), reach / rng.uniform(7, 11)
        back = start + flight + rng.uniform(1, 4) * HOUR
        knots += [start, start + flight, back, back + flight]
        places += [0j, far, far * np.exp(0.1j), 0j]
        truth.append([start, back + flight, reach])
    time = np.arange(0, knots[-1] + 5 * HOUR, 600)
    xy = _along(time, knots, places) + rng.normal(0, 10, (len(time), 2))
    return track(f"f{seed}", time, xy, plane), np.array(truth)


def migrant(seed: int, speed: float = 10.0, step: float = 2 * HOUR) -> tuple[Track, np.ndarray]:
    """Two residences and three stopovers, and (5, 2) when each starts and ends."""
    rng, knots, places, at = np.random.default_rng(seed), [], [], 0j
    for days in (20, *rng.uniform(2, 9, 3), 20):
        move = rng.uniform(200e3, 500e3) * np.exp(1j * rng.normal(-np.pi / 2, 0.3)) * bool(knots)
        start, at = (knots or [0.0])[-1] + abs(move) / speed, at + move
        knots += [start, start + days * DAY]
        places += [at, at]
    time = np.arange(0, knots[-1], step)
    xy = _along(time, knots, places) + wander(rng, len(time), 1500, 3)
    return track(f"m{seed}", time, xy), np.reshape(knots, (-1, 2))


def companions(seed: int, fixes: int = 600) -> tuple[list[Track], np.ndarray]:
    """Two neighbours, one of whom joins the other three times, and (3, 2) when."""
    rng, time = np.random.default_rng(seed), HOUR * np.arange(fixes)
    leader, own = wander(rng, fixes, 1000, 12), wander(rng, fixes, 1000, 12) + np.array([5000, 0])
    starts = (np.array([0.15, 0.45, 0.75]) * fixes + rng.uniform(0, 30, 3)).astype(int)
    spans = np.column_stack([starts, starts + rng.integers(6, 30, 3)])
    knots = (spans[:, [0, 0, 1, 1]] + np.array([-5, 0, 0, 5])).ravel()
    joined = np.interp(np.arange(fixes), knots, np.tile([0, 1, 1, 0], 3))[:, None]
    follower = joined * (leader + rng.normal(0, 15, (fixes, 2))) + (1 - joined) * own
    return [track("leader", time, leader), track("follower", time, follower)], HOUR * spans
