"""State-space models on whole trips: padded, batched, and predicted in bounded memory."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from ..inference import Grid, Solution
from ..inference._batch import bucket, in_threads, padded, run_batch
from ..inference._compiled import run
from ..inference._crossval import Z95
from . import statespace
from ._method import Fit, Method, Parameter, ground_variances
from ._trip import Moments, Trip
from .statespace import StateModel

_CHUNK, _PROBES = 2**14, 32


def rows_of(trip: Trip, axes: slice = slice(2), **fields: Any) -> Any:
    """A trip's fixes as unpadded NumPy `Rows`."""
    time, reckoned, swum = trip.moments
    given: dict[str, Any] = {
        "time": time,
        "value": trip.position[:, axes],
        "error": trip.error[:, axes, axes],
        "reckoned": reckoned[:, axes],
        "swum": swum,
        "weight": np.ones(len(trip)),
        "group": np.full(len(trip), -1, np.int32),
        "axes": trip.axes[:, axes, axes],
    }
    return statespace.Rows(**given | fields)


def pad(rows: Any, length: int | None = None) -> Any:
    length = length or bucket(len(rows.time))
    fills = {"value": np.nan, "weight": 1.0}
    names = (name for name in rows._fields if name != "setting")
    return rows._replace(**{n: padded(getattr(rows, n), length, fills.get(n)) for n in names})


