"""Linear interpolation, and the conventional correction of a DR path (Liu 2017, (2.1))."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._method import Fit, Method
from ._trip import Moments, Trip


@dataclass(frozen=True)
class Baseline(Method):
    """Interpolate the fixes, or with "conventional" their offsets from the DR path."""

    name: str = "linear"
    fewest_fixes = 2

    def fit(self, trips: Sequence[Trip], like: Fit | None = None) -> list[Fit]:
        return [_BaselineFit(trip, float(self.name == "conventional")) for trip in trips]


@dataclass(frozen=True)
class _BaselineFit(Fit):
    trip: Trip
    detail: float

    def predict(self, at: Moments) -> tuple[np.ndarray, None]:
        offsets = self.trip.position - self.detail * self.trip.moments.reckoned
        trend = np.column_stack([np.interp(at.time, self.trip.moments.time, v) for v in offsets.T])
        return trend + self.detail * at.reckoned, None
