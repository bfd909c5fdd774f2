"""What a formula can name, and the columns that it makes for real and available steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import Design, Formula, InputError, Tracks, has_calendar, sun
from .._habitats import Cycle, Habitat, Locate, Places
from .._steps import Walk

MOVEMENT = ("step", "log_step", "cos_turn")
_OF_TIME = ("light", "light_start", "sun", "hour", "day_of_year", "season")
_SEASONS = np.array(["Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov"])


class Situation(NamedTuple):
    """N steps with K ends each.

    Attributes:
        time: (N, 2) of the start and the end.
        length, turn: (N, K).
        rows: (N,) where they start in the walk, or None if they are not the real ones.
    """

    ends: Places
    time: np.ndarray
    length: np.ndarray
    turn: np.ndarray
    rows: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Variables:
    """A formula's variables as numbers: (N, K) or (N, 1), with NaN where unknown.

    Attributes:
        at_end, at_start: The habitat behind each variable that is one.
        recorded: Each column of the fixes or attribute of the individuals, at each row of the walk.
        attributes: Which of those are attributes.
        labels: For each variable of categories, what its numbers stand for.
    """

    formula: Formula
    walk: Walk
    locate: Locate
    at_end: Mapping[str, Habitat]
    at_start: Mapping[str, Habitat]
    recorded: Mapping[str, np.ndarray]
    attributes: frozenset[str]
    labels: Mapping[str, Sequence[str]]

    @classmethod
    def of(
        cls,
        text: str | None,
        tracks: Tracks,
        walk: Walk,
        habitats: Sequence[Habitat],
        locate: Locate,
    ) -> "Variables":
        """The terms of movement are added to the user's formula, which by default has each habitat."""
        if taken := [
            habitat.name for habitat in habitats if habitat.name in MOVEMENT or "`" in habitat.name
        ]:
            raise InputError(f"a covariate of step selection cannot be named {taken[0]}")
        own = Formula(text or " + ".join(f"`{habitat.name}`" for habitat in habitats))
        formula = Formula(" + ".join([own.text.rpartition("~")[2].strip() or "1", *MOVEMENT]))
        ends = {name: h for h in habitats for name in (f"{h.name}_end", h.name)}
        starts = {f"{h.name}_start": h for h in habitats if f"{h.name}_start" not in ends}
        at_end, at_start = (
            {n: each[n] for n in formula.variables if n in each} for each in (ends, starts)
        )
        if unused := [h.name for h in habitats if h not in (*at_end.values(), *at_start.values())]:
            raise InputError(f"the formula leaves out the covariate {unused[0]}")

        labels: dict[str, Sequence[str]] = {
            n: h.classes for n, h in {**at_end, **at_start}.items() if h.classes
        }
        recorded, attributes = {}, set()
        for name in formula.variables:
            if name in (*at_end, *at_start, *MOVEMENT):
                continue
            if any(name in track.covariates or name in track.attributes for track in tracks):
                recorded[name], found = _recorded(name, tracks)
                labels |= {name: found} if found else {}
                attributes |= (
                    {name}
                    if not any(np.unique(t.covariates.get(name, [0])).size > 1 for t in tracks)
                    else set()
                )
            elif name not in _OF_TIME:
                others = dict.fromkeys(n for t in tracks for n in (*t.covariates, *t.attributes))
                known = [
                    *(h.name for h in habitats),
                    *starts,
                    *MOVEMENT,
                    *_OF_TIME,
                    *list(others)[:20],
                ]
                raise InputError(f"the formula names {name!r}, which is none of {', '.join(known)}")
            elif not has_calendar(walk.time):
                raise InputError(
                    f"{name} needs dates and times of day, and these times are plain numbers"
                )
            elif name.startswith("light") or name == "season":
                labels[name] = _SEASONS.tolist() if name == "season" else ["day", "night"]
        return cls(formula, walk, locate, at_end, at_start, recorded, frozenset(attributes), labels)

    def values(
        self, steps: Situation, usual: Mapping[str, float] | None = None
    ) -> dict[str, np.ndarray]:
        """Steps that are not real take the `usual` value of what was recorded."""
        length, found = steps.length.astype(float), {}
        start = Places.at(steps.ends.start.T)
        movement = dict(zip(MOVEMENT, (length, np.log(length), np.cos(steps.turn)), strict=True))
        for name in self.formula.variables:
            if name in movement:
                found[name] = movement[name]
            elif name in self.at_end:
                found[name] = self.at_end[name].at(steps.ends, steps.time[:, 1]).T
            elif name in self.at_start:
                found[name] = self.at_start[name].at(start, steps.time[:, 0]).T
            elif name not in self.recorded:
                time = steps.time[:, 0 if name == "light_start" else 1]
                found[name] = self._of_time(name, time, start.start.T)[:, None]
            elif steps.rows is None:
                found[name] = np.full((len(length), 1), (usual or {})[name])
            else:
                found[name] = self.recorded[name][steps.rows, None]
        return found

    def _of_time(self, name: str, time: np.ndarray, xy: np.ndarray) -> np.ndarray:
        if name == "season":
            return (time.astype("datetime64[M]").astype(int) + 1) % 12 // 3 * 1.0
        if name == "sun":
            return sun(time, self.locate(xy)).elevation
        kind, period = {"hour": ("day", 24), "day_of_year": ("season", 365.2425)}.get(
            name, ("light", 1)
        )
        return period * Cycle.of(kind, time, xy, self.walk.plane, self.locate).phases(time, xy)


