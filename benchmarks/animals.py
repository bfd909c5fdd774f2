"""Animals that rest and travel, and tags with awkward errors, simulated in plain NumPy."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from jaxtrack import Track

HOUR = 3600.0


class Animal(NamedTuple):
    """The `fixes`, and at each `time` the true `position`, `speed` and whether it is `travelling`.

    The fixes are at the times `time[rows]`.
    """

    fixes: Track
    rows: np.ndarray
    time: np.ndarray
    position: np.ndarray
    speed: np.ndarray
    travelling: np.ndarray


def _velocity(
    rng: np.random.Generator, speed: np.ndarray, persistence: np.ndarray, step: float, abrupt: bool
) -> np.ndarray:
    """Ornstein-Uhlenbeck. If `abrupt`, a change of `speed` takes effect at once."""
    keep = np.exp(-step / persistence)
    noise = rng.normal(size=(len(keep), 2)) * np.sqrt(1 - keep**2)[:, None]
    scale = np.ones_like(speed) if abrupt else speed
    velocity = scale[:, None] * noise
    velocity[0] = scale[0] * rng.normal(size=2)
    changes = np.flatnonzero(np.diff(keep[1:])) + 2
    for start, end in pairwise([1, *changes, len(keep)]):
        before = keep[start] * velocity[start - 1 : start]
        velocity[start:end] = lfilter([1], [1, -keep[start]], velocity[start:end], 0, before)[0]
    return velocity * (speed / scale)[:, None]


def _observed(
    velocity: np.ndarray, step: float, rows: np.ndarray, error: np.ndarray, travelling: np.ndarray
) -> Animal:
    time = step * np.arange(len(velocity))
    position = step * (np.cumsum(velocity, axis=0) - velocity / 2)
    fixes = Track(time[rows], position[rows] + error)
    return Animal(fixes, rows, time, position, np.hypot(*velocity.T), travelling)


def switching_animal(
    seed: int,
    fixes: int = 500,
    *,
    speeds: tuple[float, float] = (0.02, 1.0),
    bout: float = 20.0,
    sd: float = 20.0,
    regular: bool = False,
    abrupt: bool = True,
) -> Animal:
    """Hourly fixes on average, of rests and journeys that last `bout` hours on average."""
    rng, count, step = np.random.default_rng(seed), 12 * fixes, HOUR / 12
    travelling = np.cumsum(rng.random(count) < 1 / (12 * bout)) % 2 == 1
    speed = np.where(travelling, speeds[1], speeds[0])
    velocity = _velocity(rng, speed, np.where(travelling, 3, 0.25) * HOUR, step, abrupt)
    rows = np.arange(0, count, 12) if regular else np.sort(rng.choice(count, fixes, replace=False))
    return _observed(velocity, step, rows, sd * rng.normal(size=(fixes, 2)), travelling)


def drifting_animal(seed: int, fixes: int = 500, sd: float = 20.0) -> Animal:
    """Its log speed wanders smoothly, so that it has no regimes at all."""
    rng, count, step = np.random.default_rng(seed), 12 * fixes, HOUR / 12
    level = _velocity(rng, np.full(count, 1.2), np.full(count, 15 * HOUR), step, True)[:, 0]
    velocity = _velocity(rng, 0.2 * np.exp(level), np.full(count, 2 * HOUR), step, True)
    rows = np.sort(rng.choice(count, fixes, replace=False))
    return _observed(velocity, step, rows, sd * rng.normal(size=(fixes, 2)), level > 0)


def _steady(rng: np.random.Generator, count: int, speed: float, steps: float) -> np.ndarray:
    keep, noise = np.exp(-1 / steps), rng.normal(size=(count, 2))
    noise[1:] *= np.sqrt(1 - keep**2)
    return speed * lfilter([1], [1, -keep], noise, axis=0)


def one_flight(seed: int, fixes: int = 400, hours: int = 20) -> Animal:
    """Hourly fixes of a bird that potters about, but for one straight flight at 10 m/s."""
    rng = np.random.default_rng(seed)
    travelling = np.abs(np.arange(4 * fixes) - 2 * fixes + 0.5) < 2 * hours
    velocity = _steady(rng, 4 * fixes, 0.1, 2) + travelling[:, None] * np.array([[8.0, 6.0]])
    rows = np.arange(0, 4 * fixes, 4)
    return _observed(velocity, HOUR / 4, rows, 15 * rng.normal(size=(fixes, 2)), travelling)


def in_bursts(seed: int, bursts: int = 60, sd: float = 10.0) -> Animal:
    """Ten fixes a second apart, four times an hour, whose stated error is mostly the burst's."""
    rng, count = np.random.default_rng(seed), 900 * bursts
    rows = (np.arange(0, count, 900)[:, None] + np.arange(10)).ravel()
    error = sd * np.repeat(rng.normal(size=(bursts, 2)), 10, axis=0)
    error += 0.05 * sd * rng.normal(size=error.shape)
    animal = _observed(_steady(rng, count, 0.5, 1200), 1.0, rows, error, np.ones(count, bool))
    fixes = Track(animal.fixes.time, animal.fixes.position, error=np.full(len(rows), sd))
    return animal._replace(fixes=fixes)


