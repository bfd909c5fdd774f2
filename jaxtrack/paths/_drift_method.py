"""Melding with a known drift, such as a fitted potential field, in the prior (Liu 2017, 8.3.1).

With dη = drift(η) dt + σ dW, the path less its accumulated drift is Brownian, so the bridge
model applies to that. The drift is evaluated along the previous estimate of the path, starting
from the plain bridge's. Its own uncertainty, and its slope, are not carried into the intervals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data import InputError
from ._bridge_method import Bridge
from ._method import Fit, Method, Parameter
from ._trip import Moments, Trip

Drift = Callable[[np.ndarray], np.ndarray]
_ROUNDS, _POINTS = 3, 20_000


@dataclass(frozen=True)
class Drifting(Method):
    bridge: Bridge
    drift: Drift
    name = "bridge"

    @property
    def fewest_fixes(self) -> int:
        return self.bridge.fewest_fixes

    def fit(self, trips: Sequence[Trip], like: Fit | None = None) -> list[Fit]:
        fits = self.bridge.fit(trips)
        for _ in range(_ROUNDS):
            carried = [self._carried(fit) for fit in fits]
            shifts = [_at(*c, trip.moments.time) for c, trip in zip(carried, trips, strict=True)]
            less = [
                replace(
                    t,
                    position=t.position - s,
                    moments=t.moments._replace(reckoned=t.moments.reckoned - s),
                )
                for t, s in zip(trips, shifts, strict=True)
            ]
            fits = [
                _DriftFit(t, f, *c)
                for t, f, c in zip(trips, self.bridge.fit(less), carried, strict=True)
            ]
        return fits

    def _carried(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        trip, units = fit.trip, fit.trip.units
        whole = trip.reckoning or trip.moments
        at = whole.take(slice(None, None, len(whole.time) // _POINTS + 1))
        position = trip.plane.unproject(fit.predict(at)[0] * units.length + units.origin)
        velocity = np.asarray(self.drift(position), float)
        if velocity.shape != position.shape or not np.isfinite(velocity).all():
            raise InputError("drift must give a finite (N, 2) velocity for (N, 2) positions")
        velocity = (
            np.einsum("nij,nj->ni", trip.axes[trip.nearest(at.time)], velocity)
            * units.duration
            / units.length
        )
        steps = (velocity[1:] + velocity[:-1]) / 2 * np.diff(at.time)[:, None]
        return at.time, np.pad(np.cumsum(steps, axis=0), ((1, 0), (0, 0)))


def _at(time: np.ndarray, carried: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted, time, column) for column in carried.T])


@dataclass(frozen=True, eq=False)
class _DriftFit(Fit):
    trip: Trip
    inner: Fit
    time: np.ndarray
    carried: np.ndarray

    @property
    def converged(self) -> bool:
        return self.inner.converged

    def predict(self, at: Moments) -> tuple[np.ndarray, np.ndarray | None]:
        shift = _at(self.time, self.carried, at.time)
        mean, cov = self.inner.predict(at._replace(reckoned=at.reckoned - shift))
        return mean + shift, cov

    def draw(self, seed: int, count: int, at: Moments) -> np.ndarray:
        shift = _at(self.time, self.carried, at.time)
        return self.inner.draw(seed, count, at._replace(reckoned=at.reckoned - shift)) + shift

    def parameters(self) -> list[Parameter]:
        return self.inner.parameters()
