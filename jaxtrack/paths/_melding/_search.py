"""Models that fit each axis alone, and choose the best of several variants for it."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar, cast

import numpy as np

from .._fitting import (
    Estimate,
    Fit,
    Mode,
    ParameterPosterior,
    Problem,
    ScaledTrack,
    StateSpaceFit,
    StateSpaceModel,
    find_modes,
    integrate_over,
    regroup,
)

Entry = TypeVar("Entry", int, str)
Candidate = Mode | ParameterPosterior

_MOST_ROWS = 2**19  # of all the candidates that are fitted at once


class SearchModel(StateSpaceModel, Generic[Entry]):
    variants: Sequence[tuple[Entry, ...]]
    criterion: str

    @abstractmethod
    def problem(self, track: ScaledTrack, axis: slice, variant: tuple[Entry, ...]) -> Problem: ...

    @abstractmethod
    def score(self, modes: list[Mode]) -> tuple[Sequence[Candidate], list[float]]:
        """The candidates, integrated if scoring took that, and their criteria, lowest best."""

    @abstractmethod
    def axis_estimates(
        self, track: ScaledTrack, posterior: ParameterPosterior
    ) -> list[Estimate]: ...

    def problems(self, track: ScaledTrack, whole: ScaledTrack) -> list[Problem]:
        """Every variant for x, and then for y."""
        axes = slice(1), slice(1, 2)
        return [self.problem(track, axis, variant) for axis in axes for variant in self.variants]

    def estimates(self, fit: StateSpaceFit) -> list[Estimate]:
        return [
            estimate._replace(name=f"{estimate.name}_{axis}")
            for axis, posterior in zip("xy", fit.posteriors, strict=True)
            for estimate in self.axis_estimates(fit.track, posterior)
        ]

    def fit(self, tracks: Sequence[ScaledTrack]) -> list[Fit]:
        fits: list[Fit] = []
        for few in self._few_at_a_time(tracks):
            fits += super().fit(few)
        return fits

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> list[Fit]:
        fits: list[Fit] = []
        for few in self._few_at_a_time(folds):
            # A fold's other candidates are of no further use, and take much memory.
            refitted = cast(list[_SearchFit], super().refit(whole, few))
            fits += [replace(fit, candidates=[]) for fit in refitted]
        return fits

    def _few_at_a_time(self, tracks: Sequence[ScaledTrack]) -> list[Sequence[ScaledTrack]]:
        size = max(1, _MOST_ROWS // (len(self.variants) * max(map(len, tracks))))
        return [tracks[i : i + size] for i in range(0, len(tracks), size)]

    def solve(
        self, tracks: Sequence[ScaledTrack], problems: Sequence[Sequence[Problem]]
    ) -> list["_SearchFit"]:
        candidates, criteria = self.score(find_modes([p for each in problems for p in each]))
        converged = [bool(candidate.solution.converged) for candidate in candidates]
        scores = np.where(np.isfinite(criteria) & converged, criteria, np.inf)
        scores = scores.reshape(2 * len(tracks), len(self.variants))
        winners = np.arange(len(scores)) * len(self.variants) + scores.argmin(axis=1)
        best = _integrated([candidates[i] for i in winners], self.integrate)
        names, fits = ["-".join(map(str, variant)) for variant in self.variants], []
        for i, tried in enumerate(regroup(candidates, problems)):
            axes = slice(2 * i, 2 * i + 2)
            fits.append(
                _SearchFit(tracks[i], best[axes], self, tried, self.criterion, names, scores[axes])
            )
        return fits


def _integrated(candidates: Sequence[Candidate], integrate: bool) -> list[ParameterPosterior]:
    modes = [candidate for candidate in candidates if isinstance(candidate, Mode)]
    made = iter(integrate_over(modes, integrate))
    return [next(made) if isinstance(each, Mode) else each for each in candidates]


@dataclass(frozen=True, eq=False)
class _SearchFit(StateSpaceFit):
    """`scores` (2, variants) is the `criterion` of each of the `variants` on each axis."""

    candidates: list[Candidate]
    criterion: str
    variants: list[str]
    scores: np.ndarray

    @cached_property
    def starts(self) -> list[ParameterPosterior]:
        return _integrated(self.candidates, integrate=False)

    def details(self) -> dict[str, object]:
        chosen, tables = {}, {}
        for axis, row in zip("xy", self.scores, strict=True):
            chosen[axis] = self.variants[row.argmin()]
            tables[axis] = dict(zip(self.variants, row.tolist(), strict=True))
        return {"chosen": chosen, self.criterion: tables}


def typical_size(values: np.ndarray) -> np.float64:
    """The root mean square, or one if that is zero."""
    return np.float64(np.sqrt(np.mean(values**2)) or 1.0)
