"""A field fitted by the thesis's model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from ...data import as_column, check_choice, count, seconds
from ...inference import precision
from .. import terms
from .._estimate import Estimate
from .._result import Field, with_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POTENTIALS = jax.jit(jax.vmap(terms.potential, (None, None, 0, None)))
_DRIFTS = jax.jit(jax.vmap(terms.drift, (None, None, 0, None)))


@dataclass(frozen=True, eq=False, repr=False)
class ThesisField(Field):
    _estimates: Mapping[str, Estimate]
    _membership: np.ndarray | None

    @property
    def parts(self) -> pd.DataFrame:
        rows = {name: {"share": e.share, "sigma": e.sigma} for name, e in self._estimates.items()}
        return pd.DataFrame(rows).T

    def _coefficients(self, part: str) -> pd.DataFrame:
        (theta, covariance, *_, clusters), report = self._estimates[part], self._layout.report
        variance = np.diag(report @ covariance @ report.T)
        return with_intervals(self._layout.names, report @ theta, variance, clusters - 1)

    @property
    def membership(self) -> pd.DataFrame | None:
        if self._membership is None:
            return None
        rows = self._walk.rows
        columns = {
            "id": np.array(self._ids, object)[self._walk.owner[rows]],
            "time": as_column(self._walk.time[rows]),
        }
        return pd.DataFrame(columns | {f"p_{i}": p for i, p in enumerate(self._membership.T, 1)})

    def _evaluate(
        self, function: Callable[..., jax.Array], xy: np.ndarray, part: str
    ) -> np.ndarray:
        absent = np.full((len(self._walk.moving), 2), np.nan)
        with precision(self._dtype):
            return np.asarray(function(self._layout.terms, self._estimates[part].theta, xy, absent))

    def _potential(self, xy: np.ndarray, part: str) -> np.ndarray:
        return self._evaluate(_POTENTIALS, xy, part)

    def _drift(self, xy: np.ndarray, part: str) -> np.ndarray:
        return self._evaluate(_DRIFTS, xy, part)

    def _path(
        self, start: np.ndarray, times: np.ndarray, shares: Mapping[str, float], seed: int
    ) -> np.ndarray:
        chosen = [self._estimates[name] for name in shares]
        path = jax.jit(terms.simulate)(
            jax.random.key(seed),
            self._layout.terms,
            thetas=np.array([estimate.theta for estimate in chosen]),
            sigmas=np.array([estimate.sigma for estimate in chosen]),
            shares=np.array(list(shares.values())),
            start=start,
            dt=seconds(times[1:], times[:-1]),
            targets=self._walk.targets(times[:-1]),
        )
        return np.asarray(path)

    def _rows_of(self, part: str) -> np.ndarray:
        """In a mixture, a step belongs to its likeliest component."""
        if self._membership is None:
            return super()._rows_of(part)
        return self._walk.rows[self._membership.argmax(axis=1) == list(self._estimates).index(part)]

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"model": "thesis"}

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Each part's potential, with arrows of its drift and with its steps."""
        from ._pictures import MOST_PARTS, MOST_STEPS, Panel, field_figure

        check_choice("kind", kind, [None])
        grids = self.to_xarray()
        panels = [
            Panel(name, estimate.share, grids.sel(part=name), self._segments(name, MOST_STEPS))
            for name, estimate in list(self._estimates.items())[:MOST_PARTS]
        ]
        return field_figure(panels, self.plane.geographic, **options)

    def __repr__(self) -> str:
        scores = self.scores
        state = "converged" if self.converged else "DID NOT CONVERGE"
        lines = [
            f"field of {count(len(self._layout.names), 'coefficient')} from "
            f"{count(int(scores['steps']), 'step')}, BIC {scores['bic']:,.1f}, {state}",
            f"  held-out log-likelihood of a step {scores['held_out']:.4f}; "
            f"Brownian motion's {scores['held_out_brownian']:.4f}",
        ]
        lines += [
            f"  {name}: {e.share:.0%} of steps, sigma {e.sigma:.4g}"
            for name, e in self._estimates.items()
        ]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])
