"""State-space models on whole trips: padded, batched, and predicted in bounded memory."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from ..inference import Grid, Status
from ..inference._batch import bucket, in_threads, padded, run_batch
from ..inference._compiled import run
from ..inference._crossval import Z95
from ..inference._devices import vectorises
from . import statespace
from ._method import Fit, Method, Parameter, ground_variances
from ._trip import Moments, Trip
from .statespace import StateModel

_CHUNK, _PROBES = 2**14, 32
_BRIEF_STEPS, _MOST_STEPS = 200, 3000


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


def pad(rows: Any, length: int) -> Any:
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

    def padded_rows(self) -> Any:
        return pad(self.rows, self.model._capacity(len(self.rows.time)))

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
        """Rows for the fixes and the times `at`, and where those times are among them."""
        own = self.rows
        if np.array_equal(own.time, at.time):
            return own, np.arange(len(at.time))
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
        return rows, where[len(own.time) :]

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
        model = self.model._general() if at.time[0] < self.rows.time[0] else self.model

        def chunk(start: int) -> list[np.ndarray]:
            rows, where = self.with_times(at.take(slice(start, start + size)))
            several = len((like or at).time) > size  # then all chunks share compiled code
            length = model._capacity(size + len(self.rows.time) if several else len(rows.time))
            moments = run(statespace.predict, grid, pad(rows, length), model=model)
            return [np.asarray(a)[where] for a in moments]

        mean, cov = zip(*in_threads(chunk, range(0, len(at.time), size)), strict=True)
        return np.concatenate(mean), np.concatenate(cov)

    def draw(self, keys: jax.Array, at: Moments) -> np.ndarray:
        rows, where = self.with_times(at)
        rows, model = pad(rows, bucket(len(rows.time))), self.model._general()
        paths = (run(statespace.sample, key, self.grid, rows, model=model) for key in keys)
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
        members = [parts[i] for i in groups[model]]
        outcomes = run_batch(function, members, arguments, model=model, **options)
        results.update(zip(groups[model], outcomes, strict=True))

    if vectorises():  # one at a time, to keep within the memory budget
        for model in groups:
            batch(model)
    else:
        in_threads(batch, list(groups))
    return [results[i] for i in range(len(parts))]


def find_modes(parts: Sequence[Part]) -> list[Part]:
    def search(parts: Sequence[Part], steps: int) -> list[Any]:
        def arguments(part: Part) -> Any:
            rough = np.eye(len(part.start)) / np.sqrt(len(part.rows.time))
            stride = rough if part.stride is None else part.stride
            return part.padded_rows(), np.asarray(part.start, float), stride, np.int32(steps)

        return batched(statespace.fit, parts, arguments)

    # A vmapped search lasts as long as its slowest member, so the few slow ones go again apart.
    brief = vectorises() and len(parts) > 1
    outcomes = dict(enumerate(search(parts, _BRIEF_STEPS if brief else _MOST_STEPS)))
    slow = [i for i, (found, _) in outcomes.items() if brief and found.status == Status.MAX_STEPS]
    outcomes.update(zip(slow, search([parts[i] for i in slow], _MOST_STEPS), strict=True))
    return [
        replace(
            part,
            solution=solution,
            rows=part.rows._replace(weight=weight[: len(part.rows.time)].astype(float)),
        )
        for part, (solution, weight) in zip(parts, outcomes.values(), strict=True)
    ]


def _predict_together(fits: Sequence[Any], ats: Sequence[Moments]) -> list[Any]:
    """Each `StateFit`'s prediction. Those that need no chunks are made in one batch."""
    short = [i for i, at in enumerate(ats) if len(at.time) < _CHUNK]
    posed = [(part, *part.with_times(ats[i])) for i in short for part in fits[i].parts]
    parts = [replace(part, rows=rows) for part, rows, _ in posed]
    outcomes = batched(statespace.predict, parts, lambda p: (p.grid, p.padded_rows()))
    moments = ([a[where] for a in both] for both, (*_, where) in zip(outcomes, posed, strict=True))
    made = {i: fits[i].combine([next(moments) for _ in fits[i].parts]) for i in short}
    return [made[i] if i in made else fit.predict(ats[i]) for i, fit in enumerate(fits)]


def add_grids(parts: Sequence[Part], integrate: bool) -> list[Part]:
    grids: list[Grid] = batched(
        statespace.around,
        parts,
        lambda p: (p.solution.params, p.padded_rows()),
        integrate=integrate,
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
        return self.combine(in_threads(lambda part: part.predict(at), self.parts))

    def combine(self, moments: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The path's mean and covariance, from each part's."""
        means, covs = zip(*moments, strict=True)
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


class PartsMethod(Method):
    """A method whose fits are `StateFit`s."""

    def predict(self, fits: Sequence[Fit], ats: Sequence[Moments]) -> list[Any]:
        return _predict_together(fits, ats) if vectorises() else super().predict(fits, ats)


class StateMethod(PartsMethod):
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
