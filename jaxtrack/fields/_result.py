"""What every fitted field can do."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..data import (
    FitError,
    InputError,
    PathName,
    Plane,
    Result,
    Track,
    as_times,
    check_choice,
    check_whole,
    seconds,
)
from ..inference import precision
from ..io import filling, write_figure, write_netcdf, write_table
from ._grid import FieldGrid
from ._potentials import Layout
from ._steps import Walk

if TYPE_CHECKING:
    import xarray as xr

FILES = (
    *("surface.csv", "coefficients.csv", "membership.csv", "surface.nc", "field.png"),
    *("use.tif", "selection.tif", "individuals.csv", "over_time.csv", "effects.png"),
    *("curves.csv", "curves.png", "check.csv", "check.png", "tests.csv", "movement.csv"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Field(Result):
    """The surface H down which the tracks drift, so that its minima attract.

    A fit has one or more parts: "all", the components of a mixture, or the groups. Methods take
    a `part`, and otherwise average over them by their share of the steps.

    Attributes:
        scores: `log_likelihood` and `bic`; and `held_out`, the log-likelihood of a step in
            five-fold cross-validation, beside `held_out_brownian` for Brownian motion.
    """

    scores: Mapping[str, float]
    notes: tuple[str, ...]
    _layout: Layout
    _walk: Walk
    _ids: tuple[str, ...]
    _converged: bool
    _dtype: str

    @property
    def converged(self) -> bool:
        return self._converged

    @property
    def plane(self) -> Plane:
        return self._walk.plane

    @property
    @abstractmethod
    def parts(self) -> pd.DataFrame:
        """Each part's `share` of the steps and its noise, `sigma`, in length per √s."""

    @abstractmethod
    def _coefficients(self, part: str) -> pd.DataFrame:
        """The rows of one part."""

    @abstractmethod
    def _potential(self, xy: np.ndarray, part: str) -> np.ndarray:
        """At (N, 2) points of the plane."""

    @abstractmethod
    def _drift(self, xy: np.ndarray, part: str) -> np.ndarray:
        """At (N, 2) points of the plane."""

    @abstractmethod
    def _path(
        self, start: np.ndarray, times: np.ndarray, shares: Mapping[str, float], seed: int
    ) -> np.ndarray:
        """The places on the plane at all `times` but the first."""

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """`part`, `term`, `estimate`, `se`, and a 95% `lower` and `upper`, on `plane` in seconds."""
        return by_part({name: self._coefficients(name) for name in self.parts.index})

    def table(self) -> pd.DataFrame:
        """The estimates with a row for each part, as Table 7.1."""
        parts = self.coefficients.set_index("term").groupby("part", sort=False).estimate
        return pd.concat(dict(list(parts)), axis=1, sort=False).rename_axis(None).T

    @property
    def membership(self) -> pd.DataFrame | None:
        """In a mixture, each step's `id`, starting `time`, and probability `p_1`, `p_2`, ..."""
        return None

    def _shares(self, part: str | None) -> dict[str, float]:
        shares = self.parts.share.to_dict()
        check_choice("part", part, [None, *shares])
        return shares if part is None else {part: 1.0}

    def potential(self, position: ArrayLike, part: str | None = None) -> np.ndarray:
        """H at (N, 2) positions in the fixes' coordinates, without any moving points."""
        xy = self.plane.project(np.asarray(position, float))
        return np.sum([w * self._potential(xy, p) for p, w in self._shares(part).items()], axis=0)

    def drift(self, position: ArrayLike, part: str | None = None) -> np.ndarray:
        """The (N, 2) mean velocity there, east and north per second. `meld` takes this function."""
        position = np.asarray(position, float)
        xy = self.plane.project(position)
        velocity = np.sum([w * self._drift(xy, p) for p, w in self._shares(part).items()], axis=0)
        return np.linalg.solve(self.plane.axes(position), velocity[..., None])[..., 0]

    def simulate(
        self, start: ArrayLike, times: ArrayLike, *, part: str | None = None, seed: int = 0
    ) -> Track:
        """A track from `start`, by one step between each of the increasing `times`."""
        check_whole("seed", seed, 0)
        times, shares = as_times(times), self._shares(part)
        first = self.plane.project(np.array([start], float))
        if not (len(times) > 1 and (seconds(times[1:], times[:-1]) > 0).all()):
            raise InputError("times must be two or more, increasing")
        with precision(self._dtype):
            path = self._path(first[0], times, shares, seed)
        position = self.plane.unproject(np.r_[first, path])
        if not np.isfinite(position).all():
            raise FitError(
                "the simulated track ran away: the field repels it, or the steps are too long"
            )
        return Track(times, position, geographic=self.plane.geographic, id="simulated")

    @cached_property
    def _grid(self) -> FieldGrid:
        return FieldGrid.around(self._walk.xy, self._layout.low, self._layout.high)

    def to_xarray(self) -> "xr.Dataset":
        """Each part's `potential`, `drift_x` and `drift_y` on a grid, NaN where there is no data.

        H has a free constant, which is set to make its least value zero.
        """
        potentials = {p: self._potential(self._grid.points, p) for p in self.parts.index}
        drifts = {p: self._drift(self._grid.points, p) for p in self.parts.index}
        return self._grid.dataset(potentials, drifts, self.plane)

    def to_frame(self) -> pd.DataFrame:
        """`x, y, potential` at the grid's cells near the data; with several parts, each one's too."""
        names = list(self.parts.index)
        wide = self.to_xarray().potential.to_series().dropna().unstack("part")[names]
        table = wide.index.to_frame(index=False)[["x", "y"]].assign(
            potential=wide.to_numpy() @ self.parts.share.to_numpy()
        )
        if self.plane.geographic:
            table["lon"], table["lat"] = self.plane.unproject(table[["x", "y"]].to_numpy()).T
        if len(names) == 1:
            return table
        return table.assign(**{f"potential_{name}": wide[name].to_numpy() for name in names})

    def summary(self) -> dict[str, Any]:
        facts = {"converged": self.converged, **self.scores, "parts": self.parts.to_dict("index")}
        return facts | {"unit": self.plane.unit, "crs": self.plane.crs, "notes": list(self.notes)}

    def _rows_of(self, part: str) -> np.ndarray:
        """Where a part's steps start."""
        rows, group = self._walk.rows, self._walk.group
        return rows if group is None else rows[group[rows] == part]

    def _segments(self, part: str, most: int) -> np.ndarray:
        """(N, 2, 2) the start and end of a part's first steps."""
        rows = self._rows_of(part)[:most]
        return np.stack([self._walk.xy[rows], self._walk.xy[rows + 1]], axis=1)

    def save(self, path: PathName) -> None:
        with filling(path, FILES) as folder:
            self._write(folder)

    def _write(self, folder: Path) -> None:
        write_table(self.to_frame(), folder / "surface.csv")
        write_table(self.coefficients, folder / "coefficients.csv")
        if (membership := self.membership) is not None:
            write_table(membership, folder / "membership.csv")
        write_netcdf(self.to_xarray(), folder / "surface.nc")
        write_figure(self.plot(), folder / "field.png")


def with_intervals(
    terms: Sequence[str], estimate: np.ndarray, variance: np.ndarray, freedom: np.ndarray | float
) -> pd.DataFrame:
    """`term`, `estimate`, `se`, and Student's 95% `lower` and `upper`."""
    se = np.sqrt(np.maximum(variance, 0))
    half = special.stdtrit(freedom, 0.975) * se
    columns = {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
    return pd.DataFrame({"term": pd.Series(terms, dtype=str)} | columns)


def by_part(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, whose first column is `part`."""
    return pd.concat(tables, names=["part"]).reset_index("part").reset_index(drop=True)
