"""The GOU and downscaling models on whole trips: each axis alone, choosing among variants."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import downscale, gou
from ._method import Fit, Parameter
from ._state_method import Part, PartsMethod, StateFit, add_grids, batched, find_modes, rows_of
from ._trip import Trip


@dataclass(frozen=True, eq=False)
class _SearchFit(StateFit):
    """`candidates` holds every variant for x, then for y; `scores` is (2, variants)."""

    method: "_Search"
    candidates: list[Part]
    scores: np.ndarray

    @cached_property
    def starts(self) -> list[Part]:
        """Every candidate with its covariance, for cross-validation to start from."""
        return self.candidates if self.candidates[0].grid else add_grids(self.candidates, False)

    def parameters(self) -> list[Parameter]:
        return [
            parameter._replace(name=f"{parameter.name}_{axis}")
            for axis, part in zip("xy", self.parts, strict=True)
            for parameter in self.method.describe(self.trip, part)
        ]

    def details(self) -> dict[str, object]:
        names = ["-".join(map(str, variant)) for variant in self.method.variants]
        tables = [dict(zip(names, row.tolist(), strict=True)) for row in self.scores]
        chosen = [names[i] for i in self.scores.argmin(axis=1)]
        return {
            "chosen": dict(zip("xy", chosen, strict=True)),
            self.method.criterion: dict(zip("xy", tables, strict=True)),
        }


class _Search(PartsMethod):
    variants: Sequence[tuple[Any, ...]]
    integrate: bool
    criterion: str

    @abstractmethod
    def candidate(self, trip: Trip, axis: slice, variant: Any) -> Part: ...

    @abstractmethod
    def score(self, parts: list[Part]) -> tuple[list[Part], list[float]]:
        """The criterion of each fitted candidate, lowest best, and the candidates with any grids."""

    @abstractmethod
    def describe(self, trip: Trip, part: Part) -> list[Parameter]: ...

    def fit(self, trips: Sequence[Trip], like: Any = None) -> list[Fit]:
        # A few trips at a time, since each has many candidates.
        size = max(1, 2**19 // (len(self.variants) * max(map(len, trips))))
        return [
            fit for i in range(0, len(trips), size) for fit in self._fit(trips[i : i + size], like)
        ]

    def _fit(self, trips: Sequence[Trip], like: Any) -> list[Fit]:
        axes = slice(1), slice(1, 2)
        parts = [self.candidate(t, axis, v) for t in trips for axis in axes for v in self.variants]
        if like is not None:
            parts = [p.near(q) for p, q in zip(parts, like.starts * len(trips), strict=True)]
        parts, values = self.score(find_modes(parts))
        usable = np.isfinite(values) & [bool(part.solution.converged) for part in parts]
        scores = np.where(usable, values, np.inf).reshape(2 * len(trips), -1)
        best = [parts[row * len(self.variants) + i] for row, i in enumerate(scores.argmin(axis=1))]
        best = best if best[0].grid else add_grids(best, self.integrate)
        each = 2 * len(self.variants)
        return [
            _SearchFit(
                trip,
                best[2 * i : 2 * i + 2],
                self,
                parts[i * each : (i + 1) * each] * (like is None),
                scores[2 * i : 2 * i + 2],
            )
            for i, trip in enumerate(trips)
        ]


def _reach(values: np.ndarray) -> np.float64:
    return np.float64(np.sqrt(np.mean(values**2)) or 1.0)


@dataclass(frozen=True)
class GOUMethod(_Search):
    variants: Sequence[tuple[int, ...]] = gou.CHOICES
    integrate: bool = True
    name = "gou"
    criterion = "aic"

    @property
    def fewest_fixes(self) -> int:
        return 3 + min(variant[0] + variant[2] for variant in self.variants)

    def candidate(self, trip: Trip, axis: slice, variant: Any) -> Part:
        time = trip.moments.time
        setting = gou.Setting(
            np.array(variant, np.int32), time[0], np.ptp(time), _reach(trip.position[:, axis])
        )
        stride = np.diag(np.r_[np.full(2, len(trip) ** -0.5), np.full(gou.SIZE - 2, 0.3)])
        return Part(
            gou.GOU(), rows_of(trip, axis, setting=setting), np.zeros(gou.SIZE), axis, stride
        )

    def score(self, parts: list[Part]) -> tuple[list[Part], list[float]]:
        def aic(part: Part) -> float:
            size, spare = part.rows.setting.splines[::2].sum() + 1, len(part.rows.time) - 2
            # The small-sample form, since a spline can pass through a handful of fixes exactly.
            return -2 * float(part.solution.value) + 2 * size * (spare + 1) / max(
                spare - size + 1, 1e-3
            )

        return parts, list(map(aic, parts))

    def describe(self, trip: Trip, part: Part) -> list[Parameter]:
        rate = trip.units.length**2 / trip.units.duration
        return [
            part.logged(i, name, rate, "{m}²/s")
            for i, name in enumerate(["path_variance", "dr_variance"])
        ]


@dataclass(frozen=True)
class DownscaleMethod(_Search):
    variants: Sequence[tuple[str, ...]] = (("rw1", "rw1"),)
    integrate: bool = True
    name = "downscale"
    criterion = "dic"
    fewest_fixes = 5

    def candidate(self, trip: Trip, axis: slice, variant: Any) -> Part:
        names = {name for pair in self.variants for name in pair}
        model = downscale.Downscale(0 if names == {"rw1"} else max(int(name[-1]) for name in names))
        kinds = np.array(list(map(downscale.PROCESSES.index, variant)), np.int32)
        setting = downscale.Setting(kinds, _reach(trip.moments.reckoned[:, axis]))
        return Part(model, rows_of(trip, axis, setting=setting), np.array(model.priors)[:, 0], axis)

    def score(self, parts: list[Part]) -> tuple[list[Part], list[float]]:
        parts = add_grids(parts, self.integrate)
        return parts, list(
            map(float, batched(downscale.dic, parts, lambda p: (p.grid, p.padded_rows())))
        )

    def describe(self, trip: Trip, part: Part) -> list[Parameter]:
        _, length, _, duration = trip.units
        found = [part.logged(0, "lack_of_fit", length, "{m}")]
        units = ("offset", length, "{m}"), ("slope", 1 / part.rows.setting.reach, "1")
        for i, (name, scale, unit) in enumerate(units):
            kind, first = (
                downscale.PROCESSES[part.rows.setting.kinds[i]],
                1 + i * (len(part.start) // 2),
            )
            power = {"rw1": 0.5, "rw2": 1.5}.get(kind, 0)
            found.append(
                part.logged(
                    first, f"{name}_sd", scale / duration**power, unit + f"/s^{power}" * bool(power)
                )
            )
            found += [part.logged(first + 1, f"{name}_time", duration, "s")] if not power else []
        return found
