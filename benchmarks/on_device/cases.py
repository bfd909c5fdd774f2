"""What is checked. The inputs are simulated here, in plain NumPy arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.signal import lfilter

from jaxtrack.kernels import kalman, kde, markov
from jaxtrack.models import calibrated

Size = Callable[[int], int]
"""From a full size to the one that was asked for."""


def relative_difference(ours: Any, expected: Any) -> float:
    """The largest in any array, over that array's largest entry."""
    pairs = zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True)
    return float(np.max([np.abs(a - b).max() / (np.abs(b).max() or 1) for a, b in pairs]))


def difference_in_sds(ours: Any, expected: Any) -> float:
    """The larger root mean square difference, of the means or of the sds, in posterior sds."""
    (mean, sd, converged), (their_mean, their_sd, _) = ours, expected
    gaps = [np.sqrt(np.mean((gap / their_sd) ** 2)) for gap in (mean - their_mean, sd - their_sd)]
    return float(np.max(gaps)) if converged.all() else np.inf


class Case(NamedTuple):
    """Attributes:
    function: Of one member. It is vmapped over the first axis of the arguments.
    difference: How far its results are from those of the CPU in float64.
    tolerances: For that, in float64 and float32.
    """

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    difference: Callable[[Any, Any], float] = relative_difference
    tolerances: tuple[float, float] = (1e-8, 1e-3)


def _wander(rng: np.random.Generator, shape: tuple[int, ...], steps: float) -> np.ndarray:
    """Ornstein-Uhlenbeck along the second axis, with unit variance once it has settled."""
    keep = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape), axis=1)


def _series(members: int, steps: int) -> tuple[kalman.Model, np.ndarray]:
    """A damped position and velocity at irregular times, with a tenth of the values missing."""
    rng, unit = np.random.default_rng(0), np.tile(np.eye(2), (members, 1, 1))
    dt = rng.uniform(0.5, 1.5, (members, steps - 1, 1, 1))
    F, Q = np.eye(2) + dt * [[-0.01, 1], [0, -0.2]], dt * [[0.1, 0.05], [0.05, 0.4]]
    y = 10 * _wander(rng, (members, steps, 1), 30)
    y[:, 5::10] = np.nan
    return kalman.Model(0 * unit[:, 0], unit, F, Q, unit[:, :1], unit[:, :1, :1]), y


def smoother(size: Size) -> Case:
    steps = size(200_000)
    return Case(f"Kalman smoother, {steps:,} steps", kalman.smooth, _series(1, steps))


def gradient(size: Size) -> Case:
    steps, function = size(1000), jax.value_and_grad(kalman.log_likelihood)
    return Case(f"Kalman gradient, {steps:,} steps", function, _series(size(1000), steps))


def hidden_states(size: Size) -> Case:
    steps = size(200_000)
    chain = markov.Model(np.full((1, 4), 0.25), 0.025 + 0.9 * np.eye(4)[None])
    log_densities = -np.random.default_rng(0).exponential(size=(1, steps, 4))
    return Case(f"forward-backward, {steps:,} steps", markov.smooth, (chain, log_densities))


def density(function: Callable[..., jax.Array], fixes: int, size: Size) -> Case:
    points = np.random.default_rng(0).normal(size=(1, size(fixes), 2))
    axis, weights = np.linspace(-7, 7, size(256))[None], np.ones(points.shape[:2])
    label = f"kde.{function.__name__}, {size(fixes):,} fixes on {size(256)} × {size(256)} cells"
    return Case(label, function, (points, weights, axis, axis, np.full(1, 0.5)))


def _tracks(members: int, fixes: int, between: int) -> tuple[np.ndarray, ...]:
    """Animals that rest and travel: times, true steps, and hourly fixes that end in padding."""
    rng, count = np.random.default_rng(0), fixes * between
    time = np.tile(3600 / between * np.arange(count), (members, 1))
    speed = np.where(_wander(rng, (members, count, 1), 10 * between) > 0, 1.0, 0.05)
    steps = 3600 / between * speed * _wander(rng, (members, count, 2), 2 * between)
    position = np.cumsum(steps, axis=1)[:, ::between] + 20 * rng.normal(size=(members, fixes, 2))
    position[np.arange(fixes) >= rng.integers(fixes * 3 // 4, fixes, (members, 1))] = np.nan
    return time, steps, position


def _summary(path: Any, fit: Any) -> tuple[jax.Array, ...]:
    return path.mean, path.cov.diagonal(axis1=1, axis2=2) ** 0.5, fit.converged


def _smoothed(time: jax.Array, position: jax.Array, sd: jax.Array) -> tuple[jax.Array, ...]:
    from jaxtrack.models import switching

    fit = switching.fit(time, position, sd)
    return _summary(switching.predict(fit, time[: len(time) // 2] + 1800), fit)


def _melded(*track: Any) -> tuple[jax.Array, ...]:
    fit, reckoned = calibrated.fit(*track), track[-1]
    return _summary(calibrated.predict(fit, reckoned.time, reckoned), fit)


def smooth(size: Size) -> Case:
    time, _, position = _tracks(size(256), size(1024), 4)
    arguments = time[:, ::4], position, np.full(position.shape[:2], np.nan)
    label = f"switching fit and path, {size(1024):,} fixes"
    return Case(label, _smoothed, arguments, difference_in_sds, (0.01, 0.1))


def meld(size: Size) -> Case:
    time, steps, position = _tracks(size(128), size(256), 4)
    current = 100 * _wander(np.random.default_rng(1), steps.shape, 20)
    path = np.cumsum(steps @ [[1.2, 0.2], [-0.2, 1.2]] + current, axis=1)
    sd = np.full(position.shape[:2], 20.0)
    arguments = time[:, ::4], position, sd, calibrated.Reckoned(time, path)
    label = f"calibrated fit and path, {size(256):,} fixes"
    return Case(label, _melded, arguments, difference_in_sds, (0.01, 0.1))


CASES: dict[str, Callable[[Size], Case]] = {
    "kalman.smoother": smoother,
    "kalman.gradient": gradient,
    "markov": hidden_states,
    "kde.exact": partial(density, kde.on_grid, 100_000),
    "kde.binned": partial(density, kde.binned, 1_000_000),
    "models.switching": smooth,
    "models.calibrated": meld,
}
