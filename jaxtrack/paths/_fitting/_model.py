"""What a path model must offer to be fitted, drawn from and cross-validated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data import InputError
from ...inference import Z95, Grid, in_threads
from ._scaled import ScaledTrack, Timeline, ground_variances


class Estimate(NamedTuple):
    """A parameter with its 95% interval. In `unit`, {m} stands for the unit of length."""

    name: str
    estimate: float
    lower: float
    upper: float
    unit: str

    @classmethod
    def from_log(cls, grid: Grid, index: int, name: str, scale: float, unit: str) -> "Estimate":
        """From the Laplace approximation of entry `index`, which is log(parameter / scale)."""
        half_width = Z95 * np.sqrt(np.asarray(grid.covariance)[index, index])
        logs = np.asarray(grid.mode)[index] + np.array([0, -half_width, half_width])
        estimate, lower, upper = (scale * np.exp(logs)).tolist()
        return cls(name, estimate, lower, upper, unit)


def without_interval(estimates: Sequence[Estimate]) -> tuple[str, ...]:
    """The note on any parameters whose curvature gave no interval."""
    if not (names := [each.name for each in estimates if np.isnan(each.lower)]):
        return ()
    return (
        f"there is no interval for {', '.join(names)}, since the likelihood's curvature at the fit "
        "is negative or could not be computed; the path's own intervals may be too narrow",
    )


class Prediction(NamedTuple):
    """A path at N times.

    Attributes:
        mean: (N, 2), or (N, 4) with the velocity last.
        cov: (N, 2, 2) of the position, or None if the model states no uncertainty.
    """

    mean: np.ndarray
    cov: np.ndarray | None


class Behaviour(NamedTuple):
    """What the animal is doing at N times.

    Attributes:
        travelling: (N,) the probability that it is travelling, and not resting.
        speed: (N, 3) the median of its speed on the ground, and the 2.5% and 97.5% points.
        regimes: (N, R) the probability of each of the fit's `regimes`.
    """

    travelling: np.ndarray
    speed: np.ndarray
    regimes: np.ndarray


class Regime(NamedTuple):
    """A way of moving that the fixes tell from the others, as a row of `PathFit.regimes`."""

    regime: int
    behaviour: str
    share: float
    speed: float
    speed_lower: float
    speed_upper: float
    persistence: float
    step: float


class Fit(ABC):
    """A model fitted to one track. All is in the track's units, apart from the `estimates`."""

    track: ScaledTrack

    @property
    def most_folds(self) -> int | None:
        """For a fit that is too dear to repeat for the usual number of cross-validation folds."""
        return None

    @property
    def converged(self) -> bool:
        return True

    @abstractmethod
    def predict(self, at: Timeline) -> Prediction: ...

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        """(count, N, 2) posterior paths."""
        raise InputError("this method states no uncertainty, so it has no paths to draw")

    def estimates(self) -> list[Estimate]:
        return []

    def details(self) -> dict[str, object]:
        """Other facts for the summary."""
        return {}

    def notes(self) -> tuple[str, ...]:
        """What the user should know of this fit."""
        return without_interval(self.estimates())

    @property
    def regimes(self) -> list[Regime]:
        return []

    def behaviour(self, at: Timeline) -> Behaviour | None:
        """None unless the model tells rest from travel."""
        return None

    @property
    def outlier_probability(self) -> np.ndarray | None:
        """(K,) for each fix, if the model doubts fixes at all."""
        return None

    @property
    def water(self) -> object | None:
        """With a barrier, the shapely polygon on the track's plane that the path keeps to."""
        return None

    def detours(self, time: np.ndarray, path: np.ndarray) -> np.ndarray:
        """(N - 1,) how much a barrier lengthens each step of a (N, 2) path."""
        return np.zeros(len(time) - 1)

    def by_water(
        self, at: Timeline, path: Prediction, *, more_times: bool
    ) -> tuple[Timeline, Prediction]:
        """The path with no straight step across a barrier, for which it may need `more_times`."""
        return at, path

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        """(N, 2) of the 95% intervals for the held-out fixes `rows` of `whole`, on the ground.

        `variance` is the path's own there, to which each fix's error is added.
        """
        return Z95 * np.sqrt(variance + ground_variances(whole.to_ground[rows], whole.error[rows]))


class PathModel(ABC):
    """A model with its options."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def fewest_fixes(self) -> int: ...

    @abstractmethod
    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        """Fit all the tracks as one batch."""

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> Sequence[Fit]:
        """Fit parts of a track, given the fit to the `whole` of it to start from."""
        return self.fit(folds)

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        """Each fit's prediction at its own times."""
        return in_threads(lambda i: fits[i].predict(timelines[i]), range(len(fits)))
