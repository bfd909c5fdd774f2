"""Estimated paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data import InputError, Plane, Track
from ..data._errors import check_whole, count
from ..data._plane import distances
from ..data._result import Result
from ..data._time import as_column
from ..data._track import frozen
from ..inference._batch import precision
from ..inference._crossval import CrossValidation
from ._method import Fit, Parameter, ground_variances
from ._trip import Moments

if TYPE_CHECKING:
    import xarray as xr

MOST_DRAWN = 250_000_000
"""Draws times rows: 4 GB."""


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class PathFit:
    """One individual's path.

    Attributes:
        model: The model's name.
        time: (T,) the times of the path.
        cv: Cross-validation, if it was asked for.
        notes: What was assumed or left out.
    """

    model: str
    time: np.ndarray
    cv: CrossValidation | None
    notes: tuple[str, ...]
    _fit: Fit
    _at: Moments
    _mean: np.ndarray
    _cov: np.ndarray | None
    _dtype: str
    _details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.fixes.id

    @property
    def fixes(self) -> Track:
        """The fixes that the model used."""
        return self._fit.trip.track

    @property
    def plane(self) -> Plane:
        return self._fit.trip.plane

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def _remarks(self) -> list[str]:
        """The notes, and what did not converge."""
        failed = self.cv.failed if self.cv else 0
        folds = [f"{count(failed, 'cross-validation fold')} did not converge"] * bool(failed)
        return [*self.notes, *["the fit did not converge"] * (not self.converged), *folds]

    def _on_plane(self, path: np.ndarray) -> np.ndarray:
        units = self._fit.trip.units
        return path * units.length + units.origin

    @cached_property
    def _to_ground(self) -> np.ndarray:
        return self._fit.trip.to_ground[self._fit.trip.nearest(self._at.time)]

    @cached_property
    def xy(self) -> np.ndarray:
        """(T, 2) the posterior mean on `plane`."""
        return frozen(self._on_plane(self._mean[:, :2]))

    @cached_property
    def position(self) -> np.ndarray:
        """(T, 2) the posterior mean in the coordinates of the fixes."""
        return frozen(self.plane.unproject(self.xy))

    @cached_property
    def sd(self) -> np.ndarray:
        """(T, 2) standard deviations east and north; NaN for a method that states none."""
        if self._cov is None:
            return frozen(np.full((len(self.time), 2), np.nan))
        return frozen(np.sqrt(np.maximum(ground_variances(self._to_ground, self._cov), 0)))

    @cached_property
    def velocity(self) -> np.ndarray | None:
        """(T, 2) east and north per second, if the model has a velocity."""
        if self._mean.shape[1] == 2:
            return None
        per_second = self._mean[:, 2:] / self._fit.trip.units.duration
        return frozen(np.einsum("nij,nj->ni", self._to_ground, per_second))

    @cached_property
    def distance(self) -> float:
        """The length of the posterior mean path."""
        steps = distances(self.position[:-1], self.position[1:], geographic=self.plane.geographic)
        return float(steps.sum())

    @property
    def parameters(self) -> pd.DataFrame:
        """`estimate`, the 95% `lower` and `upper`, and `unit`, indexed by name."""
        return pd.DataFrame(self._parameters, columns=Parameter._fields).set_index("name")

    @cached_property
    def _parameters(self) -> list[Parameter]:
        return [p._replace(unit=p.unit.format(m=self.plane.unit)) for p in self._fit.parameters()]

    def draw(self, count: int, *, seed: int = 0) -> np.ndarray:
        """(count, T, 2) whole paths from the posterior, in the coordinates of the fixes."""
        check_whole("count", count, 1, MOST_DRAWN // len(self.time))
        with precision(self._dtype):
            paths = self._on_plane(self._fit.draw(seed, count, self._at))
        return self.plane.unproject(paths.reshape(-1, 2)).reshape(paths.shape)

    def to_frame(self) -> pd.DataFrame:
        pairs = {("lon", "lat"): self.position} if self.plane.geographic else {}
        pairs |= {("x", "y"): self.xy, ("sd_x", "sd_y"): self.sd}
        columns = {"id": self.id, "time": as_column(self.time)}
        for names, values in pairs.items():
            columns |= dict(zip(names, values.T, strict=True))
        return pd.DataFrame(columns)

    def summary(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "model": self.model,
            "converged": self.converged,
            "fixes": len(self.fixes),
            "points": len(self.time),
            "distance": self.distance,
            "unit": self.plane.unit,
            "crs": self.plane.crs,
            "parameters": {
                p.name: dict(zip(p._fields[1:], p[1:], strict=True)) for p in self._parameters
            },
            **self._fit.details(),
            **self._details,
            **({"cv": self.cv.summary()} if self.cv else {}),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [
            f"{self.id}: {self.model} model, {count(len(self.fixes), 'fix')}, "
            f"{count(len(self.time), 'point')}, {_rounded(self.distance)} {self.plane.unit} travelled, "
            + ("converged" if self.converged else "DID NOT CONVERGE")
        ]
        for name, estimate, lower, upper, unit in self._parameters:
            lines.append(
                f"  {name:<20}{estimate:>11.4g}  ({lower:.4g} to {upper:.4g}) {unit}".rstrip()
            )
        if chosen := self._fit.details().get("chosen"):
            lines.append(f"  chosen: {chosen}")
        lines += [f"  {self.cv}"] * bool(self.cv)
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Result):
    """One `PathFit` for each individual, indexed by position or id.

    Attributes:
        skipped: Individuals that have no path, with the reason.
    """

    fits: tuple[PathFit, ...]
    skipped: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, key: int | str) -> PathFit:
        return {fit.id: fit for fit in self}[key] if isinstance(key, str) else self.fits[key]

    def __iter__(self) -> Iterator[PathFit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self)

    @property
    def notes(self) -> tuple[str, ...]:
        """Of every path, after its id if there are several; and why any was skipped."""
        several = len(self) + len(self.skipped) > 1
        own = (f"{fit.id}: " * several + note for fit in self for note in fit._remarks)
        return (*own, *(f"{name}: skipped: {why}" for name, why in self.skipped.items()))

    @property
    def cv(self) -> CrossValidation | None:
        """Cross-validation pooled over the individuals."""
        parts = [fit.cv for fit in self if fit.cv]
        return CrossValidation.pooled(parts) if parts else None

    def to_frame(self, *, velocity: bool = False) -> pd.DataFrame:
        """`id, time, lon, lat, x, y, sd_x, sd_y`, without `lon` and `lat` for planar data.

        `velocity` adds `vx` and `vy`, east and north per second.
        """
        frames = [fit.to_frame() for fit in self]
        frame = frames[0] if len(self) == 1 else pd.concat(frames, ignore_index=True)
        if velocity:
            parts = [fit.velocity for fit in self if fit.velocity is not None]
            if not parts:
                raise InputError(f"the {self[0].model} model has no velocity")
            frame[["vx", "vy"]] = np.concatenate(parts)
        return frame

    def to_xarray(self) -> "xr.Dataset":
        """The same rows along the dimension `point`, with units and each id's CRS."""
        frame = self.to_frame(velocity=self[0].velocity is not None)
        frame = frame.assign(
            time=np.concatenate([fit.time for fit in self]), id=frame.id.astype(object)
        )
        dataset = frame.rename_axis("point").to_xarray().set_coords(["id", "time"])
        unit = self[0].plane.unit
        units = {
            "lon": "degrees_east",
            "lat": "degrees_north",
            "vx": f"{unit}/s",
            "vy": f"{unit}/s",
        }
        for name, variable in dataset.data_vars.items():
            variable.attrs["units"] = units.get(str(name), unit)
        if self[0].plane.geographic:
            dataset.attrs["crs"] = "EPSG:4326"
            dataset.coords["track"] = [fit.id for fit in self]
            dataset.coords["crs_of_x_y"] = ("track", [fit.plane.crs for fit in self])
        return dataset.assign_attrs(model=self[0].model, converged=int(self.converged))

    def summary(self) -> dict[str, Any]:
        return {
            "model": self[0].model,
            "converged": self.converged,
            "points": sum(len(fit.time) for fit in self),
            "distance": sum(fit.distance for fit in self),
            **({"cv": self.cv.summary()} if self.cv else {}),
            "paths": [fit.summary() for fit in self],
            "skipped": dict(self.skipped),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [*map(repr, self.fits[:10])] + [f"... and {len(self) - 10:,} more"] * (
            len(self) > 10
        )
        return "\n".join(lines + [f"{name}: skipped: {why}" for name, why in self.skipped.items()])
