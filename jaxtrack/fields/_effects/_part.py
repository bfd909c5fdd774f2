"""One part of a fit: all the steps, or those of one group."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._habitats import Columns, Cycle, Habitat
from ._estimates import Estimates

if TYPE_CHECKING:
    import xarray as xr

_POINTS = 41  # of a curve


class Panel(NamedTuple):
    """One part of a fit. Its maps are by `y` and `x`.

    Attributes:
        steps, owners: (N, 2, 2) the start and end of each step to draw, and (N,) whose it is.
        arrows: (M, 4) places and the drift at them.
        when: The conditions for which the maps hold, if not for all, as words to follow a title.
    """

    name: str
    steps: np.ndarray
    owners: np.ndarray
    use: "xr.DataArray"
    selection: "xr.DataArray | None"
    potential: "xr.DataArray | None" = None
    motility: "xr.DataArray | None" = None
    arrows: np.ndarray | None = None
    when: str = ""


class Question(NamedTuple):
    """Whether some coefficients are all zero.

    Attributes:
        kind: "effect" for one column, "curve" for a smooth term, or the name of a cycle.
        habitat: The covariate, if the question is about one of its own plain columns.
    """

    term: str
    kind: str
    columns: Sequence[int]
    habitat: Habitat | None = None


def questions_about(term: str, base: Sequence[int], columns: Columns) -> list[Question]:
    """Whether these columns' effects change over each cycle."""
    each = [Question(term, cycle.name, columns.changes(base, cycle)) for cycle in columns.cycles]
    return [question for question in each if question.columns]


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """Attributes:
    estimates: Of the named effects, in the order of `columns`.
    share: Of all the steps.
    seen: For each habitat, its values at the ends of a sample of real and available steps.
    check: The tables of `used_against_predicted`.
    """

    estimates: Estimates
    columns: Columns
    questions: Sequence[Question]
    share: float
    seen: Sequence[np.ndarray]
    check: Sequence[pd.DataFrame]

    @abstractmethod
    def design(self, habitat: Habitat, values: np.ndarray, night: bool | None) -> np.ndarray:
        """(M, base) the columns at these values of one habitat, with all else as is usual."""

    @abstractmethod
    def movement(self, unit: str) -> list[str]:
        """How the animal moves, in words."""

    @property
    def light(self) -> Cycle | None:
        return next((cycle for cycle in self.columns.cycles if cycle.name == "light"), None)

    def condition(self, column: int) -> str:
        """When a coefficient holds, if not always, as words to follow its name."""
        return ", averaged over time" * bool(self.columns.changes([column]))

    def depends_on_light(self, habitat: Habitat) -> bool:
        return self.light is not None

    def curves(self, habitats: Sequence[Habitat]) -> list[tuple[pd.DataFrame, np.ndarray]]:
        """Log relative selection strengths against each habitat, and the (M, P) rows that give them.

        They are against the reference class, or the median of the values that were available.
        """
        found = []
        for habitat, seen in zip(habitats, self.seen, strict=True):
            if not len(seen := seen[~np.isnan(seen)]):
                continue
            values = np.unique(seen)
            reference = values[0] if habitat.classes or len(values) == 2 else np.median(seen)
            if not habitat.classes and len(values) > 2:
                low, high = np.quantile(seen, [0.005, 0.995])
                values = np.linspace(low, high, _POINTS)
            for night in (False, True) if self.depends_on_light(habitat) else (None,):
                design = self.design(habitat, np.r_[reference, values], night)
                waves = self.columns.waves_at(self.light, np.full(len(values), float(bool(night))))
                rows = self.columns.expand(design[1:] - design[:1], waves)
                labels: dict[str, Any] = {
                    "covariate": habitat.name,
                    "light": {None: "", False: "day", True: "night"}[night],
                    "value": habitat.labels(values),
                    "reference": habitat.labels(np.array([reference]))[0],
                }
                table = self.estimates.combined("", rows).drop(columns="term")
                found.append((pd.DataFrame(labels).join(table), rows))
        return found

    def over_time(self) -> pd.DataFrame | None:
        """Each effect through each cycle, at the times of it for which there are data."""
        tables, base = [], np.eye(len(self.columns.base))
        for column in self.columns.varying:
            for cycle in self.columns.cycles:
                at, phases = cycle.moments()
                waves = self.columns.waves_at(cycle, phases)
                rows = self.columns.expand(np.tile(base[column], (len(at), 1)), waves)
                table = self.estimates.combined(self.columns.base[column], rows)
                table.insert(1, "cycle", cycle.name)
                table.insert(2, "at", at)
                tables.append(table)
        return pd.concat(tables) if tables else None

    def notes(self) -> list[str]:
        notes = []
        asked = [q.columns[0] for q in self.questions if q.kind == "effect"]
        if vague := [self.estimates.names[i] for i in asked if self.estimates.learnt[i] < 0.75]:
            notes.append(f"the steps say little or nothing of {', '.join(vague[:8])}")
        for cycle in self.columns.cycles:
            if cycle.seen.mean() <= 0.5:
                whole = "year" if cycle.name == "season" else "day"
                notes.append(f"the fixes cover at most half of the {whole}; read only those times")
        return notes
