"""From tracks to `Paths`: the steps that `meld` and `smooth` share."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...data import FitError, InputError, Track, Tracks, count, doing, warn, warn_each
from ...inference import CrossValidation, keeping_results, precision
from ._cross_validation import cross_validate, folds_of
from ._model import Fit, PathModel, Prediction
from ._path import PathFit
from ._result import Paths
from ._scaled import ScaledTrack, Timeline


class Request(NamedTuple):
    """A track that is ready to be fitted, and the times at which its path is wanted.

    Attributes:
        time: (T,) on the real clock.
        at: The same times in the track's units.
        notes: What was assumed or left out in preparing it.
        details: Facts about that, for the summary.
    """

    track: ScaledTrack
    time: np.ndarray
    at: Timeline
    notes: tuple[str, ...] = ()
    details: Mapping[str, object] = {}


def require_fixes(model: PathModel, number: int, where: str = "") -> None:
    if number < model.fewest_fixes:
        raise InputError(
            f"too few fixes: it has {number}{where}, and the {model.name} model needs at least "
            f"{model.fewest_fixes}"
        )


@doing("fitting paths")
def fit_paths(
    model: PathModel,
    tracks: Tracks,
    prepare: Callable[[Track], Request],
    cv: int | None,
    dtype: str,
) -> Paths:
    """Fit every track that can be. One that cannot is reported, and an error if it is the only."""
    requests, skipped = [], {}
    for track in tracks:
        try:
            requests.append(prepare(track))
        except InputError as error:
            skipped[track.id] = str(error)
    reasons = [f"{tracks.source}, track {name!r}: {why}" for name, why in skipped.items()]
    if not requests:
        if len(reasons) > 1:
            raise InputError(f"{reasons[0]} (and {count(len(reasons) - 1, 'other track')} failed)")
        raise InputError(reasons[0])
    unscored = _too_short_to_score(model, requests, cv, tracks.source) if cv else set()
    with precision(dtype), keeping_results():
        fits = model.fit([request.track for request in requests])
        predictions = model.predict(fits, [request.at for request in requests])
        paths = [
            _path(model, request, fits[i], predictions[i], None if i in unscored else cv, dtype)
            for i, request in enumerate(requests)
        ]
    for reason in reasons:
        warn(f"skipped {reason}")
    for path in paths:
        warn_each(f"{tracks.source}, track {path.id!r}", path._remarks)
    return Paths(tuple(paths), skipped)


def _too_short_to_score(
    model: PathModel, requests: list[Request], cv: int, source: str
) -> set[int]:
    faults = {}
    for i, request in enumerate(requests):
        try:
            folds_of(model, request.track, cv)
        except InputError as error:
            faults[i] = f"{source}, track {request.track.fixes.id!r}: {error}"
    if len(faults) == len(requests):
        raise InputError(faults[0])
    for fault in faults.values():
        warn(f"not cross-validated: {fault}")
    return set(faults)


def _path(
    model: PathModel, request: Request, fit: Fit, prediction: Prediction, cv: int | None, dtype: str
) -> PathFit:
    if not all(array is None or np.isfinite(array).all() for array in prediction):
        advice = "; try float64" if dtype == "float32" else ""
        raise FitError(
            f"track {request.track.fixes.id!r}: the {model.name} model gave no finite path{advice}"
        )
    scores = cross_validate(model, fit, cv) if cv else None
    mean, cov = prediction
    _, time, at, notes, details = request
    return PathFit(
        model.name, time, scores, notes + fit.notes(), fit, at, mean, cov, dtype, details
    )


def score_paths(
    model: PathModel, tracks: Tracks, prepare: Callable[[Track], Request], cv: int, dtype: str
) -> CrossValidation:
    """Cross-validation over all the tracks, without their paths."""
    scaled = [prepare(track).track for track in tracks]
    for track in scaled:
        folds_of(model, track, cv)
    with precision(dtype):
        return CrossValidation.pooled([cross_validate(model, fit, cv) for fit in model.fit(scaled)])
