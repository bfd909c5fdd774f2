"""What a fit of habitat selection can do, by either model."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ...data import Cells, check_choice, count, gridded
from ...inference import precision
from ...io import write_figure, write_layer, write_table
from .._habitats import Habitat
from .._result import Field, by_part
from ._estimates import LEAST_P
from ._part import Panel, Part
from ._words import Answer, answers_of, effect_lines, verdict_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_CELLS, _USUAL_SIDE = 2**21, 256
_MOST_PARTS, _MOST_STEPS = 3, 10_000  # that are drawn


@dataclass(frozen=True, eq=False, repr=False)
class HabitatField(Field):
    """A field with named effects, and a verdict on them.

    In its tables `lower` and `upper` allow for dependence between steps, as `se_robust` does, and
    `se_model` does not. Effects that vary in time are taken at their mean.
    """

    _parts: Mapping[str, Part]
    _habitats: Sequence[Habitat]

    _MODEL: ClassVar[str]
    _TITLE: ClassVar[str]
    _FINDING: ClassVar[str]

    @abstractmethod
    def _log_use(self, part: str, cells: Cells, *, named_only: bool) -> np.ndarray:
        """(rows, columns) up to a constant, with NaN where a habitat has no data."""

    @abstractmethod
    def _shown(self, part: str) -> list[int]:
        """The coefficients that get a line of their own."""

    @abstractmethod
    def _score_line(self) -> str:
        """The held-out scores, in words."""

    def _drawn_terms(self) -> set[str]:
        return {p.estimates.names[i] for name, p in self._parts.items() for i in self._shown(name)}

    def _other_reasons(self) -> list[str]:
        """Evidence besides that of the named effects."""
        return []

    def _nothing_found(self) -> str:
        return f"There is no clear evidence of {self._FINDING}: each effect could be chance."

    def _tables(self, table: Callable[[Any], pd.DataFrame | None]) -> pd.DataFrame | None:
        tables = {name: rows for name, p in self._parts.items() if (rows := table(p)) is not None}
        return by_part(tables) if tables else None

    @cached_property
    def _answers(self) -> list[Answer]:
        return answers_of(self._parts)

    def _graded(self, part: str) -> pd.DataFrame:
        """The named effects' rows of `coefficients`."""
        estimates = self._parts[part].estimates
        p = [max(estimates.p_value([i]), LEAST_P) for i in range(len(estimates.names))]
        grades = {
            each.question.columns[0]: each.evidence
            for each in self._answers
            if each.part == part and each.question.kind == "effect"
        }
        evidence = pd.Series([grades.get(i, "") for i in range(len(p))], dtype=str)
        return estimates.table().assign(p=np.array(p, float), evidence=evidence)

    def _coefficients(self, part: str) -> pd.DataFrame:
        return self._graded(part)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The rows of `coefficients` that have names, with each habitat's `evidence`: see `tests`."""
        return by_part({name: self._graded(name) for name in self._parts})

    @cached_property
    def tests(self) -> pd.DataFrame:
        """All that the verdict rests on: each habitat's `effect` or `curve`, and its change over a cycle.

        The `evidence` is "clear" at 5% for all of them together, "weak" if only on its own, or "none".
        """
        rows = [(a.part, *a.question[:2], max(a.p, LEAST_P), a.evidence) for a in self._answers]
        return pd.DataFrame(rows, columns=["part", "term", "test", "p", "evidence"])

    @cached_property
    def individuals(self) -> pd.DataFrame | None:
        """With several ids, each one's effects, their `deviation` from the mean, and `sd_between` them."""
        return self._tables(lambda part: part.estimates.individuals(self._ids))

    @cached_property
    def over_time(self) -> pd.DataFrame | None:
        """With `vary`, each effect `at` each hour, each day of the year from 0, or by day and night."""
        return self._tables(lambda part: part.over_time())

    @cached_property
    def _curves(self) -> dict[str, list[tuple[pd.DataFrame, np.ndarray]]]:
        return {name: part.curves(self._habitats) for name, part in self._parts.items()}

    @cached_property
    def curves(self) -> pd.DataFrame | None:
        """The log relative selection strength of each `value` of a covariate against a `reference`."""
        tables = {n: pd.concat([t for t, _ in each]) for n, each in self._curves.items() if each}
        return by_part(tables) if tables else None

    @cached_property
    def check(self) -> pd.DataFrame | None:
        """The share of held-out steps that `used` each value of a covariate, and the share `predicted`.

        `available` is the share if the animal chose nothing.
        """
        return self._tables(lambda part: pd.concat(part.check) if part.check else None)

    @property
    def evidence(self) -> bool:
        """Whether the steps clearly show anything."""
        return any(a.evidence == "clear" for a in self._answers) or bool(self._other_reasons())

    @property
    def verdict(self) -> str:
        """`evidence` and `tests`, in words."""
        several = len(self._parts) > 1
        found = verdict_of(self._answers, self._FINDING, self._other_reasons(), several)
        return found or self._nothing_found()

    @cached_property
    def _cells(self) -> Cells:
        if self._habitats:
            finest = min((h.cells for h in self._habitats), key=lambda cells: cells.size)
            return finest.at_most(_MOST_CELLS)
        low, high = self._layout.low, self._layout.high
        extent = np.max(high - low)
        return Cells.over(low - extent / 10, high + extent / 10, extent / _USUAL_SIDE)

    def _shares_of_time(self, name: str, *, named_only: bool) -> "xr.DataArray":
        with precision(self._dtype):
            logs = np.array(
                [self._log_use(p, self._cells, named_only=named_only) for p in self._parts]
            )
        shares = np.exp(logs - np.fmax.reduce(logs, axis=(1, 2), keepdims=True))
        shares /= np.nansum(shares, axis=(1, 2), keepdims=True)
        centres = self._cells.centres()
        x, y = centres[0, :, 0], centres[:, 0, 1]
        return gridded(self.plane, x, y, {name: (shares, None)}, part=list(self._parts))[name]

    @cached_property
    def use(self) -> "xr.DataArray":
        """Each part's long-run share of time in each cell round the tracks. The shares sum to one."""
        return self._shares_of_time("use", named_only=False)

    @cached_property
    def selection(self) -> "xr.DataArray":
        """The suitability of each cell, by the `effects` alone. It sums to one."""
        return self._shares_of_time("selection", named_only=True)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "model": self._MODEL,
            "evidence": self.evidence,
            "verdict": self.verdict,
            "effects": self.effects.to_dict("records"),
            "tests": self.tests.to_dict("records"),
            "covariates": {h.name: h.counts | {"classes": h.classes} for h in self._habitats},
        }

    def _panel(self, part: str) -> Panel:
        rows = self._rows_of(part)
        # Of a long record, evenly spaced stretches are drawn, so that every animal is.
        rows = rows[np.arange(len(rows)) // 100 % -(-len(rows) // _MOST_STEPS) == 0]
        steps = np.stack([self._walk.xy[rows], self._walk.xy[rows + 1]], axis=1)
        selection = self.selection.sel(part=part) if len(self.effects) else None
        return Panel(part, steps, self._walk.owner[rows], self.use.sel(part=part), selection)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The maps; or the "effects" with each individual's, their "curves", or the held-out "check"."""
        from . import _effect_pictures as pictures
        from ._map_pictures import maps_figure

        check_choice("kind", kind, [None, *self._pictures])
        if kind == "effects":
            table = self.effects[self.effects.term.isin(self._drawn_terms())]
            return pictures.effects_figure(
                table, self.individuals, self.over_time, self._ids, **options
            )
        if kind == "curves":
            members = {name: part.estimates.members for name, part in self._parts.items()}
            return pictures.curves_figure(self._curves, members, self._ids, **options)
        if kind == "check":
            return pictures.check_figure(self.check, **options)
        panels = [self._panel(name) for name in list(self._parts)[:_MOST_PARTS]]
        box, title = np.array([self._layout.low, self._layout.high]), self.verdict
        # If there is no room for all, those with a clear effect are drawn.
        clear = [each.question.habitat for each in self._answers if each.evidence == "clear"]
        habitats = sorted(self._habitats, key=lambda habitat: habitat not in clear)
        if len(self._parts) > _MOST_PARTS:
            title = f"The first {_MOST_PARTS} of {len(self._parts)} groups."
        return maps_figure(panels, habitats, self._ids, self.plane, box, title, **options)

    @property
    def _pictures(self) -> list[str]:
        drawn = {"effects": bool(self._drawn_terms()), "curves": self.curves is not None}
        return [kind for kind, has in (drawn | {"check": self.check is not None}).items() if has]

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        crs = next((habitat.crs for habitat in self._habitats), self.plane.crs)
        for shares in [self.use, self.selection] if len(self.effects) else [self.use]:
            write_layer(shares, crs, folder / f"{shares.name}.tif")
        for name in ("individuals", "over_time", "curves", "check", "tests"):
            if (table := getattr(self, name)) is not None and len(table):
                mixed = {column: str for column in table if table[column].dtype == object}
                write_table(table.astype(mixed), folder / f"{name}.csv")
        for kind in self._pictures:
            write_figure(self.plot(kind), folder / f"{kind}.png")

    def __repr__(self) -> str:
        state = "converged" if self.converged else "DID NOT CONVERGE"
        lines, unit = [self.verdict, self._score_line()], " m" if self.plane.geographic else ""
        for name, part in self._parts.items():
            first, *others = part.movement(unit)
            own = [each for each in self._answers if each.part == name]
            lines.append(
                f"{name}: {f'{part.share:.0%} of steps, ' * (len(self._parts) > 1)}{first}"
            )
            lines += [
                "  " + line for line in (*others, *effect_lines(part, own, self._shown(name)))
            ]
        lines += [f"note: {note}" for note in self.notes]
        title = f"{self._TITLE} from {count(int(self.scores['steps']), 'step')}, {state}"
        return "\n  ".join([title, *lines])
