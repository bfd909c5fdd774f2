"""The calibrated path of a long DR record, from a few pieces of one length.

The posterior is computed at knots, and follows the DR path from each to the next. If even the
knots are many, they are smoothed at the parameters' mode only. What integrating over the parameters
adds is small and smooth, so it is computed at a few probes in each gap, and interpolated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inference import coarse_bucket, padded, run_batch
from ...models import calibrated
from .._fitting import (
    Moments,
    Prediction,
    ScaledTrack,
    Timeline,
    between_fixes,
    only_mode,
    regroup,
    with_integration,
)

_KNOTS_IN_GAP, _KNOTS_THROUGHOUT = 32, 2048
_PROBES_IN_GAP = 6  # at least
_ROWS = 2048  # of fixes and times together, in a piece of a track with few fixes


class Job(NamedTuple):
    """One form's path at some times. They are padded as `longest` would be, to share its program."""

    track: ScaledTrack
    fitted: calibrated.Fit
    at: Timeline
    longest: int = 0


def in_real_units(
    track: ScaledTrack, at: Timeline, size: int
) -> tuple[np.ndarray, calibrated.Reckoned]:
    """The times and the DR path there, padded to `size` rows."""
    _, length, _, duration = track.units
    time = padded(at.time * duration, size)
    path, distance = (padded(a * length, size) for a in (at.reckoned, at.distance))
    return time, calibrated.Reckoned(None, path, distance)


def piece_length(rows: int, times: int) -> int:
    """How many of the times go beside the fixes' padded rows. There are few, so as to compile few."""
    if times <= rows // 8:
        return rows // 8
    return min(coarse_bucket(rows + times), max(_ROWS, 2 * rows)) - rows


def _in_pieces(jobs: Sequence[Job]) -> list[calibrated.Path]:
    """`calibrated.predict` for each. Each piece of its times is smoothed with all the fixes."""
    pieces = []
    for job in jobs:
        size = piece_length(len(job.fitted.rows.time), max(len(job.at.time), job.longest))
        starts = range(0, len(job.at.time), size)
        pieces.append([(job, job.at.take(slice(i, i + size)), size) for i in starts])

    def arguments(piece: tuple[Job, Timeline, int]) -> tuple[object, ...]:
        job, at, size = piece
        return job.fitted, *in_real_units(job.track, at, size)

    made = run_batch(calibrated.predict, [piece for own in pieces for piece in own], arguments)
    return [
        own[0]._replace(
            **{
                name: np.concatenate([getattr(path, name) for path in own])[: len(job.at.time)]
                for name in ("mean", "cov", "pull", "gain")
            }
        )
        for job, own in zip(jobs, regroup(made, pieces), strict=True)
    ]


def paths_of(wanted: Sequence[Sequence[Job]]) -> list[calibrated.Path]:
    """For each track, the pool of its forms, in real units."""
    plans = [_plan(job) for forms in wanted for job in forms]
    parts = regroup(_in_pieces([job for plan in plans for job in plan]), plans)
    by_track = regroup(map(_integrated, plans, parts), wanted)
    return [calibrated.pool(forms[0], forms[-1]) for forms in by_track]


def _plan(job: Job) -> list[Job]:
    """The job itself; or the probes, the probes at the mode, and its own times at the mode."""
    track, fitted, knots = job.track, job.fitted, job.at
    times = len(knots.time)
    room = piece_length(len(fitted.rows.time), times) // (len(track) + 1)
    count = max(_PROBES_IN_GAP, min(room, 256))
    if times < max(_ROWS, 2 * count * len(track)) or fitted.grid.weights.shape[1] == 1:
        return [job]
    probes = knots.take(between_fixes(track.time, knots.time, count))
    modal = fitted._replace(grid=only_mode(fitted.grid))
    return [
        Job(track, *each, times) for each in ((fitted, probes), (modal, probes), (modal, knots))
    ]


def _integrated(plan: list[Job], paths: list[calibrated.Path]) -> calibrated.Path:
    if len(paths) == 1:
        return paths[0]
    mixed, plain, dense = (Moments(np.hstack([p.mean, p.gain]), np.asarray(p.cov)) for p in paths)
    mean, cov = with_integration(dense, plan[-1].at, plain, mixed, plan[0].at)
    corrected: dict[str, Any] = {"mean": mean[:, :2], "cov": cov, "gain": mean[:, 2:]}
    return paths[0]._replace(pull=paths[-1].pull, **corrected)


def _complex(pairs: Any) -> np.ndarray:
    return np.ascontiguousarray(pairs, float).view(complex)[:, 0]


def knots_of(track: ScaledTrack, at: Timeline) -> Timeline:
    """The times at which the posterior is computed: all of them, unless they are very many."""
    in_gap = max(_KNOTS_IN_GAP, _KNOTS_THROUGHOUT // len(track))
    if len(at.time) < 2 * (in_gap * len(track) + _KNOTS_THROUGHOUT):
        return at
    evenly = np.linspace(0, len(at.time) - 1, _KNOTS_THROUGHOUT).astype(int)
    return at.take(np.union1d(between_fixes(track.time, at.time, in_gap), evenly))


def filled_in(
    path: calibrated.Path, track: ScaledTrack, knots: Timeline, at: Timeline
) -> Prediction:
    """Straight lines between knots, plus the DR path's detours from its own, times the gain."""
    centre, known = (
        np.asarray(path.mean) / track.units.length,
        np.asarray(path.cov) / track.units.length**2,
    )
    if knots is at:
        return Prediction(centre, known)

    def linear(values: np.ndarray) -> np.ndarray:
        return np.interp(at.time, knots.time, values)

    detour = _complex(at.reckoned) - linear(_complex(knots.reckoned))
    mean = linear(_complex(centre)) + linear(_complex(path.gain)) * detour
    cov = np.empty((len(at.time), 2, 2))
    for i, j in ((0, 0), (0, 1), (1, 1)):
        cov[:, i, j] = cov[:, j, i] = linear(known[:, i, j])
    return Prediction(mean.view(float).reshape(-1, 2), cov)
