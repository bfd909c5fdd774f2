"""The path of an animal that keeps to a range, by `models.ouf`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jax import Array

from ...data import seconds
from ...inference import Z95, padded, roomy_bucket, run_batch
from ...models import ouf
from .._fitting import Estimate, Fit, PathModel, Prediction, ScaledTrack, Timeline, drawn_in_calls
from ._movement import is_coupled

_MOST_DRAWN, _MOST_POINTS = 32, 2**21  # in one call


def _floats(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(a.astype(jax.dtypes.canonicalize_dtype(float)) for a in arrays)


def _stated_sd(track: ScaledTrack, error_sd: float | None) -> np.ndarray:
    """(K,) of the round error with the same mean square, or NaN if it is unknown."""
    variance = np.einsum("nii->n", track.fixes.covariance(error_sd or 0)) / 2
    return np.where(track.fixes.has_error | (error_sd is not None), np.sqrt(variance), np.nan)


def _drawn(seed: Array, first: Array, fit: ouf.Fit, at: Array, _: Array, *, count: int) -> Array:
    return ouf.draw(jax.random.fold_in(jax.random.key(seed), first), fit, at, count)


@dataclass(frozen=True, eq=False)
class OUFFit(Fit):
    """`fitted` and `intervals` hold NumPy arrays."""

    track: ScaledTrack
    fitted: ouf.Fit
    intervals: ouf.Intervals
    error_sd: float | None

    @property
    def most_folds(self) -> int:
        return 10

    @property
    def converged(self) -> bool:
        return bool(self.fitted.converged)

    def arguments(self, at: Timeline) -> tuple[ouf.Fit, np.ndarray]:
        (time,) = _floats(at.time * self.track.units.duration)
        return self.fitted, padded(time, roomy_bucket(len(time)))

    def predict(self, at: Timeline) -> Prediction:
        return OUFModel().predict([self], [at])[0]

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        fitted, time = self.arguments(at)
        at_once = int(np.clip(_MOST_POINTS // (len(time) + len(fitted.fixes.time)), 1, _MOST_DRAWN))
        paths = drawn_in_calls(_drawn, seed, (count, len(at.time)), at_once, fitted, time)
        return paths / self.track.units.length

    def estimates(self) -> list[Estimate]:
        """Those that the chosen case has."""
        units = {"tau_position": "s", "tau_velocity": "s", "speed": "{m}/s", "area": "{m}²"}
        return [
            Estimate._make([name, *map(float, interval), unit])
            for name, unit in units.items()
            if (interval := getattr(self.intervals, name)).estimate > 0
        ]

    def details(self) -> dict[str, object]:
        fitted = self.fitted
        sizes = {name: float(getattr(fitted, name)) for name in ("dof_area", "dof_speed")}
        error = {} if np.isnan(fitted.error_sd) else {"error_sd": float(fitted.error_sd)}
        return {"kind": ouf.KINDS[fitted.kind], **sizes, **error}

    def notes(self) -> tuple[str, ...]:
        notes = list(super().notes())
        if is_coupled(self.track, most_stretch=0.1):
            notes.append(
                "the ouf model takes errors as round and normal, and the map as flat, which this "
                "track's are not; the default model allows for both"
            )
        if self.fitted.dof_area < 5:
            notes.append(
                f"the record is worth only {self.fitted.dof_area:.1f} crossings of a range, so the "
                "area is a guess, and the animal may have no range"
            )
        return tuple(notes)

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        sd = _stated_sd(whole, self.error_sd)[rows] * self.fitted.error_factor
        return Z95 * np.sqrt(
            variance + np.where(np.isnan(sd), self.fitted.error_sd, sd)[:, None] ** 2
        )


@dataclass(frozen=True)
class OUFModel(PathModel):
    """`error_sd`, if it is given, is taken as the stated error of fixes that have none."""

    error_sd: float | None = None
    name = "ouf"
    fewest_fixes = 5

    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        def arguments(track: ScaledTrack) -> tuple[np.ndarray, ...]:
            rows = roomy_bucket(len(track))
            return _floats(
                padded(seconds(track.fixes.time, track.units.start), rows),
                padded(track.position * track.units.length, rows, np.nan),
                padded(_stated_sd(track, self.error_sd), rows),
            )

        fits = run_batch(ouf.fit, tracks, arguments)
        intervals = run_batch(ouf.intervals, fits, lambda fit: (fit,))
        return [OUFFit(*each, self.error_sd) for each in zip(tracks, fits, intervals, strict=True)]

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        pairs = list(zip(cast(Sequence[OUFFit], fits), timelines, strict=True))
        paths = run_batch(ouf.predict, pairs, lambda pair: pair[0].arguments(pair[1]))
        predictions = []
        for (fit, at), path in zip(pairs, paths, strict=True):
            mean, cov, velocity = (np.asarray(a[: len(at.time)], float) for a in path)
            _, length, _, duration = fit.track.units
            predictions.append(
                Prediction(np.hstack([mean, velocity * duration]) / length, cov / length**2)
            )
        return predictions
