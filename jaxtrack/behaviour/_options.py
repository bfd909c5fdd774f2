"""The options of `behaviour_states`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..data import (
    Duration,
    Flag,
    Formula,
    InputError,
    PathName,
    check_choice,
    check_whole,
    duration,
    named,
    option,
)
from ..inference import ComputingOptions
from ._streams import KINDS, TURNS

MOST_STATES = 8


def _stream(text: str) -> list[str]:
    return named(text) if "=" in text else [text, "auto"]


@dataclass(frozen=True, kw_only=True)
class BehaviourOptions(ComputingOptions):
    states: int | None = option(
        None, "How many states. By default, two to four are compared.", flag=Flag(int, "N")
    )
    formula: str | Sequence[str] = option(
        (),
        "What changes the transitions, such as 'light + s(depth) + (1|id)'. To model a state's "
        "distribution, name it first, as in 'step ~ light'.",
        flag=Flag(str, "FORMULA", collect=tuple),
    )
    random: bool = option(
        False, "Let each individual have its own mean steps, transitions and effects."
    )
    covariates: Mapping[str, PathName] = option(
        {},
        "A raster that formulas may name. It is read at the start of each step.",
        flag=Flag(named, "NAME=RASTER", ("--covariate",), collect=dict),
    )
    streams: Mapping[str, str] | Sequence[str] = option(
        {},
        f"A further column that tells states apart, with its distribution: {', '.join(KINDS)}. "
        "By default its values decide.",
        flag=Flag(_stream, "COLUMN[=KIND]", ("--stream",), collect=dict),
    )
    turns: str = option("vonmises", "The distribution of the turns.", choices=(*TURNS, "none"))
    every: Duration | None = option(
        None, "The duration of a step. By default, the fixes' schedule.", flag=Flag(metavar="SPAN")
    )
    tolerance: Duration | None = option(
        None,
        "By how much a step may be longer or shorter. By default, a fifth.",
        flag=Flag(metavar="SPAN"),
    )
    max_gap: Duration | None = option(
        None,
        "A longer gap starts the chain afresh, and holds no steps. By default, 50 steps.",
        flag=Flag(metavar="SPAN"),
    )
    draws: int | None = option(
        None,
        "Fit to this many paths drawn by smooth, and pool the fits. By default 20 for irregular "
        "or Argos fixes. 0 uses the fixes as they are.",
        flag=Flag(int, "N"),
    )
    jitter: bool = option(
        True,
        "Move coarsely rounded fixes at random within their rounding, so that it makes no state.",
    )
    starts: int = option(20, "How many starts the search makes.")
    fit: PathName | None = option(
        None, "Decode with an earlier run's fit.json, and fit nothing.", flag=Flag(Path, "FILE")
    )
    simulate: int = option(0, "Also simulate this many tracks for each individual.")
    seed: int = option(0, "The seed of the starts, and of all that is drawn at random.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("states", self.states, 2, MOST_STATES)
        check_whole("draws", self.draws, 0, 1000)
        if self.draws == 1:
            raise InputError("draws must be 0, or at least 2 so that their spread can be seen")
        check_whole("starts", self.starts, 1, 1000)
        check_whole("simulate", self.simulate, 0, 1000)
        check_whole("seed", self.seed, 0, 2**31 - 1)
        for name in ("every", "tolerance", "max_gap"):
            self.seconds(name)
        for name, kind in self.further_streams.items():
            check_choice(f"the distribution of {name}", kind, ["auto", *KINDS])
            if name in ("step", "turn", "id", "time"):
                raise InputError(f"a further stream cannot be called {name!r}; rename that column")
        if not isinstance(self.covariates, Mapping) or "" in self.covariates:
            raise InputError("covariates must give each raster a name")
        if self.fit is not None:
            fixed = ["states", "formula", "random", "streams", "every"]
            if given := [name for name in fixed if getattr(self, name)] + ["turns"] * (
                self.turns != "vonmises"
            ):
                raise InputError(f"a saved fit has its own {given[0]}, so leave that option out")
        elif unused := set(self.covariates) - set(self.variables):
            raise InputError(
                f"no formula names the raster {min(unused)!r}; add --formula {min(unused)}"
            )
        _ = self.formulas

    def seconds(self, name: str) -> float | None:
        return None if getattr(self, name) is None else duration(name, getattr(self, name))

    @cached_property
    def formulas(self) -> list[Formula]:
        return list(
            map(Formula, [self.formula] if isinstance(self.formula, str) else self.formula or ())
        )

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for formula in self.formulas for name in formula.variables))

    @property
    def kinds(self) -> dict[str, str]:
        """Each stream's distribution."""
        turns = {} if self.turns == "none" else {"turn": self.turns}
        return {"step": "gamma", **turns, **self.further_streams}

    @property
    def further_streams(self) -> dict[str, str]:
        if isinstance(self.streams, Mapping):
            return dict(self.streams)
        return dict.fromkeys(
            [self.streams] if isinstance(self.streams, str) else self.streams, "auto"
        )
