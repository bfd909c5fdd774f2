"""`models.calibrated` on whole tracks: padding, long records in pieces, and what is reported."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, cast

import jax
import numpy as np

from ...inference import (
    Z95,
    bucket,
    coarse_bucket,
    compiling_meanwhile,
    padded,
    precision,
    run,
    run_batch,
)
from ...models import calibrated
from .._fitting import (
    Estimate,
    Fit,
    PathModel,
    Prediction,
    ScaledTrack,
    Timeline,
    ground_variances,
    regroup,
    root_of,
    without_interval,
)
from ._pieces import Job, filled_in, in_real_units, knots_of, paths_of, piece_length

FORMS = {"both": (False, True), "steady": (False,), "varying": (True,)}
"""Whether each of the forms that are pooled varies."""

_UNITS = "{m}/√s", "{m}/√{m}", "", "", "s", "{m}/s", "s", "{m}"


@dataclass(frozen=True)
class CalibratedModel(PathModel):
    """`guessed_sd` is the error given to fixes that state none, if it is to be fitted."""

    gain: str = "both"
    integrate: bool = True
    guessed_sd: float | None = None
    name = "calibrated"
    fewest_fixes = calibrated.FEWEST_FIXES

    def fit(self, tracks: Sequence[ScaledTrack]) -> list[Fit]:
        return self._fit(tracks, None)

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> list[Fit]:
        return self._fit(folds, cast(_CalibratedFit, whole))

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        own = cast(Sequence[_CalibratedFit], fits)
        knots = [knots_of(fit.track, at) for fit, at in zip(own, timelines, strict=True)]
        paths = paths_of([fit.jobs(at) for fit, at in zip(own, knots, strict=True)])
        for fit, path, at in zip(own, paths, timelines, strict=True):
            if at is fit.track.reckoning:
                fit.steady_gain[:] = path.steady_gain, path.steady_gain_cov
        return list(map(filled_in, paths, [fit.track for fit in fits], knots, timelines))

    def learnt(self, track: ScaledTrack) -> np.ndarray:
        """(K,) which fixes have the fitted error."""
        return ~track.fixes.has_error & (self.guessed_sd is not None)

    def _fit(self, tracks: Sequence[ScaledTrack], whole: "_CalibratedFit | None") -> list[Fit]:
        """Each form is a member of the batch, so that on a CPU it has a core of its own."""
        forms = FORMS[self.gain]

        def arguments(member: tuple[ScaledTrack, int]) -> tuple[object, ...]:
            track, form = member
            size, length = coarse_bucket(len(track)), track.units.length
            time, reckoned = in_real_units(track, track.timeline, size)
            guess = np.float64(self.guessed_sd or 1)
            return (
                time,
                padded(track.position * length, size, np.nan),
                padded(np.where(self.learnt(track), np.nan, guess), size),
                reckoned,
                padded(track.error * (length / guess) ** 2, size),
                guess,
                _start(track, size, whole, form),
                np.array([forms[form]]),
            )

        members = [(track, form) for track in tracks for form in range(len(forms))]
        with nullcontext() if whole else self._compiling_the_rest(tracks[0]):
            found = run_batch(calibrated.search, members, arguments)
            fitted = run_batch(calibrated.around, found, lambda f: (f,), integrate=self.integrate)
        pairs = zip(tracks, regroup(fitted, [forms] * len(tracks)), strict=True)
        return [_CalibratedFit(*pair, self) for pair in pairs]

    @contextmanager
    def _compiling_the_rest(self, track: ScaledTrack) -> Iterator[None]:
        """`calibrated.fit` is called by halves, so that other cores compile during the first."""
        rows, whole = coarse_bucket(len(track)), track.reckoning or track.timeline
        found, fitted = (
            calibrated.Fit.blank(rows, forms=1, integrate=i) for i in (False, self.integrate)
        )
        times = in_real_units(track, whole.take(slice(1)), piece_length(rows, len(whole.time)))
        with (
            compiling_meanwhile(calibrated.around, found, integrate=self.integrate),
            compiling_meanwhile(calibrated.predict, fitted, *times),
        ):
            yield


def _start(
    track: ScaledTrack, size: int, whole: "_CalibratedFit | None", form: int
) -> calibrated.Start:
    """A fold starts from the whole track's fit. The arrays are alike, so as to share one program."""
    d = len(calibrated.PARAMETERS)
    step, theta, stride, weight = (np.full(shape, np.nan) for shape in (2, d, (d, d), size))
    if whole:
        fitted = whole.forms[form]
        step[:] = fitted.units.length, fitted.units.duration
        if fitted.converged:
            theta[:] = fitted.grid.mode[0]
            weight[: len(track)] = fitted.weight[0][np.searchsorted(whole.track.time, track.time)]
            if not np.isnan(fitted.grid.covariance).any():
                stride[:] = root_of(fitted.grid.covariance[0])
    return calibrated.Start(step[0], step[1], theta[None], stride[None], weight[None])