def _recorded(name: str, tracks: Tracks) -> tuple[np.ndarray, list[str]]:
    """Its number at each row, and what those stand for if it is text."""
    each = [t.covariates.get(name, np.full(len(t), t.attributes.get(name), object)) for t in tracks]
    column = pd.Series(np.concatenate(each, dtype=object)).replace("", None).infer_objects()
    if column.dtype.kind in "biuf":
        return column.to_numpy(float), []
    codes, labels = pd.factorize(column.map(str, na_action="ignore"), sort=True)
    return np.where(codes < 0, np.nan, codes), list(labels)


def complete(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """(N, K) where every variable is known."""
    return ~np.any(np.broadcast_arrays(*map(np.isnan, values.values())), axis=0)


@dataclass(frozen=True, eq=False)
class Terms:
    """A formula's columns, less those that are the same for all of a step's alternatives.

    Attributes:
        levels: For each variable of categories, the numbers that were met.
        usual: Each variable's first category, or its median at the real steps.
        limits: Each one's least and greatest value.
        kept: Which of the design's columns.
    """

    variables: Variables
    levels: Mapping[str, np.ndarray]
    usual: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    design: Design
    kept: np.ndarray

    @classmethod
    def learn(cls, variables: Variables, values: Mapping[str, np.ndarray]) -> "Terms":
        """From steps whose real ends are `complete`."""
        known = complete(values)
        flat = {name: np.broadcast_to(each, known.shape)[known] for name, each in values.items()}
        levels = {name: np.unique(flat[name]).astype(int) for name in variables.labels}
        usual = {
            n: float(levels[n][0] if n in levels else np.median(v[:, 0])) for n, v in values.items()
        }
        limits = {name: (each.min(), each.max()) for name, each in flat.items()}
        design = Design.learn(variables.formula, _table(flat, levels, variables.labels))
        terms = cls(variables, levels, usual, limits, design, np.arange(len(design.columns)))
        matrix = terms.matrix(values)
        differences = (matrix - matrix[:, :1])[known]
        varies = np.abs(differences).max(axis=0) > 1e-9 * np.nanmax(np.abs(matrix), axis=(0, 1))
        terms = replace(terms, kept=np.flatnonzero(varies))
        terms._check(differences[:, varies])
        return terms

    def _check(self, differences: np.ndarray) -> None:
        """A term that is the same for all alternatives can only take part in an interaction."""
        used = {name for column in range(len(self.kept)) for name in self.reads(column)}
        if idle := [name for name in self.variables.formula.variables if name not in used]:
            raise InputError(
                f"{idle[0]} is the same for a step and for its alternatives, so it can have no effect "
                f"of its own; let it interact, as in {idle[0]}:log_step"
            )
        free = [i for i, column in enumerate(self.columns) if not column.penalised]
        scaled = differences[:, free] / np.linalg.norm(differences[:, free], axis=0)
        if (left := np.abs(np.diag(np.linalg.qr(scaled, mode="r"))) < 1e-6).any():
            name = self.columns[free[np.argmax(left)]].name
            raise InputError(f"{name} follows from the terms before it, so its effect is unknown")

    @property
    def columns(self) -> list[Any]:
        return [self.design.columns[i] for i in self.kept]

    def factors(self, column: int) -> list[Any]:
        wanted = self.design.columns[self.kept[column]].term
        terms = self.variables.formula.terms
        return next(term for term in terms if ":".join(f.text for f in term) == wanted)

    def reads(self, column: int) -> list[str]:
        """The variables that a column is made from."""
        return [name for factor in self.factors(column) for name in factor.variables]

    def habitats(self, column: int) -> list[Habitat]:
        """Those at the step's end that it is made from. With none, it is about movement alone."""
        ends = self.variables.at_end
        return list(dict.fromkeys(ends[name] for name in self.reads(column) if name in ends))

    def matrix(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """(N, K, P), with NaN where a variable is unknown or is a category that was never met."""
        known = complete(values)
        for name, levels in self.levels.items():
            known &= np.isin(values[name], levels)
        flat = {name: np.broadcast_to(each, known.shape)[known] for name, each in values.items()}
        matrix = np.full((*known.shape, len(self.kept)), np.nan)
        if known.any():
            table = _table(flat, self.levels, self.variables.labels)
            matrix[known] = self.design.matrix(table)[:, self.kept]
        return matrix

    def at(self, given: Mapping[str, Any]) -> np.ndarray:
        """(M, P) with (M,) values or one for some variables, and the usual ones for the rest."""
        values = {
            n: np.reshape(given.get(n, usual), (-1, 1)).astype(float)
            for n, usual in self.usual.items()
        }
        return self.matrix(values)[:, 0]


def _table(
    flat: Mapping[str, np.ndarray],
    levels: Mapping[str, np.ndarray],
    labels: Mapping[str, Sequence[str]],
) -> pd.DataFrame:
    columns: dict[str, Any] = dict(flat)
    for name, met in levels.items():
        codes, names = np.searchsorted(met, flat[name]), [labels[name][i] for i in met]
        columns[name] = pd.Categorical.from_codes(codes, names, ordered=True)
    return pd.DataFrame(columns)
