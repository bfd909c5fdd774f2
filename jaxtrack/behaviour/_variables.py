"""What formulas and streams can name, at each step: columns, attributes, rasters, the clock and the sun."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ..data import DAY, InputError, PathName, Plane, Track, count, has_calendar, sun
from ..io import open_raster
from ._steps import StepsAndTurns

BUILT_IN = ("hour", "day_of_year", "sun", "light", "id")
_CARRIED = 3  # steps


class Variables:
    """The tracks' variables at some steps. `notes` gathers what was filled in.

    `unknown` marks the steps at which some variable has no value near enough to stand in.
    """

    def __init__(
        self, tracks: Sequence[Track], steps: StepsAndTurns, rasters: Mapping[str, PathName]
    ) -> None:
        self._tracks, self._steps, self._rasters = tracks, steps, rasters
        self.notes: list[str] = []
        self.unknown = np.zeros(len(steps.time), bool)

    def stream(self, name: str) -> np.ndarray:
        """NaN where there is no fix."""
        values = self._column(name)
        return np.where(self._steps.seen, values, np.nan) if values.dtype.kind == "f" else values

    def table(self, names: Collection[str]) -> pd.DataFrame:
        """Complete columns. A missing value takes the individual's nearest, or else is `unknown`."""
        columns = {name: self._filled(name, self._variable(name)) for name in names}
        table = pd.DataFrame(columns, index=pd.RangeIndex(len(self._steps.time)))
        table.attrs["built_in"] = set(BUILT_IN) - {*self._known(), *self._rasters}
        return table

    def _known(self) -> list[str]:
        return list(dict.fromkeys(n for t in self._tracks for n in (*t.covariates, *t.attributes)))

    def _variable(self, name: str) -> np.ndarray:
        if name in self._rasters:
            return self._raster(self._rasters[name])
        if name in BUILT_IN and name not in self._known():
            return self._built_in(name)
        return self._column(name)

    def _column(self, name: str) -> np.ndarray:
        if name not in (known := self._known()):
            listed = ", ".join(known[:30]) or "none but the fixes"
            raise InputError(
                f"there is no column {name!r} (it has {listed}). A formula may also name "
                f"{', '.join(BUILT_IN)}, or a raster given as --covariate NAME=FILE; put a name "
                "that has spaces or signs in `backticks`"
            )
        edges = np.searchsorted(self._steps.owner, np.arange(len(self._tracks) + 1))
        parts = [
            pd.Series(track.covariates[name][fixes])
            if name in track.covariates
            else pd.Series([track.attributes.get(name)]).repeat(len(fixes))
            for track, fixes in zip(
                self._tracks, np.split(self._steps.fix, edges[1:-1]), strict=True
            )
        ]
        whole = pd.concat(parts, ignore_index=True)
        if pd.api.types.infer_dtype(whole) in (
            "floating",
            "integer",
            "mixed-integer-float",
            "boolean",
            "empty",
        ):
            return whole.astype(float).to_numpy()
        return (
            whole.astype(str).astype(object).where(whole.notna() & (whole != ""), None).to_numpy()
        )

    def _raster(self, source: PathName) -> np.ndarray:
        position = self._steps.position
        plane = Plane.around(position, geographic=self._tracks[0].geographic)
        with open_raster(source, plane) as raster:
            values = raster.at(plane.project(position))
        if np.isnan(values).all():
            raise InputError(f"{source}: none of the fixes is on this map; see --crs")
        return values

    def _built_in(self, name: str) -> np.ndarray:
        time, position, geographic = (
            self._steps.time,
            self._steps.position,
            self._tracks[0].geographic,
        )
        if name == "id":
            return np.array([track.id for track in self._tracks], object)[self._steps.owner]
        if not has_calendar(time):
            raise InputError(f"{name} needs dates, and these fixes have none")
        if name in ("sun", "light") and not geographic:
            raise InputError(
                f"{name} needs longitude and latitude; name the fixes' system with --crs"
            )
        if name == "day_of_year":
            return (time - time.astype("datetime64[Y]")) / DAY + 1
        if name == "hour":
            hour = (time - time.astype("datetime64[D]")) / DAY * 24
            return (hour + geographic * position[:, 0] / 15) % 24
        seen = sun(time, position)
        return seen.elevation if name == "sun" else seen.light().astype(object)

    def _filled(self, name: str, values: np.ndarray) -> np.ndarray:
        missing, owner = pd.isna(values), self._steps.owner
        if not missing.any():
            return values
        rows = np.arange(len(values))
        known = pd.Series(np.where(missing, np.nan, rows)).groupby(owner)
        sides = np.stack([known.ffill(), known.bfill()])
        if (lacking := np.isnan(sides).all(axis=0)).any():
            raise InputError(
                f"{self._tracks[owner[np.argmax(lacking)]].id!r} has no value of {name!r}"
            )
        nearest = sides[np.nanargmin(np.abs(sides - rows), axis=0), rows].astype(int)
        seen, far = self._steps.seen, np.abs(nearest - rows) > _CARRIED
        self.unknown |= far & seen
        if filled := int(np.sum(missing & seen & ~far)):
            self.notes.append(
                f"{name!r} is missing at {count(filled, 'fix')}, where its nearest value is used"
            )
        if lost := int(np.sum(far & seen)):
            self.notes.append(
                f"{name!r} has no value within {_CARRIED} steps of {count(lost, 'fix')} "
                f"({lost / seen.sum():.0%} of all), so their steps are left out, as missing"
            )
        return values[nearest]
