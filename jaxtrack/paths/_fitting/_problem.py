"""A state-space problem, its mode, and its posterior over the parameters, many at a time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...inference import (
    Grid,
    Solution,
    Status,
    compiling_meanwhile,
    in_threads,
    padded,
    run_batch,
    vectorises,
)
from .. import statespace
from ..statespace import Rows, StateModel
from ._scaled import ScaledTrack

Outcome = TypeVar("Outcome")

_BRIEF_STEPS, _MOST_STEPS = 200, 3000


def rows_of(track: ScaledTrack, axes: slice = slice(2), **fields: Any) -> Rows:
    """A track's fixes on some of its axes, as unpadded NumPy `Rows` with any `fields` replaced."""
    given: dict[str, Any] = {
        "time": track.time,
        "value": track.position[:, axes],
        "error": track.error[:, axes, axes],
        "reckoned": track.timeline.reckoned[:, axes],
        "swum": track.timeline.distance,
        "weight": np.ones(len(track)),
        "group": np.full(len(track), -1, np.int32),
        "axes": track.axes[:, axes, axes],
        "jumps": track.timeline.jumps,
    }
    return Rows(**given | fields)


def pad(rows: Rows, length: int) -> Rows:
    """Repeat the last time, with nothing seen."""
    fills = {"value": np.nan, "weight": 1.0}
    arrays: dict[str, Any] = {
        name: padded(array, length, fills.get(name))
        for name, array in rows._asdict().items()
        if name != "setting" and array is not None
    }
    return rows._replace(**arrays)


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and the fixes that it is to explain.

    Attributes:
        start: (d,) the first guess at the parameters.
        axes: Which of the track's two axes the rows hold.
        preconditioner: (d, d) a rough square root of the posterior covariance, if one is known.
    """

    model: StateModel
    rows: Rows
    start: np.ndarray
    axes: slice = field(default_factory=lambda: slice(2))
    preconditioner: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows.time)

    def padded_rows(self) -> Rows:
        return pad(self.rows, self.model._capacity(len(self)))

    def with_weights(self, weight: Any) -> "Problem":
        return replace(self, rows=self.rows._replace(weight=weight))

    def starting_from(self, whole: "ParameterPosterior") -> "Problem":
        """This problem, set to start from a solved one on more of the same fixes."""
        if len(self.start) != len(whole.problem.start) or not whole.solution.converged:
            return self
        solved = whole.problem.rows
        weight = solved.weight[np.searchsorted(solved.time, self.rows.time)]
        started = replace(self.with_weights(weight), start=np.asarray(whole.grid.mode))
        if np.isnan(whole.grid.covariance).any():
            return started
        return replace(started, preconditioner=root_of(whole.grid.covariance))


def root_of(covariance: Any) -> np.ndarray:
    """The Cholesky factor of (..., d, d) covariances, which may be singular."""
    return np.linalg.cholesky(np.asarray(covariance, float) + 1e-6 * np.eye(covariance.shape[-1]))


class Mode(NamedTuple):
    """A problem, with any heavy-tailed weights fitted, and its best parameters."""

    problem: Problem
    solution: Solution


class ParameterPosterior(NamedTuple):
    """A `Mode`, and the points around it over which predictions are averaged."""

    problem: Problem
    solution: Solution
    grid: Grid


def batched(
    function: Callable[..., Outcome],
    models: Sequence[Hashable],
    arguments: Callable[[int], tuple[object, ...]],
    **options: Any,
) -> list[Outcome]:
    """`function(*arguments(i), model=models[i])` for all i, one batch for each model."""
    members: dict[Hashable, list[int]] = defaultdict(list)
    for i, model in enumerate(models):
        members[model].append(i)
    results: dict[int, Outcome] = {}

    def run(model: Hashable) -> None:
        outcomes = run_batch(function, members[model], arguments, model=model, **options)
        results.update(zip(members[model], outcomes, strict=True))

    if vectorises():  # one at a time, to keep within the memory budget
        for model in members:
            run(model)
    else:
        in_threads(run, list(members))
    return [results[i] for i in range(len(models))]


def find_modes(problems: Sequence[Problem]) -> list[Mode]:
    if not vectorises() or len(problems) == 1:
        return _search(problems, _MOST_STEPS)
    # A vmapped search lasts as long as its slowest member, so the few slow ones go again apart.
    modes = _search(problems, _BRIEF_STEPS)
    slow = [i for i, mode in enumerate(modes) if mode.solution.status == Status.MAX_STEPS]
    for i, mode in zip(slow, _search([problems[i] for i in slow], _MOST_STEPS), strict=True):
        modes[i] = mode
    return modes


def _search(problems: Sequence[Problem], steps: int) -> list[Mode]:
    def arguments(i: int) -> tuple[object, ...]:
        problem = problems[i]
        preconditioner = problem.preconditioner
        if preconditioner is None:
            preconditioner = np.eye(len(problem.start)) / np.sqrt(len(problem))
        start = np.asarray(problem.start, float)
        return problem.padded_rows(), start, preconditioner, np.int32(steps)

    outcomes = batched(statespace.fit, [problem.model for problem in problems], arguments)
    return [
        Mode(problem.with_weights(weight[: len(problem)].astype(float)), solution)
        for problem, (solution, weight) in zip(problems, outcomes, strict=True)
    ]


def posteriors_of(problems: Sequence[Problem], integrate: bool) -> list[ParameterPosterior]:
    if not problems:
        return []
    first = problems[0]
    like = np.asarray(first.start, float), first.padded_rows()
    with compiling_meanwhile(statespace.around, *like, model=first.model, integrate=integrate):
        modes = find_modes(problems)
    return integrate_over(modes, integrate)


def integrate_over(modes: Sequence[Mode], integrate: bool) -> list[ParameterPosterior]:
    """Lay each model's grid around its mode; or without `integrate`, only find the curvature."""
    grids = batched(
        statespace.around,
        [mode.problem.model for mode in modes],
        lambda i: (modes[i].solution.params, modes[i].problem.padded_rows()),
        integrate=integrate,
    )
    return [ParameterPosterior(*mode, grid) for mode, grid in zip(modes, grids, strict=True)]
