"""A track's fitted switching model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ....data import count, label
from ....inference import precision
from ....models import switching
from ....models.switching import ELLIPSE, STATED, Offsets
from ..._fitting import Behaviour, Estimate, Fit, Prediction, Regime, ScaledTrack, Timeline
from .._gaps import guesswork_notes
from .._movement import error_kinds, predictive_half_width
from . import _prediction, _reporting
from ._prediction import SwitchingPosterior
from ._regimes import Grouping, told_apart


@dataclass(frozen=True, eq=False)
class SwitchingFit(Fit):
    """`fitted` holds NumPy arrays. `error_sd` is that of fixes which state none, if it was given."""

    track: ScaledTrack
    fitted: switching.Fit
    error_sd: float | None
    _outliers: list[np.ndarray] = field(default_factory=list)
    _widened: set[int] = field(default_factory=set)

    @property
    def most_folds(self) -> int:
        """Each fold is a whole fit, and a long track can spare more of its fixes."""
        return 10 if len(self.track) < 3000 else 5

    @property
    def converged(self) -> bool:
        return bool(self.fitted.converged)

    @cached_property
    def _wild(self) -> np.ndarray:
        return np.asarray(self.fitted.wild)[: len(self.track)]

    @cached_property
    def posterior(self) -> SwitchingPosterior:
        track, believed = self.track, ~self._wild
        return SwitchingPosterior(
            self.fitted.form,
            self.fitted.record,
            track,
            track.time[believed],
            track.position[believed],
        )

    def _offsets(self, time: np.ndarray) -> Offsets:
        return _prediction.evaluate(switching.offsets, [self.posterior], [time])[0]

    def predict(self, at: Timeline) -> Prediction:
        return self.keep(at, self._offsets(at.time))

    def keep(self, at: Timeline, offsets: Offsets) -> Prediction:
        """A path at all the fixes also says which are outliers, and that is kept."""
        rows = np.minimum(np.searchsorted(at.time, self.track.time), len(at.time) - 1)
        if not self._outliers and np.array_equal(at.time[rows], self.track.time):
            self._outliers.append(np.asarray(offsets.outlier, float)[rows])
        if not np.array_equal(at.time, self.track.time):
            self._widened.update(self._widens_after(at.time, np.asarray(offsets.cov, float)))
        _, length, _, duration = self.track.units
        mean = self.posterior.at_offsets(at.time, np.asarray(offsets.mean, float))
        velocity = np.asarray(offsets.velocity, float) * duration / length
        return Prediction(np.hstack([mean, velocity]), np.asarray(offsets.cov, float) / length**2)

    def _widens_after(self, time: np.ndarray, cov: np.ndarray) -> list[int]:
        """The fixes after which the sd is more than their error and the fastest regime could make it.

        The filter merges its hypotheses, so the gap after a fix may doubt it when the gap before did not.
        """
        fix = np.maximum(np.searchsorted(self.track.time, time) - 1, 0)
        error = np.sqrt(self._error_variances(self.track, slice(None)).max(axis=1))
        elapsed = np.abs(time - self.track.time[fix]) * self.track.units.duration
        duration, length = map(float, self.fitted.units)
        fastest = np.exp(self.fitted.parameters.speed.max()) * length / duration
        reach = np.sqrt(switching.DOUBTED) * error[fix] + 2 * fastest * elapsed
        return np.unique(fix[np.maximum(cov[:, 0, 0], cov[:, 1, 1]) > reach**2]).tolist()

    def _jump_notes(self) -> tuple[str, ...]:
        doubt = self.outlier_probability if self._widened else None
        fixes = [] if doubt is None else [i for i in sorted(self._widened) if doubt[i] < 0.5]
        if not fixes:
            return ()
        return (
            f"the path jumps and widens just after {count(len(fixes), 'fix')}, the first at "
            f"{label(self.track.fixes.time[fixes[0]])}, since what follows such a fix suggests an "
            "outlier and what precedes it does not; drawn paths take it as it is",
        )

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        return _prediction.draw(self.posterior, seed, count, at.time)

    def behaviour(self, at: Timeline) -> Behaviour:
        ((chances, speed),) = _prediction.evaluate(
            _prediction.with_speed, [self.posterior], [at.time]
        )
        chances, units = chances.astype(float), self.track.units
        hidden = 1 - chances.sum(axis=1)
        # What rounding leaves over is no chance of hiding.
        chances = np.column_stack([chances, hidden * (hidden > 1e-5)])
        group, _, travels, _ = self._grouping
        whole = chances.sum(axis=1)
        return Behaviour(
            (chances * travels).sum(axis=1) / whole,
            speed.astype(float) * units.duration / units.length,
            chances @ np.eye(group.max() + 1)[group] / whole[:, None],
        )

    @cached_property
    def outlier_probability(self) -> np.ndarray | None:
        if self.fitted.form.tails is None:
            return None
        if not self._outliers:
            with precision(self.fitted.spread.dtype.name):
                self.predict(self.track.timeline)
        return np.where(self._wild, 1, self._outliers[0].clip(0, 1))

    @cached_property
    def _grouping(self) -> Grouping:
        error = np.median(
            self._error_variances(self.track, slice(None, None, len(self.track) // 200 + 1))
        )
        span = (self.track.time[-1] - self.track.time[0]) * self.track.units.duration
        return told_apart(self.fitted, float(error), span)

    @cached_property
    def regimes(self) -> list[Regime]:
        return _reporting.regimes_of(self.fitted, self._grouping)

    @cached_property
    def _estimates(self) -> list[Estimate]:
        return _reporting.estimates_of(
            self.fitted, self._grouping, self.track, self.error_sd is not None
        )

    def estimates(self) -> list[Estimate]:
        return self._estimates

    def details(self) -> dict[str, object]:
        probability = self.outlier_probability
        doubted = 0 if probability is None else int(np.sum(probability > 0.5))
        return {
            "doubted_fixes": doubted,
            "regimes": len(self.regimes),
            "by_regime": [each._asdict() for each in self.regimes],
            "fastest_speed": self.regimes[-1].speed,
            "hidden_share": self._hidden,
        }

    @property
    def _hidden(self) -> float:
        return round(float(self.fitted.shares[1, -1]), 4)

    def notes(self) -> tuple[str, ...]:
        whole = self.track.timeline.jumps is None
        return (
            *(guesswork_notes(self.track.fixes, self._hidden) if whole else ()),
            *super().notes(),
            *_reporting.notes_on(self.estimates(), self.track, self._wild, self._hidden),
            *self._jump_notes(),
        )

    def _error_variances(self, whole: ScaledTrack, rows: np.ndarray | slice) -> np.ndarray:
        """(N, 2) the scale of some fixes' fitted errors east and north, in square metres."""
        fixes, parameters = whole.fixes, self.fitted.parameters
        given = np.einsum(
            "nii->ni", fixes.covariance(1.0 if self.error_sd is None else self.error_sd)[rows]
        )
        kinds = error_kinds(fixes)[rows][:, None]
        factors = np.exp(2 * np.asarray(parameters.error, float)[kinds])
        factors = factors * np.where(
            (kinds == STATED) | (kinds == ELLIPSE),
            1,
            np.exp(parameters.aspect * np.array([[-1, 1]])),
        )
        known = ~fixes.has_error[rows][:, None] & (self.error_sd is not None)
        added = (kinds == ELLIPSE) * (np.exp(parameters.added) * self.fitted.units.length) ** 2
        floor = float(self.fitted.least_sd) ** 2
        least = np.where(fixes.has_error[rows][:, None] | known, np.minimum(floor, given), floor)
        return np.asarray(given * np.where(known, 1, factors) + added + least)

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        return predictive_half_width(
            variance, self._error_variances(whole, rows), self.fitted.form.tails
        )
