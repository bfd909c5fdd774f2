"""The path models that are linear and Gaussian, given a few parameters."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar, cast

import jax
import numpy as np

from ...inference import Z95, in_threads
from . import _prediction
from ._model import Estimate, Fit, PathModel, Prediction
from ._prediction import Moments
from ._problem import ParameterPosterior, Problem, posteriors_of, rows_of
from ._scaled import ScaledTrack, Timeline, ground_variances

Item = TypeVar("Item")


class StateSpaceModel(PathModel):
    """A model states its `problems` and its `estimates`. The other methods have defaults."""

    integrate: bool

    @abstractmethod
    def problems(self, track: ScaledTrack, whole: ScaledTrack) -> list[Problem]:
        """One problem for both axes, or one for each.

        `whole` is the track itself, or in cross-validation the one of which it is a part.
        """

    @abstractmethod
    def estimates(self, fit: "StateSpaceFit") -> list[Estimate]:
        """The parameters as they are reported, in real units."""

    def details(self, fit: "StateSpaceFit") -> dict[str, object]:
        return {}

    def outlier_probability(self, fit: "StateSpaceFit") -> np.ndarray | None:
        return None

    def combine(self, moments: Sequence[Moments]) -> Prediction:
        """The path, from each problem's share of it."""
        if len(moments) == 1:
            return Prediction(moments[0].mean, moments[0].cov[:, :2, :2])
        means, variances = zip(*moments, strict=True)
        return Prediction(np.hstack(means), np.hstack(variances) * np.eye(2))

    def draw(self, fit: "StateSpaceFit", seed: int, count: int, at: Timeline) -> np.ndarray:
        keys = jax.random.split(jax.random.key(seed), (len(fit.posteriors), count))
        pairs = zip(fit.posteriors, keys, strict=True)
        return np.concatenate([_prediction.draw(*pair, at) for pair in pairs], axis=2)

    def fix_errors(self, fit: "StateSpaceFit", whole: ScaledTrack) -> np.ndarray:
        """(K, 2, 2) the error of each fix of the `whole` track, as fitted to a part of it."""
        error = whole.error.copy()
        for problem, _, grid in fit.posteriors:
            axes = problem.axes
            error[:, axes, axes] = problem.model.fix_error(grid.mode, rows_of(whole, axes))
        return error

    def half_width(
        self, fit: "StateSpaceFit", variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray
    ) -> np.ndarray:
        """As `Fit.half_width`."""
        error = self.fix_errors(fit, whole)[rows]
        return Z95 * np.sqrt(variance + ground_variances(whole.to_ground[rows], error))

    def solve(
        self, tracks: Sequence[ScaledTrack], problems: Sequence[Sequence[Problem]]
    ) -> Sequence["StateSpaceFit"]:
        """A fit for each track, from its problems."""
        every = [problem for each in problems for problem in each]
        posteriors = regroup(posteriors_of(every, self.integrate), problems)
        return [StateSpaceFit(*pair, self) for pair in zip(tracks, posteriors, strict=True)]

    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        return self.solve(tracks, [self.problems(track, track) for track in tracks])

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> Sequence[Fit]:
        starts, problems = cast(StateSpaceFit, whole).starts, []
        for fold in folds:
            pairs = zip(self.problems(fold, whole.track), starts, strict=True)
            problems.append([problem.starting_from(start) for problem, start in pairs])
        return self.solve(folds, problems)

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        return [self.combine(each) for each in self.moments(fits, timelines)]

    def moments(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[list[Moments]]:
        """Of each problem of each fit."""
        posteriors = [cast(StateSpaceFit, fit).posteriors for fit in fits]
        moments = _prediction.predict_all(
            [posterior for each in posteriors for posterior in each],
            [at for at, each in zip(timelines, posteriors, strict=True) for _ in each],
        )
        return regroup(moments, posteriors)


def regroup(items: Iterable[Item], groups: Sequence[Sequence[object]]) -> list[list[Item]]:
    """Cut a flat list into lists as long as the `groups`."""
    remaining = iter(items)
    return [list(islice(remaining, len(group))) for group in groups]


@dataclass(frozen=True, eq=False)
class StateSpaceFit(Fit):
    """The posterior of each of a track's problems. Its model says what they mean."""

    track: ScaledTrack
    posteriors: list[ParameterPosterior]
    model: StateSpaceModel

    @property
    def converged(self) -> bool:
        return all(posterior.solution.converged for posterior in self.posteriors)

    @property
    def starts(self) -> list[ParameterPosterior]:
        """Where each of the model's problems starts in cross-validation."""
        return self.posteriors

    def moments(self, at: Timeline) -> list[Moments]:
        return in_threads(lambda posterior: _prediction.predict(posterior, at), self.posteriors)

    def predict(self, at: Timeline) -> Prediction:
        return self.model.predict([self], [at])[0]

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        return self.model.draw(self, seed, count, at)

    def estimates(self) -> list[Estimate]:
        return self.model.estimates(self)

    def details(self) -> dict[str, object]:
        return self.model.details(self)

    @property
    def outlier_probability(self) -> np.ndarray | None:
        return self.model.outlier_probability(self)

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        return self.model.half_width(self, variance, whole, rows)
