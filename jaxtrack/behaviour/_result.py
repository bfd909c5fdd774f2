"""What `behaviour_states` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import PathName, Plane, Result, as_column, check_choice, check_whole
from ..inference import precision
from ..io import filling, write_figure, write_table, write_text
from . import _checks, _curves, _estimates, _fitting, _printed
from ._fitted import Fitted
from ._fitting import Decoding
from ._options import BehaviourOptions
from ._specification import Problem
from ._steps import MOST_STEPS, StepsAndTurns, walked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = (
    "states",
    "steps",
    "effects",
    "transitions",
    "bouts",
    "individuals",
    "curves",
    "comparison",
)
_PICTURES = ("states", "effects", "residuals")
FILES = (
    *(f"{n}.csv" for n in (*_TABLES, "simulated")),
    *(f"{n}.png" for n in _PICTURES),
    "fit.json",
)


class Outcome(NamedTuple):
    """A decoding for each drawn path, and the (I, P) coefficients that the first one used."""

    decodings: list[Decoding]
    individuals: np.ndarray
    log_likelihood: float
    converged: bool
    comparison: pd.DataFrame | None


@dataclass(frozen=True, eq=False, repr=False)
class Behaviour(Result):
    """A hidden Markov model of some individuals' steps. States count from 1, slowest first.

    Attributes:
        ids: The individuals.
    """

    ids: tuple[str, ...]
    _notes: tuple[str, ...]
    _fitted: Fitted
    _outcome: Outcome
    _problem: Problem
    _steps: StepsAndTurns
    _plane: Plane
    _options: BehaviourOptions

    @property
    def converged(self) -> bool:
        return self._outcome.converged

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out, and what is in doubt."""
        if not self.converged:
            return self._notes
        if self.comparison is None:
            return (*self._notes, *_checks.notes_on_new_tracks(self._residuals))
        return (
            *self._notes,
            *_checks.notes_on_states(self.states, self._fitted),
            *_checks.notes_on_smooths(self.effects),
            *_checks.notes_on_days(self._residuals["step"], self._steps, self._fitted.every),
        )

    @property
    def log_likelihood(self) -> float:
        """For steps in metres, or the plane's unit. Of drawn paths it is the mean."""
        return self._outcome.log_likelihood

    @property
    def comparison(self) -> pd.DataFrame | None:
        """A row for each number of states that was fitted. None if a saved fit was used."""
        return self._outcome.comparison

    @cached_property
    def _seen(self) -> np.ndarray:
        return np.isfinite(self._steps.step)

    @cached_property
    def _decoding(self) -> Decoding:
        """Over the drawn paths: the commonest state, and the mean probabilities."""
        each, states = self._outcome.decodings, np.arange(self._fitted.states)
        votes = np.sum([own.states[:, None] == states for own in each], axis=0)
        probabilities = np.mean([own.probabilities for own in each], axis=0, dtype=float)
        return each[0]._replace(
            states=np.argmax(votes + probabilities / 2, axis=1), probabilities=probabilities
        )

    @cached_property
    def states(self) -> pd.DataFrame:
        """Each state's distributions with 95% intervals, and its `share` of the decoded steps seen."""
        steps = np.bincount(self._decoding.states[self._seen], minlength=self._fitted.states)
        return _estimates.states_table(
            self._fitted, steps / steps.sum(), self._decoding.distinctness(self._seen)
        )

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """The probability of each state at the next step, at the means of the covariates."""
        return _estimates.transitions_table(self._fitted)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each coefficient with its 95% interval, and the test of its covariate as a whole."""
        return _estimates.effects_table(self._fitted)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The long-run shares, the transitions and the distributions, against each covariate."""
        return _curves.curves_table(self._fitted, self._problem.sample.variables[self._seen])

    @cached_property
    def _residuals(self) -> dict[str, np.ndarray]:
        outcome = self._outcome
        given = self._problem, self._fitted, outcome.individuals, outcome.decodings[0]
        return _checks.pseudo_residuals(*given, self._options.seed)

    def _keys(self, rows: np.ndarray | slice = slice(None)) -> dict[str, Any]:
        names = pd.Categorical.from_codes(self._steps.owner[rows], self.ids).astype(str)
        return {"id": names, "time": as_column(self._steps.time[rows])}

    def _places(self, position: np.ndarray) -> dict[str, np.ndarray]:
        return dict(
            zip(("lon", "lat") if self._plane.geographic else "xy", position.T, strict=True)
        )

    @cached_property
    def steps(self) -> pd.DataFrame:
        """Each step: Viterbi's `state`, the probabilities `p_1`, `p_2` and so on, and pseudo-residuals."""
        columns, sample = self._keys() | {"state": self._decoding.states + 1}, self._problem.sample
        columns |= {f"p_{k}": p for k, p in enumerate(self._decoding.probabilities.T, 1)}
        columns |= self._places(np.where(self._steps.seen[:, None], self._steps.position, np.nan))
        residuals = {f"residual_{name}": values for name, values in self._residuals.items()}
        return pd.DataFrame(
            columns
            | {
                n: v
                for n, v in (dict(sample.variables) | sample.streams | residuals).items()
                if n not in columns
            }
        )

    @cached_property
    def bouts(self) -> pd.DataFrame:
        """Each run of one state. It is `complete` if all its steps were seen, and one on each side."""
        steps, states = self._steps, self._decoding.states
        starts = np.flatnonzero(steps.first | (states != np.roll(states, 1)))
        after = np.r_[starts[1:], len(states)]
        cut = np.r_[steps.first, True][after]
        chances = self._decoding.probabilities[np.arange(len(states)), states]
        keys, seen = self._keys(starts), np.add.reduceat(self._seen, starts, dtype=int)
        flanked = self._seen[starts - 1] & np.r_[self._seen, False][after]
        return (
            pd.DataFrame(
                {
                    "id": keys["id"],
                    "state": states[starts] + 1,
                    "start": keys["time"],
                    "end": as_column(steps.time[after - cut]),
                    "steps": after - cut - starts,
                    "steps_seen": seen,
                    "distance": np.add.reduceat(np.nan_to_num(steps.step), starts),
                    "probability": np.add.reduceat(chances, starts) / (after - starts),
                    "complete": flanked & (seen == after - starts),
                }
            )
            .query("steps > 0")
            .reset_index(drop=True)
        )

    @cached_property
    def individuals(self) -> pd.DataFrame:
        """For each individual and state: its decoded steps, their share, and its model's mean step."""
        states, owner = self._fitted.states, self._steps.owner[self._seen]
        cells = owner * states + self._decoding.states[self._seen]
        steps = np.bincount(cells, minlength=len(self.ids) * states).reshape(-1, states)
        own = self._fitted.of(self.ids)
        columns = {
            "steps": steps,
            "share": steps / steps.sum(axis=1, keepdims=True).clip(1),
            "mean_step": np.exp(self._fitted.linear(own, "step.mean")),
            "stationary_share": _estimates.stationary(self._fitted.transitions(own)),
        }
        keys = {
            "id": np.repeat(self.ids, states),
            "state": np.tile(np.arange(states) + 1, len(own)),
        }
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def simulate(self, count: int = 1, *, seed: int = 0) -> pd.DataFrame:
        """`count` new tracks for each individual, from its own first fix and with its own covariates."""
        steps, plane, tables = self._steps, self._plane, []
        check_whole("count", count, 1, max(5 * MOST_STEPS // len(steps.time), 1))
        with precision(self._options.dtype):
            drawn = _fitting.simulate(
                self._problem, self._fitted.states, self._fitted.of(self.ids), count, seed
            )
        rng, origins = np.random.default_rng(seed), plane.project(steps.position[steps.first])
        for number, (states, streams) in enumerate(drawn, 1):
            turn = streams.get("turn", rng.uniform(-np.pi, np.pi, len(states)))
            moved = walked(
                steps, streams["step"].astype(float), turn, rng.uniform(-np.pi, np.pi, len(origins))
            )
            places = self._places(plane.unproject(origins[np.cumsum(steps.first) - 1] + moved))
            tables.append(
                pd.DataFrame(
                    {"simulation": number, **self._keys(), "state": states + 1} | streams | places
                )
            )
        return pd.concat(tables, ignore_index=True)

    def to_frame(self) -> pd.DataFrame:
        """The `steps`."""
        return self.steps

    def summary(self) -> dict[str, Any]:
        table, fitted = self.comparison, self._fitted
        chosen = {} if table is None else table[table.chosen].to_dict("records")[0]
        lagged = _checks.autocorrelation(self._residuals["step"], self._steps, [1])
        return {
            "converged": self.converged,
            "log_likelihood": self.log_likelihood,
            **{
                name: chosen.get(name)
                for name in ("parameters", "aic", "bic", "icl", "starts", "reached")
            },
            "individuals": len(self.ids),
            "steps": int(self._seen.sum()),
            "missing_steps": int((~self._seen).sum() - self._steps.first.sum()),
            "every": fitted.every,
            "unit": self._plane.unit,
            "draws": len(self._outcome.decodings) * (self._steps is not self._problem.sample.steps),
            "formulas": {part: each.text for part, each in fitted.specification.designs.items()},
            "residual_autocorrelation": float(lagged[0]),
            "states": self.states.to_dict("records"),
            "effects": self.effects.to_dict("records"),
            "comparison": None if table is None else table.to_dict("records"),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return _printed.described(self.summary(), self._fitted.specification.streams)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The "states" on a map with their distributions, the "effects", or the "residuals"."""
        from . import _pictures

        check_choice("kind", kind or "states", _PICTURES)
        if kind == "effects":
            variables, chances = self._problem.sample.variables, self._decoding.probabilities
            return _pictures.effects(
                self._fitted, self.curves, variables[self._seen], chances[self._seen]
            )
        if kind == "residuals":
            return _pictures.residuals(self._residuals, self._steps, self._fitted.every)
        return _pictures.states(
            self._problem,
            self._fitted,
            self._outcome.individuals,
            self._decoding,
            self._steps,
            self._plane,
            self.ids,
            **options,
        )

    def save(self, path: PathName) -> None:
        """Write the tables, the pictures and `fit.json` into a folder."""
        tables = {name: getattr(self, name) for name in _TABLES}
        tables["curves"] = self.curves.astype({"value": str}) if len(self.curves) else None
        if self._options.simulate:
            tables["simulated"] = self.simulate(self._options.simulate, seed=self._options.seed)
        with filling(path, FILES) as folder:
            for name, table in tables.items():
                if table is not None:
                    write_table(table, folder / f"{name}.csv")
            for kind in _PICTURES:
                if kind != "effects" or len(self.curves):
                    write_figure(self.plot(kind), folder / f"{kind}.png")
            write_text(self._fitted.to_json(), folder / "fit.json")
