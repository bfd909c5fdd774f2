"""A field fitted by the Langevin model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import Cells, plain, span_text
from ...inference import precision
from .._effects import Estimates, HabitatField, Panel, Part
from .._habitats import Habitat, Places
from ._directions import OWN
from ._long_run import Mover, path

if TYPE_CHECKING:
    import xarray as xr

_CLEAR = 2.5  # standard errors of held-out gain, which is about the 1% level


@dataclass(frozen=True, eq=False)
class LangevinPart(Part):
    """Attributes:
    held_out: Mean log-densities of a step: with the field, with none, and Brownian motion's.
    gain: What the field adds to that, in standard errors.
    sampled: How many steps the motion, the shrinkage and those scores rest on.
    """

    mover: Mover
    surface: Estimates
    log_likelihood: float
    parameters: float
    held_out: np.ndarray
    gain: float
    sampled: int
    converged: bool
    folds_converged: bool

    @property
    def has_field(self) -> bool:
        return bool(self.mover.model.weights[OWN:].any())

    def design(self, habitat: Habitat, values: np.ndarray, night: bool | None) -> np.ndarray:
        design = np.zeros((len(values), len(self.columns.base)))
        first = list(self.columns.base).index(habitat.names[0])
        design[:, first : first + len(habitat.names)] = habitat.columns(values)
        return design

    def movement(self, unit: str) -> list[str]:
        walk, (diffusivity, persistence, *_) = (
            self.mover.clock.walk,
            self.mover.model.motion.movement,
        )
        sample = walk.only(np.linspace(0, len(walk) - 1, min(len(walk), 2000)).astype(int)).steps()
        facts = [f"sigma {plain((2 * diffusivity) ** 0.5, 4)}"]
        if persistence > np.median(sample.dt) / 20:
            facts.append(f"momentum for {span_text(persistence)}")
        slow, fast = np.quantile(self.mover.motility(np.asarray(sample.start)), [0.1, 0.9])
        if (fold := np.sqrt(fast / slow)) > 1.05:
            times = plain(fold, 2) if fold < 20 else "over 20"
            facts.append(f"steps {times} times as long in its fast places as in its slow ones")
        return [", ".join(facts)]

    def notes(self) -> list[str]:
        notes, steps = super().notes(), len(self.mover.clock.walk)
        model, mapped = self.mover.model, self.mover.basis.mapped
        slowness = np.abs(model.motion.motility_scale * model.motility.weights[:mapped])
        table = self.estimates.table()[:mapped]
        if slow := table.term[slowness > table.upper - table.estimate].tolist():
            notes.append(
                f"its speed also depends on {', '.join(slow[:8])}, and the effects are those at equal "
                "speed; --no-motility and --model steps count slow ground as chosen, and are more precise"
            )
        if not self.converged:
            notes.append("the fit did not converge")
        if not self.folds_converged:
            notes.append("a fit behind the held-out scores did not converge")
        if self.sampled < steps:
            notes.append(
                f"the coefficients rest on all {steps:,} steps, but the movement, the shrinkage "
                f"and the held-out scores on {self.sampled:,} of them"
            )
        return notes


@dataclass(frozen=True, eq=False, repr=False)
class LangevinField(HabitatField):
    """A field that acts on the velocity of a mover with momentum and motility.

    A covariate's coefficient is the change in the logarithm of use for each unit of it. H is that
    logarithm times minus the diffusivity. In its tables `se` is `se_robust`.

    Attributes:
        scores: Also `held_out_no_field`, for the same momentum, motility and heavy tails with no field.
    """

    _parts: Mapping[str, LangevinPart]

    _MODEL, _TITLE, _FINDING = "langevin", "Langevin field", "a field"

    @cached_property
    def parts(self) -> pd.DataFrame:
        """Each part's `share` of the steps, its `sigma`, the numbers of `langevin.Movement`, and `inertia`."""
        rows = {}
        for name, part in self._parts.items():
            motion = part.mover.model.motion
            sigma = (2 * motion.movement.diffusivity) ** 0.5
            own = {"share": part.share, "sigma": sigma} | motion.movement._asdict()
            rows[name] = {
                key: float(value) for key, value in (own | {"inertia": motion.inertia}).items()
            }
        return pd.DataFrame(rows).T

    def _coefficients(self, part: str) -> pd.DataFrame:
        table = pd.concat([self._graded(part), self._parts[part].surface.table()])
        return table.fillna({"evidence": ""})

    def _shown(self, part: str) -> list[int]:
        return list(range(len(self._parts[part].columns.base)))

    def _other_reasons(self) -> list[str]:
        reason = "held-out steps are predicted clearly better with it than without"
        return [
            f"for {name}, {reason}" if len(self._parts) > 1 else reason
            for name, part in self._parts.items()
            if part.gain > _CLEAR and part.has_field
        ]

    def _nothing_found(self) -> str:
        if any(part.has_field for part in self._parts.values()):
            return "There is no clear evidence of a field: the one that was fitted could be chance."
        return "There is no evidence of a field: none predicts the steps better than a flat one."

    def _score_line(self) -> str:
        scores = self.scores
        return (
            f"held-out log-likelihood of a step {scores['held_out']:.4f}; with no field "
            f"{scores['held_out_no_field']:.4f}; Brownian motion's {scores['held_out_brownian']:.4f}"
        )

    def _potential(self, xy: np.ndarray, part: str) -> np.ndarray:
        with precision(self._dtype):
            return np.asarray(-self.parts.diffusivity[part] * self._parts[part].mover.log_use(xy))

    def _drift(self, xy: np.ndarray, part: str, blur: float = 0.0) -> np.ndarray:
        with precision(self._dtype):
            return self._parts[part].mover.drift(xy, blur)

    def _path(
        self, start: np.ndarray, times: np.ndarray, shares: Mapping[str, float], seed: int
    ) -> np.ndarray:
        movers = [self._parts[name].mover for name in shares]
        return path(movers, list(shares.values()), start, times, seed)

    def _log_use(self, part: str, cells: Cells, *, named_only: bool) -> np.ndarray:
        """Use is exp(u) over the motility."""
        mover, xy = self._parts[part].mover, cells.centres().reshape(-1, 2)
        finest = min((habitat.cells.size for habitat in self._habitats), default=cells.size)
        values = mover.log_use(xy, (cells.size**2 - finest**2) / 12, surface=not named_only)
        if not named_only:
            values -= np.log(mover.motility(xy))
        for habitat in self._habitats:
            values[~habitat.map.known(Places.at(xy), np.zeros(len(xy), np.int32))[0]] = np.nan
        return values.reshape(cells.rows, cells.columns)

    def to_xarray(self) -> "xr.Dataset":
        """As for any field, and the `motility`: how fast the mover's clock runs there."""
        rates = [part.mover.motility(self._grid.points) for part in self._parts.values()]
        motility = self._grid.layers({"motility": (np.array(rates), "1")}, self._parts, self.plane)
        return super().to_xarray().assign(motility)

    def _panel(self, part: str) -> Panel:
        grid, (places, spacing) = self.to_xarray().sel(part=part), self._grid.sparse()
        arrows = np.c_[places, self._drift(places, part, spacing**2 / 12)]
        return (
            super()
            ._panel(part)
            ._replace(potential=grid.potential, motility=grid.motility, arrows=arrows)
        )
