"""The paths of all the individuals in a file, and the files that they are saved as."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data import InputError, PathName, Result, check_choice
from ...inference import CrossValidation
from ...io import (
    TABLE_SUFFIXES,
    check_suffix,
    line_geometry,
    write_features,
    write_netcdf,
    write_table,
)
from ._path import PathFit

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PATH_SUFFIXES = (*TABLE_SUFFIXES, ".nc", ".geojson")
_MOST_PRINTED = 10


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
        notes = []
        for fit in self:
            prefix = f"{fit.id}: " if len(self) + len(self.skipped) > 1 else ""
            notes += [prefix + note for note in fit._remarks]
        return (*notes, *self._skip_notes)

    @property
    def _skip_notes(self) -> list[str]:
        return [f"{name}: skipped: {why}" for name, why in self.skipped.items()]

    @property
    def cv(self) -> CrossValidation | None:
        """Cross-validation pooled over the individuals."""
        parts = [fit.cv for fit in self if fit.cv]
        return CrossValidation.pooled(parts) if parts else None

    @property
    def residuals(self) -> pd.DataFrame:
        """Every individual's `PathFit.residuals`."""
        return pd.concat([fit.residuals for fit in self], ignore_index=True)

    @property
    def bouts(self) -> pd.DataFrame | None:
        """Every individual's `PathFit.bouts`, if the model has them."""
        tables = [table for fit in self if (table := fit.bouts) is not None]
        return pd.concat(tables, ignore_index=True) if tables else None

    @property
    def regimes(self) -> pd.DataFrame | None:
        """Every individual's `PathFit.regimes`, if the model has them."""
        tables = [table for fit in self if (table := fit.regimes) is not None]
        return pd.concat(tables, ignore_index=True) if tables else None

    def to_frame(self, *, velocity: bool = False, behaviour: bool = False) -> pd.DataFrame:
        """`id, time, lon, lat, x, y, sd_x, sd_y`, without `lon` and `lat` for planar data.

        A track that `max_gap` split has `segment` too, and one with a barrier `waypoint`.
        `velocity` adds `vx` and `vy`, east and
        north per second. `behaviour` adds `speed` with its `speed_lower` and `speed_upper`,
        `p_resting` and `p_travelling`, the likeliest `regime`, and `p_regime_1` and so on.
        """
        frames = [fit.to_frame() for fit in self]
        frame = frames[0] if len(self) == 1 else pd.concat(frames, ignore_index=True)
        if velocity:
            frame[["vx", "vy"]] = self._joined([fit.velocity for fit in self], "has no velocity")
        if behaviour:
            lack = "does not tell resting from travelling"
            speed = self._joined([fit.speed for fit in self], lack)
            travelling = self._joined([fit.travelling for fit in self], lack)
            frame[["speed", "speed_lower", "speed_upper"]] = speed
            frame["p_resting"], frame["p_travelling"] = 1 - travelling, travelling
            each = [p for fit in self if (p := fit.regime_probability) is not None]
            most = max(p.shape[1] for p in each)
            chances = np.concatenate([np.pad(p, ((0, 0), (0, most - p.shape[1]))) for p in each])
            frame["regime"] = chances.argmax(axis=1) + 1
            frame[[f"p_regime_{i + 1}" for i in range(most)]] = chances
        return frame

    def _joined(self, arrays: list[np.ndarray | None], lack: str) -> np.ndarray:
        present = [array for array in arrays if array is not None]
        if len(present) < len(arrays):
            raise InputError(f"the {self[0].model} model {lack}")
        return np.concatenate(present)

    def to_xarray(self, *, behaviour: bool = False) -> "xr.Dataset":
        """The same rows along the dimension `point`, with units and each id's CRS."""
        frame = self.to_frame(velocity=self[0].velocity is not None, behaviour=behaviour)
        frame = frame.assign(
            time=np.concatenate([fit.time for fit in self]), id=frame.id.astype(object)
        )
        dataset = frame.rename_axis("point").to_xarray().set_coords(["id", "time"])
        unit = self[0].plane.unit
        units = {"lon": "degrees_east", "lat": "degrees_north"}
        units |= dict.fromkeys(["vx", "vy", "speed", "speed_lower", "speed_upper"], f"{unit}/s")
        units |= dict.fromkeys(["segment", "waypoint", "regime", *frame.filter(regex="^p_")], "1")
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

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A map, a close view of the uncertainty, and two panels in time: for one `track`, or else for the first six.

        A simulation's `truth`, a `Track`, is drawn too if it is given.
        """
        from ._picture import figure

        check_choice("kind", kind, [None])
        track = options.pop("track", None)
        return figure(self.fits if track is None else [self[track]], **options)

    def save(self, path: PathName, *, velocity: bool = False, behaviour: bool = False) -> None:
        """Write a table, netCDF or GeoJSON, by the name's ending. The keywords are `to_frame`'s."""
        check_suffix(path, PATH_SUFFIXES)
        if str(path).lower().endswith(".nc"):
            write_netcdf(self.to_xarray(behaviour=behaviour), path)
        elif str(path).lower().endswith(".geojson"):
            write_features([feature for fit in self for feature in _features(fit)], path)
        else:
            crs = {fit.id: fit.plane.crs for fit in self}
            metadata = {"crs_of_x_y": crs, "unit": self[0].plane.unit}
            write_table(self.to_frame(velocity=velocity, behaviour=behaviour), path, metadata)

    def __repr__(self) -> str:
        lines = [repr(fit) for fit in self.fits[:_MOST_PRINTED]]
        if len(self) > _MOST_PRINTED:
            lines.append(f"... and {len(self) - _MOST_PRINTED:,} more")
        return "\n".join(lines + self._skip_notes)


def _features(fit: PathFit) -> Iterator[tuple[Mapping[str, object], Mapping[str, object]]]:
    """The path's line and its summary: one pair, or one for each segment."""
    summary, geographic = fit.summary(), fit.plane.geographic
    if fit.segment is None:
        yield line_geometry(fit.position, geographic=geographic), summary
        return
    numbers, starts = np.unique(fit.segment, return_index=True)
    for number, piece in zip(numbers, np.split(fit.position, starts[1:]), strict=True):
        yield line_geometry(piece, geographic=geographic), summary | {"segment": number}
