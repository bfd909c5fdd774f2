"""From tracks to `Paths`: the steps that `meld` and `smooth` share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data import FitError, InputError, Track, Tracks
from ..data._errors import count, warn, warn_each
from ..inference._batch import precision
from ..inference._crossval import CrossValidation
from ._method import Fit, Method, cross_validate, folds_of
from ._result import PathFit, Paths
from ._trip import Moments, Trip


class Job(NamedTuple):
    trip: Trip
    time: np.ndarray  # of the output
    at: Moments
    notes: tuple[str, ...] = ()
    details: Mapping[str, object] = {}


def require_fixes(method: Method, number: int, where: str = "") -> None:
    if number < method.fewest_fixes:
        raise InputError(
            f"too few fixes: it has {number}{where}, and the {method.name} model needs at least "
            f"{method.fewest_fixes}"
        )


def run(
    method: Method, tracks: Tracks, prepare: Callable[[Track], Job], cv: int | None, dtype: str
) -> Paths:
    """Fit every track that can be. One that cannot is reported, and an error if it is the only."""
    jobs, skipped = [], {}
    for track in tracks:
        try:
            jobs.append(prepare(track))
        except InputError as error:
            skipped[track.id] = str(error)
    reasons = [f"{tracks.source}, track {name!r}: {why}" for name, why in skipped.items()]
    if not jobs:
        others = f" (and {count(len(reasons) - 1, 'other track')} failed)" * (len(reasons) > 1)
        raise InputError(reasons[0] + others)
    scored = _can_be_scored(method, jobs, cv, tracks.source)
    with precision(dtype):
        fits = method.fit([job.trip for job in jobs])
        predictions = method.predict(fits, [job.at for job in jobs])
        paths = [
            _finish(method, job, fit, moments, cv if able else None, dtype)
            for job, fit, moments, able in zip(jobs, fits, predictions, scored, strict=True)
        ]
    for reason in reasons:
        warn(f"skipped {reason}")
    for path in paths:
        warn_each(f"{tracks.source}, track {path.id!r}", path._remarks)
    return Paths(tuple(paths), skipped)


def _can_be_scored(method: Method, jobs: list[Job], cv: int | None, source: str) -> list[bool]:
    faults = {}
    for i, job in enumerate(jobs if cv else []):
        try:
            folds_of(method, job.trip, cv or 0)
        except InputError as error:
            faults[i] = f"{source}, track {job.trip.track.id!r}: {error}"
    if len(faults) == len(jobs):
        raise InputError(faults[0])
    for fault in faults.values():
        warn(f"not cross-validated: {fault}")
    return [i not in faults for i in range(len(jobs))]


def _finish(
    method: Method, job: Job, fit: Fit, moments: Any, cv: int | None, dtype: str
) -> PathFit:
    mean, cov = moments
    if not (np.isfinite(mean).all() and (cov is None or np.isfinite(cov).all())):
        advice = "; try float64" if dtype == "float32" else ""
        raise FitError(
            f"track {job.trip.track.id!r}: the {method.name} model gave no finite path{advice}"
        )
    scores = cross_validate(method, fit, cv) if cv else None
    return PathFit(
        method.name, job.time, scores, job.notes, fit, job.at, mean, cov, dtype, job.details
    )


def score(
    method: Method, tracks: Tracks, prepare: Callable[[Track], Job], cv: int, dtype: str
) -> CrossValidation:
    """Cross-validation over all the tracks, without their paths."""
    trips = [prepare(track).trip for track in tracks]
    for trip in trips:
        folds_of(method, trip, cv)
    with precision(dtype):
        return CrossValidation.pooled(
            [cross_validate(method, fit, cv) for fit in method.fit(trips)]
        )
