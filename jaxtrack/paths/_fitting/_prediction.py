"""A state-space posterior at any times: its mean and covariance, and draws, in bounded memory."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ...inference import Grid, bucket, in_threads, run, vectorises
from .. import statespace
from ..statespace import Rows
from ._problem import ParameterPosterior, Problem, batched, pad
from ._scaled import Timeline, interpolate

_PROBES_IN_GAP = 32  # at least, for what integration adds to a long path


class Moments(NamedTuple):
    """Of what a `StateModel` reads out of its state: `mean` (N, m) and `cov` (N, m, m)."""

    mean: np.ndarray
    cov: np.ndarray


def with_times(problem: Problem, at: Timeline) -> tuple[Rows, np.ndarray]:
    """Rows for the fixes and the times `at`, and where those times are among them."""
    fixes = problem.rows
    if np.array_equal(fixes.time, at.time):
        return fixes, np.arange(len(at.time))
    time, source, where = np.unique(
        np.r_[fixes.time, at.time], return_index=True, return_inverse=True
    )
    is_fix = source < len(problem)
    following = np.minimum(np.searchsorted(fixes.time, time), len(problem) - 1)
    merged: dict[str, Any] = {
        "time": time,
        "value": np.where(is_fix[:, None], fixes.value[following], np.nan),
        "reckoned": np.concatenate([fixes.reckoned, at.reckoned[:, problem.axes]])[source],
        "swum": np.r_[fixes.swum, at.distance][source],
    }
    if fixes.jumps is not None:
        merged["jumps"] = np.r_[fixes.jumps, at.jumps][source]
    for name in ("error", "weight", "group", "axes"):
        merged[name] = getattr(fixes, name)[following]
    return fixes._replace(**merged), where[len(problem) :]


def predict(posterior: ParameterPosterior, at: Timeline) -> Moments:
    """At increasing times.

    For a long record, the posterior at the mode is computed at every time. What integrating over
    the parameters adds to it is small and smooth, so that is computed at a few times between each
    pair of fixes and interpolated.
    """
    problem, _, grid = posterior
    count = max(_PROBES_IN_GAP, min(_chunk_size(problem) // (len(problem) + 1), 256))
    if len(at.time) < max(problem.model._chunk, 2 * count * len(problem)) or grid.weights[0] == 1:
        return _smooth(problem, grid, at, len(at.time))
    probes = at.take(between_fixes(np.asarray(problem.rows.time), at.time, count))
    modal = only_mode(grid)
    dense = _smooth(problem, modal, at, len(at.time))
    mixed = _smooth(problem, grid, probes, len(at.time))
    plain = _smooth(problem, modal, probes, len(at.time))
    return with_integration(dense, at, plain, mixed, probes)


def with_integration(
    dense: Moments, at: Timeline, plain: Moments, mixed: Moments, probes: Timeline
) -> Moments:
    """`dense`, at the mode, with what turns `plain` into `mixed` at the probes added to it.

    The covariances may be of the means' first columns only.
    """
    ratio = (np.einsum("nii->ni", mixed.cov) + 1e-12) / (np.einsum("nii->ni", plain.cov) + 1e-12)
    shift = interpolate(at.time, probes.time, mixed.mean - plain.mean)
    scale = interpolate(at.time, probes.time, np.sqrt(ratio))
    return Moments(dense.mean + shift, dense.cov * scale[:, :, None] * scale[:, None])


def between_fixes(fixes: np.ndarray, time: np.ndarray, count: int) -> np.ndarray:
    """Rows of `time`, `count` in each gap. They crowd towards the fixes, where the variance turns."""
    knots = np.r_[time[0], fixes, time[-1]]
    fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    wanted = knots[:-1, None] + np.diff(knots)[:, None] * fractions
    return np.unique(np.minimum(np.searchsorted(time, wanted), len(time) - 1))


def _chunk_size(problem: Problem) -> int:
    """How many times are smoothed at once, beside all the fixes."""
    return problem.model._capacity(len(problem) * 3 // 2 + problem.model._chunk // 2) - len(problem)


def only_mode(grid: Grid) -> Grid:
    """All the weight on the mode, in the grid's own shape, so that compiled code is shared."""
    arrays: dict[str, Any] = {
        "points": np.broadcast_to(grid.mode[..., None, :], grid.points.shape),
        "weights": np.zeros_like(np.asarray(grid.weights)),
    }
    arrays["weights"][..., 0] = 1
    return grid._replace(**arrays)


def _smooth(problem: Problem, grid: Grid, at: Timeline, longest: int) -> Moments:
    """Each chunk of times is smoothed together with all the fixes.

    All are padded as the `longest` timeline of the prediction needs, so as to share one program.
    """
    size, model = _chunk_size(problem), problem.model

    def chunk(start: int) -> Moments:
        rows, where = with_times(problem, at.take(slice(start, start + size)))
        is_whole = longest == len(at.time) <= size
        length = model._capacity(len(rows.time) if is_whole else min(longest, size) + len(problem))
        mean, cov = run(statespace.predict, grid, pad(rows, length), model=model)
        return Moments(np.asarray(mean)[where], np.asarray(cov)[where])

    means, covs = zip(*in_threads(chunk, range(0, len(at.time), size)), strict=True)
    return Moments(np.concatenate(means), np.concatenate(covs))


def predict_all(
    posteriors: Sequence[ParameterPosterior], timelines: Sequence[Timeline]
) -> list[Moments]:
    """`predict` for each. Where batches are vmapped, those that need no chunks make one batch."""
    if not vectorises():
        return in_threads(lambda i: predict(posteriors[i], timelines[i]), range(len(posteriors)))
    short = [
        i for i, at in enumerate(timelines) if len(at.time) < posteriors[i].problem.model._chunk
    ]
    problems, places = [], []
    for i in short:
        rows, where = with_times(posteriors[i].problem, timelines[i])
        problems.append(replace(posteriors[i].problem, rows=rows))
        places.append(where)
    outcomes = batched(
        statespace.predict,
        [problem.model for problem in problems],
        lambda j: (posteriors[short[j]].grid, problems[j].padded_rows()),
    )
    made = {
        i: Moments(np.asarray(mean)[where], np.asarray(cov)[where])
        for i, (mean, cov), where in zip(short, outcomes, places, strict=True)
    }
    return [made.get(i) or predict(each, timelines[i]) for i, each in enumerate(posteriors)]


def draw(posterior: ParameterPosterior, keys: jax.Array, at: Timeline) -> np.ndarray:
    """One path for each key, (keys, N, axes)."""
    rows, where = with_times(posterior.problem, at)
    rows, model = pad(rows, bucket(len(rows.time))), posterior.problem.model
    paths = (run(statespace.sample, key, posterior.grid, rows, model=model) for key in keys)
    return np.stack([np.asarray(path)[where, : rows.value.shape[1]] for path in paths])
