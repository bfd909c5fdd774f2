"""Calibrated melding on whole trips, and the pool of its two forms.

The varying form is sharper near fixes, but carries a drift too far into a long gap when an
animal changes behaviour abruptly. The steady form is the reverse. The pool weights their means
at each time by their precisions. Its covariance is its expected squared error under the varying
form, which contains the steady one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ..inference._batch import precision
from ..inference._crossval import Z95
from ._method import Fit, Parameter
from ._state_method import Part, StateFit, StateMethod, rows_of
from ._trip import Moments, Trip
from .calibrated import Calibrated, Setting

_STEADY, _VARYING = Calibrated(varying=False), Calibrated(varying=True, tails=4.0)
FORMS = {"both": (_STEADY, _VARYING), "steady": (_STEADY,), "varying": (_VARYING,)}


@dataclass(frozen=True)
class CalibratedMethod(StateMethod):
    gain: str = "both"
    integrate: bool = True
    name = "calibrated"
    fewest_fixes = 4

    def parts(self, trip: Trip, like: Any) -> list[Part]:
        time, reckoned, swum = trip.moments
        true, sensed = (
            np.hypot(*np.diff(path, axis=0).T).sum() for path in (trip.position, reckoned)
        )
        setting = Setting(
            true / sensed if true * sensed else 1.0, np.ptp(swum) / np.ptp(time) or 1.0
        )
        rows = rows_of(trip, setting=Setting(*map(np.float64, setting)))
        return [Part(model, rows, np.array(model.priors)[:, 0]) for model in FORMS[self.gain]]

    def assemble(self, trip: Trip, parts: list[Part]) -> Fit:
        return _CalibratedFit(trip, parts)


class _CalibratedFit(StateFit):
    def _pool(self, moments: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last form's mean and covariance, and the pool's shift from that mean."""
        (first, first_cov), (mean, cov) = (
            (m[:, :2], c[:, :2, :2]) for m, c in (moments[0], moments[-1])
        )
        other, own = (c[:, 0, 0] + c[:, 1, 1] + 1e-30 for c in (first_cov, cov))
        return mean, cov, (own / (own + other))[:, None] * (first - mean)

    def combine(self, moments: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        mean, cov, shift = self._pool(moments)
        return mean + shift, cov + shift[:, :, None] * shift[:, None]

    def draw(self, seed: int, count: int, at: Moments) -> np.ndarray:
        _, _, shift = self._pool([part.predict(at) for part in self.parts])
        paths = self.parts[-1].draw(jax.random.split(jax.random.key(seed), count), at)
        return paths + shift * (1 + np.random.default_rng(seed).normal(size=(count, 1, 1)))

    @cached_property
    def _start(self) -> list[np.ndarray]:
        with precision(str(self.parts[-1].grid.mode.dtype)):
            return [a[0] for a in self.parts[-1].predict(self.trip.moments.take(slice(1)))]

    def parameters(self) -> list[Parameter]:
        part, (_, length, _, duration) = self.parts[-1], self.trip.units
        gain, pace = part.rows.setting
        mean, cov = self._start
        size, angle = float(np.hypot(*mean[2:])), float(np.arctan2(mean[3], mean[2]))
        polar = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        along, across = Z95 * np.sqrt(np.diag(polar @ cov[2:, 2:] @ polar.T))
        turn = np.degrees(np.arcsin(across / size)) if across < size else 180.0
        speeds = gain * np.array([size, max(size - along, 0), size + along])
        units = [
            ("noise_by_time", length / duration**0.5, "{m}/√s"),
            ("noise_by_distance", (length / pace) ** 0.5, "{m}/√{m}"),
            ("speed_drift", gain, ""),
            ("heading_drift", gain, ""),
            ("drift_time", duration, "s"),
            ("current", length / duration, "{m}/s"),
            ("current_time", duration, "s"),
        ]
        headings = -np.degrees(angle) + turn * np.array([0, -1, 1])
        return [
            Parameter._make(["speed_factor", *speeds.tolist(), "× DR speed"]),
            Parameter._make(["heading_correction", *headings.tolist(), "° clockwise"]),
            *(part.logged(i, *row) for i, row in enumerate(units[: len(part.start)])),
        ]
