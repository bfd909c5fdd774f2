"""What is modelled and how, and a table of steps as the array-level model takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from ..data import Design, Formula, InputError
from ..inference import vectorises
from ..models import hmm
from ._steps import StepsAndTurns
from ._streams import Stream

MOST_COEFFICIENTS = 400


class Sample(NamedTuple):
    """One data set: the fixes' steps, or those of one drawn path for each individual."""

    steps: StepsAndTurns
    streams: dict[str, np.ndarray]
    variables: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Specification:
    """All of a model but its number of states. `random` holds columns, with 0 for the intercept."""

    streams: tuple[Stream, ...]
    designs: Mapping[str, Design]
    random: Mapping[str, tuple[int, ...]]

    @classmethod
    def learn(
        cls, kinds: Mapping[str, str], formulas: Sequence[Formula], sample: Sample, *, random: bool
    ) -> "Specification":
        streams = tuple(Stream.of(name, kind, sample.streams[name]) for name, kind in kinds.items())
        parts = {"": hmm.TRANSITION, hmm.TRANSITION: hmm.TRANSITION, "transitions": hmm.TRANSITION}
        for stream in streams:
            parts |= {stream.name: stream.parts[0]} | {part: part for part in stream.parts}
        designs, varying = {}, dict.fromkeys([hmm.TRANSITION, "step.mean"] * random, (0,))
        for formula in formulas:
            if (part := parts.get(formula.response)) is None:
                known = ", ".join(dict.fromkeys(parts.values()))
                raise InputError(f"{formula.response!r} is no part of the model; these are {known}")
            if part in designs:
                raise InputError(f"two formulas are given for {part}; join their terms with +")
            designs[part] = design = Design.learn(formula, sample.variables)
            own = [c for c, each in enumerate(design.columns, 1) if each.term in formula.random]
            if random:
                own = _varying_within(design.matrix(sample.variables), sample.steps.owner)
            if random or formula.random:
                varying[part] = (0, *(c for c in own if not design.columns[c - 1].penalised))  # type: ignore[assignment]
        if varying and len(np.unique(sample.steps.owner)) < 3:
            raise InputError(
                "random effects need at least 3 individuals; with 2, put id in the formula"
            )
        return cls(streams, designs, varying)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(v for d in self.designs.values() for v in d.formula.variables))

    def model(self, states: int, individuals: int = 1) -> hmm.Model:
        """Its individuals are rounded up, so that studies of like sizes share compiled code."""
        terms = []
        for part in sorted({*self.designs, *self.random}):
            curves = self.designs[part].curves if part in self.designs else []
            if curves or part in self.random:
                smooths = tuple(tuple(c + 1 for c in curve) for curve in curves)
                terms.append(hmm.Terms(part, self.random.get(part, ()), smooths))
        streams = tuple((stream.name, stream.distribution) for stream in self.streams)
        return hmm.Model(
            states, streams, tuple(terms), max(16, 1 << (individuals - 1).bit_length())
        )

    def layout(self, states: int) -> hmm.Layout:
        columns = {part: len(design.columns) for part, design in self.designs.items()}
        return hmm.Layout(self.model(states), columns)


def _varying_within(matrix: np.ndarray, owner: np.ndarray) -> list[int]:
    changes = (np.diff(matrix, axis=0) != 0) & (np.diff(owner) == 0)[:, None]
    return (np.flatnonzero(changes.any(axis=0)) + 1).tolist()


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample under a specification. Each individual fills whole rows of `hmm.BLOCK` steps."""

    specification: Specification
    sample: Sample

    def __post_init__(self) -> None:
        for stream in self.specification.streams:
            stream.check(self.sample.streams[stream.name])

    @cached_property
    def matrices(self) -> dict[str, np.ndarray]:
        designs = self.specification.designs
        return {part: design.matrix(self.sample.variables) for part, design in designs.items()}

    @cached_property
    def places(self) -> np.ndarray:
        """Of each step in the flattened rows."""
        owner = self.sample.steps.owner
        padding = -np.bincount(owner) % hmm.BLOCK
        return np.arange(len(owner)) + (np.cumsum(padding) - padding)[owner]

    @cached_property
    def data(self) -> hmm.Data:
        """A CPU skips rows of padding, so a few sizes serve it for all studies."""
        bits = (int(self.places[-1]) // hmm.BLOCK).bit_length()
        rows = max(1 << bits, 16) if vectorises() else max(1 << (bits + bits % 2), hmm.SEARCHED)
        dtype = jax.dtypes.canonicalize_dtype(float)

        def packed(values: np.ndarray, fill: float, dtype: object) -> np.ndarray:
            whole = np.full((rows * hmm.BLOCK, *values.shape[1:]), fill, dtype)  # type: ignore[call-overload]
            whole[self.places] = values
            return np.asarray(whole.reshape(rows, hmm.BLOCK, *values.shape[1:]))

        return hmm.Data(
            {name: packed(values, np.nan, dtype) for name, values in self.sample.streams.items()},
            {part: packed(m, 0, dtype) for part, m in self.matrices.items() if m.shape[1]},
            packed(self.sample.steps.owner, 0, np.int32)[:, 0],
            packed(self.sample.steps.first, True, bool),
        )

    def unpacked(self, array: object) -> np.ndarray:
        whole = np.asarray(array)
        return np.asarray(whole.reshape(-1, *whole.shape[2:])[self.places])
