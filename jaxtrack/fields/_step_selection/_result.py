"""A fitted step-selection function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data import Cells, FitError, count, plain, seconds, shifted
from ...io import write_table
from ...models import steps
from .._effects import HabitatField, Panel, Part
from .._habitats import Habitat, Places
from ._strata import Schedule
from ._terms import MOVEMENT, Situation, Terms

_POINTS = 2**17  # evaluated at once
_PROPOSALS = 200  # among which a simulated step is chosen


@dataclass(frozen=True, eq=False)
class StepPart(Part):
    """Attributes:
    kernel: The tentative one.
    steps, unknown: How many were fitted, and how many left out for a variable that is not known.
    paced: The habitats on which the steps' lengths depend, beyond what the formula predicts.
    held_out: Mean log-likelihoods of a step, with selection and without.
    """

    terms: Terms
    kernel: steps.Kernel
    schedule: Schedule
    steps: int
    unknown: int
    paced: Sequence[str]
    available: int
    log_likelihood: float
    held_out: np.ndarray
    converged: bool
    folds_converged: bool

    @cached_property
    def selects(self) -> np.ndarray:
        """(base,) which columns are about habitat."""
        return np.array([bool(self.terms.habitats(i)) for i in range(len(self.columns.base))])

    def _of_light(self, habitat: Habitat) -> list[str]:
        own = [i for i in range(len(self.selects)) if habitat in self.terms.habitats(i)]
        return [n for i in own for n in self.terms.reads(i) if n in ("light", "light_start")]

    def condition(self, column: int) -> str:
        """A term that also interacts holds at the other variable's first category, or at zero."""
        terms, own = self.terms, {factor.text for factor in self.terms.factors(column)}
        wider = [{f.text for f in term} for term in terms.variables.formula.terms]
        others = sorted({text for term in wider if term > own for text in term - own})
        labels = terms.variables.labels
        where = [f"{n} is {labels[n][terms.levels[n][0]] if n in labels else 0}" for n in others]
        return f", where {' and '.join(where)}" * bool(where) + super().condition(column)

    def depends_on_light(self, habitat: Habitat) -> bool:
        return super().depends_on_light(habitat) or bool(self._of_light(habitat))

    def design(self, habitat: Habitat, values: np.ndarray, night: bool | None) -> np.ndarray:
        given: dict[str, Any] = dict.fromkeys(self._of_light(habitat), float(bool(night)))
        given |= {n: values for n, each in self.terms.variables.at_end.items() if each is habitat}
        return np.broadcast_to(self.terms.at(given), (len(values), len(self.selects)))

    def log_selection(self, xy: np.ndarray) -> np.ndarray:
        """At (N, 2) points, with all but their habitat as is usual. No curve is extrapolated."""
        weights, logs = self.estimates.estimate[: len(self.selects)] * self.selects, []
        for part in np.split(xy, range(_POINTS, len(xy), _POINTS)):
            given = {n: h.at(Places.at(part))[0] for n, h in self.terms.variables.at_end.items()}
            given = {
                n: v if n in self.terms.levels else v.clip(*self.terms.limits[n])
                for n, v in given.items()
            }
            logs.append(np.broadcast_to(self.terms.at(given) @ weights, len(part)))
        return np.concatenate(logs)

    @cached_property
    def _conditions(self) -> dict[str, dict[str, float]]:
        """The usual one, and those that the formula lets change the movement."""
        terms, found = self.terms, {"": dict[str, float]()}
        moving = [
            terms.reads(i) for i in range(len(self.selects)) if set(terms.reads(i)) & set(MOVEMENT)
        ]
        for name in dict.fromkeys(n for names in moving for n in names if n not in MOVEMENT):
            values = terms.levels.get(name, np.array(terms.limits[name]))
            for value in values.tolist():
                label = (
                    terms.variables.labels[name][value] if name in terms.levels else plain(value)
                )
                found[f"{name} {label}"] = {name: value}
        return found

    @cached_property
    def _is_gamma(self) -> bool:
        """Whether the formula is linear in each term of movement, so that the kernel keeps its form."""
        terms = [self.terms.factors(i) for i in range(len(self.selects))]
        moving = [[f.text for f in term if set(f.variables) & set(MOVEMENT)] for term in terms]
        return all(len(texts) <= 1 and set(texts) <= set(MOVEMENT) for texts in moving)

    def kernels(self, given: Mapping[str, float], coefficients: np.ndarray) -> pd.DataFrame:
        """The corrected kernels in one condition, for (M, P) coefficients; NaN if there is none."""
        probes = dict(zip(MOVEMENT, np.eye(3, 4, 1), strict=True))
        design = (
            self.terms.at({**given, **probes})
            if self._is_gamma
            else np.full((4, len(self.selects)), np.nan)
        )
        slopes = (design[1:] - design[:1]) @ coefficients[:, : len(self.selects)].T
        shape, scale, concentration = steps.corrected(self.kernel, *slopes)
        shape, scale = np.where((shape > 0) & (scale > 0), [shape, scale], np.nan)
        table = {"shape": shape, "scale": scale, "mean_step": shape * scale}
        return pd.DataFrame(
            table | {"mean_turn": np.pi * (concentration < 0), "concentration": abs(concentration)}
        )

    def movement_table(self, ids: Sequence[str]) -> pd.DataFrame:
        members, names, own = self.estimates.members, ["all"], self.estimates.estimate[None]
        if members is not None:
            names, own = (
                names + [ids[i] for i in members.owners],
                np.r_[own, own + members.deviations],
            )
        tables = [
            pd.DataFrame({"id": names, "when": when}).join(self.kernels(given, own))
            for when, given in self._conditions.items()
        ]
        return pd.concat(tables)

    @cached_property
    def usual_kernel(self) -> pd.Series:
        return self.kernels({}, self.estimates.estimate[None]).iloc[0]

    @cached_property
    def gamma(self) -> tuple[float, float]:
        """The corrected shape and scale, or the tentative ones if there are none."""
        own = self.usual_kernel
        return self.kernel[:2] if np.isnan(own.scale) else (own["shape"], own.scale)

    @property
    def spreading(self) -> tuple[float, float]:
        """The walk's diffusivity, and the slope of log use for a gentle slope of selection.

        With the mean cosine c of a turn, the lengths' mean m and their mean square k·m², a step
        spreads by m² (k + 2c / (1 - c)) / 4, and climbs by m² (k + c) / 2 times that slope.
        """
        from scipy import special

        (shape, scale), own = self.gamma, self.usual_kernel.fillna(0)
        c = np.cos(own.mean_turn) * special.i1e(own.concentration) / special.i0e(own.concentration)
        spread, climb = (1 + 1 / shape + 2 * c / (1 - c)) / 4, (1 + 1 / shape + c) / 2
        return float((shape * scale) ** 2 * spread / self.schedule.every), float(climb / spread)

    def movement(self, unit: str) -> list[str]:
        lines = [f"steps of {self.schedule}, each against {self.available} available"]
        for when, given in self._conditions.items():
            own = self.kernels(given, self.estimates.estimate[None]).iloc[0]
            if not np.isnan(own.scale) and (when or len(self._conditions) == 1):
                lines.append(
                    f"without selection{', at ' * bool(when)}{when}: steps of {plain(own.mean_step)}{unit} "
                    f"(gamma of shape {plain(own['shape'], 2)}), turning about straight "
                    f"{'back' if own.mean_turn else 'on'} (concentration {plain(own.concentration, 2)})"
                )
        return lines

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.unknown:
            notes.append(f"{count(self.unknown, 'step')} left out, where a variable is not known")
        for name in self.paced:
            notes.append(
                f"the steps' lengths also depend on {name} where they start, and slow ground can pass "
                f"for chosen; the robust errors allow for that, but for an estimate that does, add "
                f"{name}_start:log_step to --formula, or use the langevin model"
            )
        if not self._is_gamma:
            notes.append("the formula bends a term of movement, so no corrected kernel is given")
        elif np.isnan(self.usual_kernel.scale):
            notes.append("the corrected lengths are no gamma distribution, so none is given")
        if not self.converged:
            notes.append("the fit did not converge")
        if not self.folds_converged:
            notes.append("a fit behind the held-out scores did not converge")
        return notes

    def step_from(
        self, place: np.ndarray, heading: float, time: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """The next place and heading, between two times."""
        length = np.maximum(rng.gamma(*self.kernel[:2], (1, _PROPOSALS)), 1e-9 * self.kernel.scale)
        turn = rng.vonmises(0, self.kernel.concentration, length.shape)
        offset = length.T * np.array([np.cos(heading + turn.T), np.sin(heading + turn.T)])
        situation = Situation(
            Places(place[:, None], offset, np.zeros((1, 1))), time[None], length, turn, None
        )
        design = self.terms.matrix(self.terms.variables.values(situation, self.terms.usual))
        waves = self.columns.waves(time[1:], place[None])[:, None]
        utility = self.columns.expand(design, waves)[0] @ self.estimates.estimate
        if np.isnan(utility).all():
            raise FitError("the simulated track is where the maps have no data")
        chosen = np.nanargmax(utility + rng.gumbel(size=_PROPOSALS))
        return place + offset[:, chosen, 0], heading + turn[0, chosen]


@dataclass(frozen=True, eq=False, repr=False)
class StepField(HabitatField):
    """Integrated step selection.

    A covariate's coefficient is the log relative selection strength for each unit of it, between two
    steps that are otherwise alike. In its tables `se` is `se_model`, as other programs print it. The
    potential and the drift are those of a walk whose steps are short for the habitat.

    Attributes:
        scores: `log_likelihood`, `aic` and `bic`, given the strata; and `held_out`, the log of a
            step's chance among its alternatives, beside `held_out_no_field` for movement alone.
    """

    _parts: Mapping[str, StepPart]

    _MODEL, _TITLE, _FINDING = "steps", "Step selection", "selection"

    @cached_property
    def parts(self) -> pd.DataFrame:
        """Each part's `share` of the steps, its `sigma`, the seconds of a step, and its tentative kernel."""
        rows = {
            name: {"share": part.share, "sigma": (2 * part.spreading[0]) ** 0.5}
            | part.schedule._asdict()
            | {"available": part.available}
            | {f"tentative_{key}": value for key, value in part.kernel._asdict().items()}
            for name, part in self._parts.items()
        }
        return pd.DataFrame(rows).T

    @cached_property
    def movement(self) -> pd.DataFrame:
        """The steps' gamma lengths and von Mises turns with selection taken out.

        There are rows for "all" and for each `id`, and for each condition `when` they differ.
        """
        return self._tables(lambda part: part.movement_table(self._ids))

    def _graded(self, part: str) -> pd.DataFrame:
        table = super()._graded(part)
        return table.assign(se=table.se_model)

    def _shown(self, part: str) -> list[int]:
        return [i for i, column in enumerate(self._parts[part].terms.columns) if not column.curve]

    def _drawn_terms(self) -> set[str]:
        """The terms of movement are left to the tables, unless there are no others."""
        every = super()._drawn_terms()
        own = {
            p.columns.base[i]
            for p in self._parts.values()
            for i in np.flatnonzero(p.selects).tolist()
        }
        return every & own or every

    def _panel(self, part: str) -> Panel:
        own, variables = self._parts[part], self._parts[part].terms.variables
        read = dict.fromkeys(
            n for i in np.flatnonzero(own.selects).tolist() for n in own.terms.reads(i)
        )
        others = [
            name for name in read if name in variables.labels and name not in variables.at_end
        ]
        firsts = [f", {n} {variables.labels[n][own.terms.levels[n][0]]}" for n in others[:2]]
        return super()._panel(part)._replace(when="".join(firsts))

    def _score_line(self) -> str:
        return (
            f"held-out log-likelihood of a step {self.scores['held_out']:.4f}; with no selection "
            f"{self.scores['held_out_no_field']:.4f}. Quote the intervals, which allow for dependence."
        )

    def _potential(self, xy: np.ndarray, part: str) -> np.ndarray:
        own = self._parts[part]
        return np.asarray(-np.prod(own.spreading) * own.log_selection(xy))

    def _drift(self, xy: np.ndarray, part: str) -> np.ndarray:
        reach = max(np.prod(self._parts[part].gamma) / 2, self._cells.size)
        falls = [
            self._potential(xy - a, part) - self._potential(xy + a, part) for a in reach * np.eye(2)
        ]
        return np.nan_to_num(np.column_stack(falls)) / (2 * reach)

    def _path(
        self, start: np.ndarray, times: np.ndarray, shares: Mapping[str, float], seed: int
    ) -> np.ndarray:
        """It takes its own regular steps, and is straight between them."""
        rng, parts = np.random.default_rng(seed), [self._parts[name] for name in shares]
        elapsed, every = seconds(times, times[0]), parts[0].schedule.every
        grid = every * np.arange(np.ceil(elapsed[-1] / every - 1e-9) + 1)
        places, heading, clock = [start], rng.uniform(-np.pi, np.pi), shifted(times[0], grid)
        chances = np.divide(list(shares.values()), sum(shares.values()))
        for i, number in enumerate(rng.choice(len(parts), len(grid) - 1, p=chances)):
            place, heading = parts[number].step_from(places[-1], heading, clock[i : i + 2], rng)
            places.append(place)
        return np.column_stack(
            [np.interp(elapsed[1:], grid, axis) for axis in np.transpose(places)]
        )

    def _log_use(self, part: str, cells: Cells, *, named_only: bool) -> np.ndarray:
        """Use is the suitability times its mean over a step from there, if turns are uniform.

        A walk that keeps straight on spreads faster than it climbs, which weakens that second factor.
        """
        from scipy import signal, special

        own = self._parts[part]
        logs = own.log_selection(cells.centres().reshape(-1, 2)).reshape(cells.rows, cells.columns)
        if named_only:
            return logs
        # The kernel is binned from evenly spaced quantiles, on a spiral.
        (shape, scale), order = own.gamma, np.arange(2**16) + 0.5
        radii = np.repeat(special.gammaincinv(shape, order[:1024] / 1024), 64) * scale / cells.size
        offsets = radii * np.exp(1j * np.pi * (3 - 5**0.5) * order)
        edges = [np.arange(-n, n + 2) - 0.5 for n in np.minimum(logs.shape, int(radii[-1]) + 1)]
        kernel, known = np.histogram2d(offsets.imag, offsets.real, edges)[0], ~np.isnan(logs)
        weights = np.exp(np.where(known, logs - np.nanmax(logs), -np.inf))
        total, ground = (
            signal.fftconvolve(each, kernel, "same") for each in (weights, 1.0 * known)
        )
        return np.asarray(
            logs
            + (own.spreading[1] - 1) * np.log(np.maximum(total / np.maximum(ground, 1e-9), 1e-12))
        )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"movement": self.movement.to_dict("records")}

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_table(self.movement, folder / "movement.csv")
