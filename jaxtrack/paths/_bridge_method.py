"""The Brownian-bridge model on whole trips: both axes, padded, and in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..inference._batch import bucket, in_threads, padded, run_batch
from ..inference._compiled import run
from . import bridge
from ._method import Fit, Method, Parameter
from ._trip import Moments, Trip

_CHUNK = 2**14


def _axis(trip: Trip, axis: int) -> Any:
    length = bucket(len(trip))
    return bridge.Fixes._make(
        [
            padded(trip.moments.time, length),
            padded(trip.position[:, axis], length, np.nan),
            padded(trip.error[:, axis, axis], length),
            padded(trip.moments.reckoned[:, axis], length),
        ]
    )


@dataclass(frozen=True)
class Bridge(Method):
    order: int = 1
    integrate: bool = True
    name = "bridge"

    @property
    def fewest_fixes(self) -> int:
        return self.order + 3

    def fit(self, trips: Sequence[Trip], like: Fit | None = None) -> list[Fit]:
        members = [(_axis(trip, axis),) for trip in trips for axis in range(2)]
        fits = run_batch(bridge.posterior, members, order=self.order, integrate=self.integrate)
        axes = [(fit, fixes) for fit, (fixes,) in zip(fits, members, strict=True)]
        return [_BridgeFit(trip, axes[2 * i : 2 * i + 2]) for i, trip in enumerate(trips)]


@dataclass(frozen=True)
class _BridgeFit(Fit):
    trip: Trip
    axes: list[tuple[bridge.Posterior, bridge.Fixes]]

    @property
    def converged(self) -> bool:
        return all(fit.solution.converged for fit, _ in self.axes)

    def predict(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = np.empty((len(at.time), 2)), np.zeros((len(at.time), 2, 2))
        axes = jax.device_put(self.axes)

        def fill(start: int) -> None:
            rows = slice(start, start + _CHUNK)
            time, reckoned, _ = (padded(field, _CHUNK) for field in at.take(rows))
            size = len(at.time[rows])
            for i, axis in enumerate(axes):
                moments = jax.device_get(run(bridge.predict, *axis, time, reckoned[:, i]))
                mean[rows, i], cov[rows, i, i] = (values[:size] for values in moments)

        in_threads(fill, range(0, len(at.time), _CHUNK))
        return mean, cov

    def draw(self, seed: int, count: int, at: Moments) -> np.ndarray:
        time, reckoned, _ = (padded(field, bucket(len(at.time))) for field in at)
        paths = np.empty((count, len(at.time), 2))
        for path, keys in zip(
            paths, jax.random.split(jax.random.key(seed), (count, 2)), strict=True
        ):
            for i, axis in enumerate(self.axes):
                path[:, i] = np.asarray(run(bridge.sample, keys[i], *axis, time, reckoned[:, i]))[
                    : len(path)
                ]
        return paths

    def parameters(self) -> list[Parameter]:
        rate = self.trip.units.length**2 / self.trip.units.duration
        return [
            Parameter.logged(
                f"{name}_{axis}",
                fit.grid.mode[i],
                fit.grid.covariance[i, i],
                rate,
                "{m}²/s",
            )
            for axis, (fit, _) in zip("xy", self.axes, strict=True)
            for i, name in enumerate(["path_variance", "dr_variance"])
        ]