@dataclass(frozen=True, eq=False)
class Part:
    """One state-space problem: a model, and the axes of a trip that it covers."""

    model: StateModel
    rows: Any
    start: np.ndarray
    axes: slice = field(default_factory=lambda: slice(2))
    stride: np.ndarray | None = None
    solution: Any = None
    grid: Any = None

    def near(self, other: "Part") -> "Part":
        """This problem, set to start from a solved one on more of the same fixes."""
        if len(self.start) != len(other.start) or not other.solution.converged:
            return self
        weight = other.rows.weight[np.searchsorted(other.rows.time, self.rows.time)]
        stride = np.linalg.cholesky(
            np.asarray(other.grid.covariance, float) + 1e-6 * np.eye(len(self.start))
        )
        return replace(
            self, rows=self.rows._replace(weight=weight), start=other.grid.mode, stride=stride
        )

    def with_times(self, at: Moments) -> tuple[Any, np.ndarray]:
        """Padded rows for the fixes and the times `at`, and where those times are among them."""
        own = self.rows
        time, first, where = np.unique(
            np.r_[own.time, at.time], return_index=True, return_inverse=True
        )
        following = np.minimum(np.searchsorted(own.time, time), len(own.time) - 1)
        rows = own._replace(
            time=time,
            value=np.where((first < len(own.time))[:, None], own.value[following], np.nan),
            reckoned=np.concatenate([own.reckoned, at.reckoned[:, self.axes]])[first],
            swum=np.r_[own.swum, at.swum][first],
            **{
                name: getattr(own, name)[following] for name in ("error", "weight", "group", "axes")
            },
        )
        return pad(rows), where[len(own.time) :]

    def predict(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance at increasing times.

        For a long record, the posterior at the mode is computed at every time. What integrating
        over the parameters adds to it is small and smooth, so that is computed at 32 times
        between each pair of fixes and interpolated.
        """
        fixes = np.r_[at.time[0], self.rows.time, at.time[-1]]
        if len(at.time) < max(_CHUNK, 2 * _PROBES * len(fixes)) or self.grid.weights[0] == 1:
            return self._smooth(self.grid, at)
        # They crowd towards the fixes, where the variance changes fastest.
        fractions = (1 - np.cos(np.linspace(0, np.pi, _PROBES))) / 2
        wanted = fixes[:-1, None] + np.diff(fixes)[:, None] * fractions
        rows = np.unique(np.minimum(np.searchsorted(at.time, wanted), len(at.time) - 1))
        first = np.eye(1, len(self.grid.weights), dtype=self.grid.weights.dtype)[0]
        modal = self.grid._replace(points=0 * self.grid.points + self.grid.mode, weights=first)
        mean, cov = self._smooth(modal, at)
        (mixed, mixed_cov), (plain, plain_cov) = (
            self._smooth(g, at.take(rows), like=at) for g in (self.grid, modal)
        )
        ratio = (np.einsum("nii->ni", mixed_cov) + 1e-12) / (
            np.einsum("nii->ni", plain_cov) + 1e-12
        )
        shift, scale = (
            np.column_stack([np.interp(at.time, at.time[rows], column) for column in values.T])
            for values in (mixed - plain, np.sqrt(ratio))
        )
        return mean + shift, cov * scale[:, :, None] * scale[:, None]

    def _smooth(
        self, grid: Grid, at: Moments, like: Moments | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each chunk of times is smoothed together with all the fixes."""
        size = bucket(len(self.rows.time) * 3 // 2 + _CHUNK // 2) - len(self.rows.time)

        def chunk(start: int) -> list[np.ndarray]:
            rows, where = self.with_times(at.take(slice(start, start + size)))
            if len((like or at).time) > size:  # so that all chunks share compiled code
                rows = pad(rows, size + len(self.rows.time))
            return [
                np.asarray(a)[where] for a in run(statespace.predict, grid, rows, model=self.model)
            ]

        mean, cov = zip(*in_threads(chunk, range(0, len(at.time), size)), strict=True)
        return np.concatenate(mean), np.concatenate(cov)

    def draw(self, keys: jax.Array, at: Moments) -> np.ndarray:
        rows, where = self.with_times(at)
        paths = (run(statespace.sample, key, self.grid, rows, model=self.model) for key in keys)
        return np.stack([np.asarray(path)[where, : rows.value.shape[1]] for path in paths])

    def logged(self, index: int, name: str, scale: float, unit: str) -> Parameter:
        return Parameter.logged(
            name, self.grid.mode[index], self.grid.covariance[index, index], scale, unit
        )


def batched(
    function: Callable[..., Any],
    parts: Sequence[Part],
    arguments: Callable[[Part], Any],
    **options: Any,
) -> list[Any]:
    """`function(*arguments(part), model=part.model)` for every part, one batch for each model."""
    groups = defaultdict(list)
    results: dict[int, Any] = {}
    for i, part in enumerate(parts):
        groups[part.model].append(i)

    def batch(model: StateModel) -> None:
        members = [arguments(parts[i]) for i in groups[model]]
        results.update(
            zip(groups[model], run_batch(function, members, model=model, **options), strict=True)
        )

    in_threads(batch, list(groups))
    return [results[i] for i in range(len(parts))]


def find_modes(parts: Sequence[Part]) -> list[Part]:
    def arguments(part: Part) -> Any:
        rough = np.eye(len(part.start)) / np.sqrt(len(part.rows.time))
        return (
            pad(part.rows),
            np.asarray(part.start, float),
            rough if part.stride is None else part.stride,
        )

    outcomes: list[tuple[Solution, np.ndarray]] = batched(statespace.fit, parts, arguments)
    return [
        replace(
            part,
            solution=solution,
            rows=part.rows._replace(weight=weight[: len(part.rows.time)].astype(float)),
        )
        for part, (solution, weight) in zip(parts, outcomes, strict=True)
    ]


def add_grids(parts: Sequence[Part], integrate: bool) -> list[Part]:
    grids: list[Grid] = batched(
        statespace.around, parts, lambda p: (p.solution.params, pad(p.rows)), integrate=integrate
    )
    return [replace(part, grid=grid) for part, grid in zip(parts, grids, strict=True)]


@dataclass(frozen=True, eq=False)
class StateFit(Fit):
    """One part for both axes, or one for each."""

    trip: Trip
    parts: list[Part]

    @property
    def converged(self) -> bool:
        return all(part.solution.converged for part in self.parts)

    def predict(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        means, covs = zip(*(part.predict(at) for part in self.parts), strict=True)
        if len(self.parts) == 1:
            return means[0], covs[0][:, :2, :2]
        return np.hstack(means), np.hstack(covs) * np.eye(2)

    def half_width(self, variance: np.ndarray, whole: Trip, rows: np.ndarray) -> np.ndarray:
        error = whole.error[rows].copy()
        for part in self.parts:
            held = rows_of(whole.without(np.delete(np.arange(len(whole)), rows)), part.axes)
            error[:, part.axes, part.axes] = part.model.fix_error(part.grid.mode, held)
        return Z95 * np.sqrt(variance + ground_variances(whole.to_ground[rows], error))

    def draw(self, seed: int, count: int, at: Moments) -> np.ndarray:
        keys = jax.random.split(jax.random.key(seed), (len(self.parts), count))
        return np.concatenate(
            [p.draw(k, at) for p, k in zip(self.parts, keys, strict=True)], axis=2
        )


class StateMethod(Method):
    integrate: bool

    @abstractmethod
    def parts(self, trip: Trip, like: Any) -> list[Part]:
        """The problems that a trip poses."""

    @abstractmethod
    def assemble(self, trip: Trip, parts: list[Part]) -> Fit: ...

    def fit(self, trips: Sequence[Trip], like: Any = None) -> list[Fit]:
        posed = [self.parts(trip, like) for trip in trips]
        if like is not None:
            posed = [[p.near(q) for p, q in zip(parts, like.parts, strict=True)] for parts in posed]
        solved = iter(add_grids(find_modes([p for parts in posed for p in parts]), self.integrate))
        return [
            self.assemble(t, [next(solved) for _ in parts])
            for t, parts in zip(trips, posed, strict=True)
        ]