@dataclass(frozen=True, eq=False)
class _CalibratedFit(Fit):
    """`steady_gain` is its mean and covariance, which come with the whole path and are then kept."""

    track: ScaledTrack
    forms: list[calibrated.Fit]
    model: CalibratedModel
    steady_gain: list[Any] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return all(form.converged for form in self.forms)

    def jobs(self, at: Timeline) -> list[Job]:
        return [Job(self.track, form, at) for form in self.forms]

    def predict(self, at: Timeline) -> Prediction:
        return self.model.predict([self], [at])[0]

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        (path,), last = paths_of([self.jobs(at)]), self.forms[-1]
        size = bucket(len(last.used) + len(at.time)) - len(last.used)
        given = last, *in_real_units(self.track, at, size), padded(np.asarray(path.pull), size)
        given, keys = jax.device_put(given), jax.random.split(jax.random.key(seed), count)
        paths = [np.asarray(run(calibrated.sample, key, *given))[: len(at.time)] for key in keys]
        return np.stack(paths) / self.track.units.length

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        factor = np.where(
            self.model.learnt(whole)[rows], np.exp(2 * self.forms[-1].grid.mode[0, -1]), 1
        )
        error = factor[:, None, None] * whole.error[rows]
        return Z95 * np.sqrt(variance + ground_variances(whole.to_ground[rows], error))

    def estimates(self) -> list[Estimate]:
        return [*self._gain_estimates(), *self._logged_estimates()]

    def notes(self) -> tuple[str, ...]:
        return without_interval(self._logged_estimates())

    def _logged_estimates(self) -> list[Estimate]:
        grid = jax.tree.map(lambda a: a[-1], self.forms[-1].grid)
        reported = zip(calibrated.PARAMETERS, self.forms[-1].scale.tolist(), _UNITS, strict=True)
        return [
            Estimate.from_log(grid, i, *each)
            for i, each in enumerate(reported)
            if grid.covariance[i, i] != 0
        ]

    def _gain_estimates(self) -> list[Estimate]:
        """The complex gain, which is part of the state, as a speed factor and a turn."""
        if not self.steady_gain:
            with precision(str(self.forms[-1].scale.dtype)):
                self.predict(cast(Timeline, self.track.reckoning))
        (east, north), cov = self.steady_gain
        size, angle = float(np.hypot(east, north)), float(np.arctan2(north, east))
        polar = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        along, across = Z95 * np.sqrt(np.diag(polar @ cov @ polar.T))
        turn = np.degrees(np.arcsin(across / size)) if across < size else 180.0
        speeds = np.array([size, max(size - along, 0), size + along])
        headings = -np.degrees(angle) + turn * np.array([0, -1, 1])
        return [
            Estimate._make(["speed_factor", *speeds.tolist(), "× DR speed"]),
            Estimate._make(["heading_correction", *headings.tolist(), "° clockwise"]),
        ]
