"""The coefficient surfaces, and the linear predictors that they give, at any places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..data import Plane, gridded
from ._basis import Basis
from ._design import Design

if TYPE_CHECKING:
    import xarray as xr

STATISTICS = ["mean", "sd", "p_positive", "p_negative"]
_MOST_DRAWS = 300


class Rows(NamedTuple):
    x: np.ndarray  # (n, p) standardised
    xy: np.ndarray  # (n, 2)
    sizes: np.ndarray  # (n, k)
    period: np.ndarray  # (n,) numbers from 0, with a fraction between two fitted periods

    @property
    def complete(self) -> np.ndarray:
        return np.isfinite(np.column_stack(self)).all(axis=1)

    def take(self, which: np.ndarray | slice) -> "Rows":
        return Rows(*(part[which] for part in self))


class Terms(NamedTuple):
    """A further part of the predictors: m functions of the rows, and (D, m, k) coefficients."""

    functions: Callable[[Rows, np.ndarray], np.ndarray]  # given the basis at their places too
    coefficients: np.ndarray


class Levels(NamedTuple):
    places: cKDTree  # those with a level
    values: np.ndarray  # (D, k, places)
    variance: np.ndarray  # (D, k)


@dataclass(frozen=True, eq=False)
class Surfaces:
    """D draws of all that a prediction needs, on the standardised scale.

    Attributes:
        coefficients: (D, p + 1, m + 1, k) on a constant and the basis.
        residual_covariance: (D, k, k).
        zero_inflation: (D, k).
        terms: By name, any of "curves", "trend" and "changes".
    """

    design: Design
    basis: Basis
    coefficients: np.ndarray
    residual_covariance: np.ndarray
    zero_inflation: np.ndarray
    levels: Levels | None
    terms: Mapping[str, Terms]

    @classmethod
    def thinned(
        cls, design: Design, basis: Basis, draws: Mapping[str, np.ndarray], xy: np.ndarray
    ) -> "Surfaces":
        """From a few hundred of the sampler's draws, evenly spaced through the chains."""

        def thin(name: str) -> np.ndarray:
            pooled = draws[name].reshape(-1, *draws[name].shape[2:])
            return pooled[:: len(pooled) // _MOST_DRAWS + 1].copy()

        levels = None
        if "levels" in draws:
            levels = Levels(cKDTree(np.unique(xy, axis=0)), thin("levels"), thin("level_variance"))
        others = thin("coefficients"), thin("residual_covariance"), thin("zero_inflation")
        return cls(design, basis, *others, levels, {})

    def fewer(self, most: int) -> "Surfaces":
        """About `most` of the draws."""
        some = slice(None, None, max(1, len(self.coefficients) // most))
        return replace(
            self,
            coefficients=self.coefficients[some],
            residual_covariance=self.residual_covariance[some],
            zero_inflation=self.zero_inflation[some],
            levels=self.levels
            and Levels(self.levels.places, self.levels.values[some], self.levels.variance[some]),
            terms={name: Terms(one[0], one[1][some]) for name, one in self.terms.items()},
        )

    def functions(self, xy: np.ndarray) -> np.ndarray:
        return np.c_[np.ones(len(xy)), self.basis(xy)]

    def at(self, xy: np.ndarray) -> np.ndarray:
        """(4, p + 1, k, n) the `STATISTICS`, in the columns' own units.

        The intercept is the linear predictor at average covariates.
        """
        functions, units = self.functions(xy).astype(np.float32), self.design.units()
        coefficients = self.fewer(_MOST_DRAWS).coefficients
        found = np.empty((len(STATISTICS), *units.shape, len(xy)))
        for j, k in np.ndindex(units.shape):
            values = coefficients[:, j, :, k] @ functions.T
            centre = 0 if j else self.design.y_centre.iloc[k]
            found[:2, j, k] = values.mean(axis=0), values.std(axis=0)
            found[:2, j, k] *= units[j, k]
            found[0, j, k] += centre
            zero = -centre / units[j, k]
            found[2:, j, k] = np.mean(values > zero, axis=0), np.mean(values < zero, axis=0)
        return found

    def on_grid(self, xy: np.ndarray, plane: Plane, cells: int) -> "xr.Dataset":
        """`at` a grid over the places `xy`, blank far from them."""
        x, y = np.linspace(xy.min(axis=0), xy.max(axis=0), cells).T
        grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        distance, _ = cKDTree(xy).query(grid)
        near = distance < self.basis.diameter / 12
        values = np.where(near, self.at(grid), np.nan)
        values = values.reshape(*values.shape[:3], cells, cells)
        layers = {name: (value, None) for name, value in zip(STATISTICS, values, strict=True)}
        terms = ["intercept", *self.design.terms]
        return gridded(plane, x, y, layers, covariate=terms, response=self.design.responses)

    def regression(self, rows: Rows, functions: np.ndarray, response: int) -> np.ndarray:
        """(D, n) one response's standardised predictor, without levels."""
        x, weights = np.c_[np.ones(len(rows.x)), rows.x], self.coefficients[..., response]
        total = weights[:, :, 0] @ x.T
        for j, column in enumerate(x.T):
            varies = weights[:, j, 1:].any(axis=1)
            total[varies] += column * (weights[varies, j, 1:] @ functions[:, 1:].T)
        for one in self.terms.values():
            total += one.coefficients[..., response] @ one.functions(rows, functions[:, 1:]).T
        return total