def geolocator(seed: int, fixes: int = 500) -> Animal:
    """Two fixes a day, with unstated errors of 60 km east and 200 km north."""
    rng = np.random.default_rng(seed)
    error = rng.normal(size=(fixes, 2)) * np.array([[60e3, 200e3]])
    rows, velocity = np.arange(0, 4 * fixes, 4), _steady(rng, 4 * fixes, 0.8, 40)
    return _observed(velocity, 3 * HOUR, rows, error, np.ones(4 * fixes, bool))


def _only(animal: Animal, kept: np.ndarray) -> Animal:
    return animal._replace(fixes=animal.fixes.take(kept), rows=animal.rows[kept])


def duty_cycled(seed: int, attempts: int = 1200) -> Animal:
    """Its tag is off for 40 hours in every 80, while it rests and travels as ever."""
    animal = switching_animal(seed, attempts, speeds=(0.002, 0.5), bout=5, regular=True)
    return _only(animal, np.arange(attempts) % 80 < 40)


def denning(seed: int, attempts: int = 1200, failures: float = 0.95) -> Animal:
    """That share of its fixes fail while it rests, at any time of day, and one in twenty otherwise."""
    animal = switching_animal(seed, attempts, speeds=(1e-4, 0.5), bout=10, regular=True)
    chance = np.where(animal.travelling[animal.rows], 0.05, failures)
    failed = np.random.default_rng([seed, 1]).random(attempts) < chance
    fixes = replace(animal.fixes, failed=animal.fixes.time[failed])
    return _only(animal._replace(fixes=fixes), ~failed)


def asleep_by_day(seed: int, days: int = 20) -> Animal:
    """Four fixes an hour by night, and none from 06:00 to 18:00, when it lies in a den."""
    rng, count, step = np.random.default_rng(seed), 288 * days, HOUR / 12
    night = np.abs(np.arange(count) % 288 - 144) > 72
    travelling = night & (rng.random(24 * days) < 0.85).repeat(12)
    rows = np.flatnonzero(night & (np.arange(count) % 3 == 0))
    velocity = travelling[:, None] * _steady(rng, count, 0.35, 3)
    return _observed(velocity, step, rows, 8 * rng.normal(size=(len(rows), 2)), travelling)


def three_paces(seed: int, fixes: int = 1200) -> Animal:
    """It rests, walks and flies, at 0.001, 0.3 and 7 m/s on each axis. It seldom flies."""
    rng, count = np.random.default_rng(seed), 12 * fixes
    pace = rng.choice(3, count, p=[0.45, 0.45, 0.1])[np.cumsum(rng.random(count) < 1 / 120)]
    speed, hours = np.array([[0.001, 0.3, 7], [0.25, 1, 5]])[:, pace]
    velocity, rows = _velocity(rng, speed, HOUR * hours, HOUR / 12, True), np.arange(0, count, 12)
    return _observed(velocity, HOUR / 12, rows, 10 * rng.normal(size=(fixes, 2)), pace > 0)
