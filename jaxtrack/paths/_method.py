"""What a path model must offer to be fitted, drawn from and cross-validated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import InputError
from ..data._errors import count
from ..inference._batch import in_threads
from ..inference._crossval import Z95, CrossValidation, block_folds
from ._trip import Moments, Trip


class Parameter(NamedTuple):
    """An estimate with its 95% interval. In `unit`, {m} stands for the unit of length."""

    name: str
    estimate: float
    lower: float
    upper: float
    unit: str

    @classmethod
    def logged(cls, name: str, mean: Any, variance: Any, scale: float, unit: str) -> "Parameter":
        """From the Gaussian posterior of log(parameter / scale)."""
        estimate, lower, upper = scale * np.exp(
            mean + Z95 * np.sqrt(variance) * np.array([0, -1, 1])
        )
        return cls(name, float(estimate), float(lower), float(upper), unit)


class Fit(ABC):
    """A model fitted to one trip. Everything is in the trip's units, apart from `parameters`."""

    trip: Trip

    @property
    def converged(self) -> bool:
        return True

    @abstractmethod
    def predict(self, at: Moments) -> tuple[np.ndarray, np.ndarray | None]:
        """The path's mean (N, 2) and covariance (N, 2, 2), if the model states one.

        A model with velocity gives (N, 4) and (N, 4, 4).
        """

    def draw(self, seed: int, count: int, at: Moments) -> np.ndarray:
        """(count, N, 2) posterior paths."""
        raise InputError("this method states no uncertainty, so it has no paths to draw")

    def parameters(self) -> list[Parameter]:
        return []

    def details(self) -> dict[str, object]:
        """Other facts for the summary."""
        return {}

    def half_width(self, variance: np.ndarray, whole: Trip, rows: np.ndarray) -> np.ndarray:
        """Of the 95% interval for the fixes `rows` of `whole`, given the path's `variance`."""
        return Z95 * np.sqrt(variance + ground_variances(whole.to_ground[rows], whole.error[rows]))


class Method(ABC):
    """A model with its options."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def fewest_fixes(self) -> int: ...

    @abstractmethod
    def fit(self, trips: Sequence[Trip], like: Fit | None = None) -> list[Fit]:
        """Fit all the trips as one batch. `like` is a fit to nearly the same data, to start from."""

    def predict(self, fits: Sequence[Fit], ats: Sequence[Moments]) -> list[Any]:
        """Each fit's `predict`."""
        return in_threads(lambda i: fits[i].predict(ats[i]), range(len(fits)))


def ground_variances(to_ground: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """(N, 2) variances east and north."""
    a, b = to_ground[..., 0], to_ground[..., 1]
    return a * a * cov[:, 0, :1] + 2 * a * b * cov[:, 0, 1:2] + b * b * cov[:, 1, 1:2]


def folds_of(method: Method, trip: Trip, leave_out: int) -> list[np.ndarray]:
    folds = block_folds(len(trip), leave_out)
    if not folds or len(trip) - max(map(len, folds)) < method.fewest_fixes:
        raise InputError(
            f"{count(len(trip), 'fix')} are too few to leave out {leave_out} and keep the "
            f"{method.fewest_fixes} that the {method.name} model needs; lower --cv"
        )
    return folds


def cross_validate(method: Method, whole: Fit, leave_out: int) -> CrossValidation:
    """Refit without each block of fixes, parameters and all, and predict the block."""
    trip = whole.trip
    folds = folds_of(method, trip, leave_out)
    fits = method.fit([trip.without(rows) for rows in folds], like=whole)
    residual, half_width = np.full((2, len(trip), 2), np.nan)
    predictions = method.predict(fits, [trip.moments.take(rows) for rows in folds])

    def score(fold: tuple[np.ndarray, Fit, Any]) -> None:
        rows, fit, (mean, cov) = fold
        to_ground = trip.to_ground[rows]
        residual[rows] = np.einsum("nij,nj->ni", to_ground, trip.position[rows] - mean[:, :2])
        if cov is not None:
            half_width[rows] = fit.half_width(ground_variances(to_ground, cov), trip, rows)

    in_threads(score, list(zip(folds, fits, predictions, strict=True)))
    failed = sum(not fit.converged for fit in fits)
    return CrossValidation(leave_out, residual[1:-1], half_width[1:-1], len(folds), failed)
