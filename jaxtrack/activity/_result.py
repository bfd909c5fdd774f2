"""One person's activity. Each part is computed when it is first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data import MOST_PERIODS, InputError, PathName, Plane, Result, check_choice, doing
from ..inference import precision
from ..io import filling, write_netcdf, write_table, write_text
from ..kernels import kde
from . import _clusters, _files, _ranges, _rasters, _spaces, _tables
from ._crossings import Presence
from ._days import Arc, Days, TimeOfDay
from ._diary import Diary
from ._lattice import Lattice, Surface
from ._options import check_levels
from ._overlap import POINTS, Individual
from ._report import Report, as_text
from ._settings import Settings
from ._trust import Trust, trust
from ._weights import ESTIMATORS, STAYS, weights

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Activity(Result):
    """Where one individual spends time.

    Attributes:
        plane: On which `x` and `y` lie.
        settings: Bandwidths and the other choices.
        left_out: Days that the record spans but that were not used: `date`, `fixes`, `status`.
        notes: What was assumed or left out.
    """

    id: str
    plane: Plane
    settings: Settings
    left_out: pd.DataFrame
    notes: tuple[str, ...]
    _days: Days  # those used: of the diary for the stays estimator, and otherwise of the fixes
    _fixes: Days
    _diary: Diary

    @property
    def converged(self) -> bool:
        return True

    def _weights(self, estimator: str, arc: Arc | None) -> np.ndarray:
        with precision(self.settings.dtype):
            return weights(self._days, estimator, self.settings.time_bandwidth, arc)

    @cached_property
    def _mass(self) -> np.ndarray:
        return self._weights(self.settings.estimator, self.settings.arc)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each used fix's share of time. For stays, that includes a stay in the gap after it."""
        if self._days.is_fix is None:
            return self._mass
        return np.bincount(np.maximum(np.cumsum(self._days.is_fix) - 1, 0), self._mass)

    def during(self, start: TimeOfDay, stop: TimeOfDay) -> "Activity":
        """The same, for an interval of the day such as ("22:00", "02:00")."""
        return replace(self, settings=replace(self.settings, arc=self._days.arc((start, stop))))

    def at(self, time: TimeOfDay) -> "Activity":
        """The same, for one time of day: f(x|t) of (7)."""
        return replace(self, settings=replace(self.settings, arc=(self._days.phase_of(time), 0.0)))

    def using(self, estimator: str) -> "Activity":
        """The same, by another estimator at the same bandwidths."""
        check_choice("estimator", estimator, ESTIMATORS)
        every = self._diary.days if estimator == STAYS else self._fixes
        days = every.only(np.isin(every.starts, self._days.starts))
        if not len(days):
            raise InputError(f"these days have no fixes for the {estimator} estimator")
        return replace(self, _days=days, settings=replace(self.settings, estimator=estimator))

    def on(self, days: str | int) -> "Activity":
        """The same, for "weekdays", "weekends", or the days of one cluster."""
        wanted = self._days.among(days) if isinstance(days, str) else self._labels == days
        if not wanted.any():
            raise InputError(f"there are no days in {days!r}")
        settings = replace(self.settings, clusters=None if isinstance(days, str) else 1)
        return replace(
            self, _days=self._days.only(wanted), settings=settings, left_out=self.left_out[:0]
        )

    def density(self, x: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The exact density on `plane`: on the grid of `x` and `y`, or at the (M, 2) points `x`."""
        origin, bandwidth = self._days.xy[0], self.settings.bandwidth
        fixes, most = self._days.xy - origin, self.settings.max_cells
        with precision(self.settings.dtype):
            if y is None:
                points = np.asarray(x) - origin
                return np.asarray(kde.at_points(fixes, self._mass, points, bandwidth))
            if np.size(x) * np.size(y) > most:
                raise InputError(f"the grid has over {most:,} cells; raise max_cells")
            east, north = np.asarray(x) - origin[0], np.asarray(y) - origin[1]
            return np.asarray(kde.on_grid(fixes, self._mass, east, north, bandwidth))

    @cached_property
    def _surface(self) -> Surface:
        lattice = Lattice(
            self._days.xy, self.settings.bandwidth, self._days.xy[0], self.settings.max_cells
        )
        with precision(self.settings.dtype):
            return Surface(lattice, lattice.smooth(lattice.binning @ self._mass))

    @cached_property
    def _resamples(self) -> np.ndarray | None:
        if len(self._days) < 2 or self.settings.resamples < 2:
            return None
        return _spaces.resampled(len(self._days), self.settings.resamples, self.settings.seed)

    def spaces_at(self, levels: Sequence[float]) -> pd.DataFrame:
        """The smallest regions that hold these shares of time, by (18).

        The columns are `level`, `area` with its 95% `lower` and `upper`, the `density` on the
        boundary, and `geometry`, a shapely multipolygon on `plane`.
        """
        shares = np.array(check_levels(levels))
        with precision(self.settings.dtype):
            return _spaces.table(
                self._surface, self.plane, self._days.day, self._mass, shares, self._resamples
            )

    @cached_property
    def spaces(self) -> pd.DataFrame:
        """`spaces_at` the levels asked for."""
        return self.spaces_at(self.settings.levels)

    @cached_property
    def _presence(self) -> Presence:
        return self._diary.presence(self._days, self.settings.time_bandwidth, self.settings.arc)

    @cached_property
    def _range_method(self) -> _ranges.Method:
        diary, settings = self._diary, self.settings
        finest = max(diary.noise, diary.line.radius / 32) or settings.bandwidth
        if not diary.has_routine:  # its noise may be its movement, and must not widen the kernel
            finest = min(finest, diary.line.radius / 4) or settings.bandwidth / 10
        return _ranges.Method(diary.has_routine, finest, settings.resamples, settings.seed)

    def ranges_at(self, levels: Sequence[float]) -> pd.DataFrame:
        """The regions that are expected to hold these shares of the time to come.

        The columns are `level`, `area` with its 95% `lower` and `upper`, `held`, `bandwidth`,
        the `status` and `crossings` of `trust`, and `geometry`. `held` is the share of the
        record's second half that lay in a range made from its first half alone.
        """
        shares = np.array(check_levels(levels))
        with precision(self.settings.dtype):
            table = _ranges.table(self._presence, shares, self._range_method, self.plane)
        if self.trust.status == "none":
            table["upper"] = np.nan
        table.insert(6, "status", self.trust.status)
        table.insert(7, "crossings", self.trust.crossings)
        return table

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """`ranges_at` the levels asked for."""
        return self.ranges_at(self.settings.levels)

    def _individual(self, level: float) -> Individual:
        method = self._range_method._replace(resamples=0)
        with precision(self.settings.dtype):
            found = _ranges.regions(self._presence, np.array([level]), method)
        status, _, crossings, _ = self.trust
        sample = self._presence.thinned(POINTS)
        return Individual(
            self.plane, sample, found.shapes[0], found.bandwidth[0], crossings, status
        )

    @cached_property
    def trust(self) -> Trust:
        """The ranges' `status` ("good", "poor" or "none"), its `reason`, and the `crossings`."""
        with precision(self.settings.dtype):
            return trust(self._presence, self._range_method)

    @cached_property
    def anchors(self) -> pd.DataFrame:
        """Where long stays recur: `x`, `y`, `share` of time with its 95% `lower` and `upper`, the
        number of `visits`, their `median_hours`, and the `usual_hours` on the local clock."""
        return _tables.anchors(
            self._days, self._mass, self._diary, self.settings, self.plane, self._resamples
        )

    @cached_property
    def diary(self) -> pd.DataFrame:
        """The whole record as rows whose `kind` is "stay", "trip" or "unknown".

        Each has a `start` and `end` in UTC, its `hours` and `fixes`. A stay has a position, and
        the row of its `anchor` counted from 1, or 0. A trip has the `distance` along its fixes.
        """
        return _tables.stays_and_trips(self._diary, self.anchors, self.plane)

    @cached_property
    def distances(self) -> np.ndarray:
        """(n, n) log-density distances between the days used, over the whole day, by (19)."""
        if len(self._days) > MOST_PERIODS:
            raise InputError(
                f"over {MOST_PERIODS:,} periods cannot be clustered; lengthen --period"
            )
        settings = self.settings
        whole = self._mass if settings.arc is None else self._weights(settings.estimator, None)
        with precision(settings.dtype):
            return _clusters.distances(
                self._days, whole, settings.cluster_bandwidth, settings.cluster_offset
            )

    @cached_property
    def _labels(self) -> np.ndarray:
        settings = self.settings
        return _clusters.cluster(
            self.distances, settings.linkage, settings.clusters, settings.cluster_bandwidth
        )

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each day's `date`, `cluster`, `fixes`, `status`, and whether it is an `outlier`.

        An outlier is alone in its cluster. A day that was left out has cluster 0.
        """
        return _tables.days(self._days, self._labels, self.left_out, self.settings.min_fixes)

    @cached_property
    def centres(self) -> pd.DataFrame:
        """Each cluster's mean position at 48 times through the day, by (21)."""
        return _tables.centres(self._days, self._labels, self.settings.time_bandwidth, self.plane)

    def to_frame(self) -> pd.DataFrame:
        """The anchors."""
        return self.anchors.copy()

    def to_xarray(self) -> "xr.Dataset":
        """The `density` around home, and an `overview` of everywhere if that leaves any out."""
        grids = _rasters.dataset(self._surface, self.plane)
        return grids.assign_attrs(bandwidth=self.settings.bandwidth)

    @doing("finding ranges, spaces and kinds of day")
    def summary(self) -> dict[str, Any]:
        settings, days = self.settings, self.days
        of_note = days.loc[days.status != "used", ["date", "fixes", "status"]]
        return {
            "id": self.id,
            "converged": True,
            "fixes": int(self._days.fixes.sum()),
            "days": len(self._days),
            "timezone": settings.timezone,
            "estimator": settings.estimator,
            "bandwidth": settings.bandwidth,
            "time_bandwidth_minutes": settings.time_bandwidth * self._days.period / 60,
            "noise": settings.noise,
            "unit": self.plane.unit,
            "crs": self.plane.crs,
            "spaces": self.spaces.drop(columns="geometry").to_dict("records"),
            "ranges": self.ranges.drop(columns="geometry").to_dict("records"),
            "range_status": self.trust.status,
            "crossings": self.trust.crossings,
            "crossing_hours": self.trust.crossing_hours,
            **{
                f"time_{name}": share for name, share in self._diary.time_shares(self._days).items()
            },
            "anchors": self.anchors.to_dict("records"),
            "clusters": int(days.cluster.max()),
            "outliers": days.date[days.outlier].tolist(),
            "days_of_note": of_note.to_dict("records"),
            "notes": list(self.notes),
        }

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The density, spaces and anchors; the map of "ranges"; or the clusters of "days"."""
        from . import _pictures

        check_choice("kind", kind, [None, "ranges", "days"])
        if kind == "days":
            return _pictures.days_figure(self.days, self.distances, self.centres, **options)
        if kind == "ranges":
            seen = self._presence.thinned(5000).xy
            return _pictures.ranges_figure(self.ranges, self.anchors, seen, self.plane, **options)
        blur = np.hypot(self.settings.bandwidth, self.settings.noise)
        return _pictures.density_figure(
            self._surface, self.spaces, self.anchors, self.plane, blur, **options
        )

    @doing("finding ranges, spaces and kinds of day")
    def save(self, path: PathName) -> None:
        with filling(path, _files.FILES) as folder:
            for name in ("anchors", "days", "centres", "diary"):
                write_table(getattr(self, name), folder / f"{name}.csv")
            _files.write_regions(self.spaces, self.plane, folder / "spaces.geojson")
            _files.write_regions(self.ranges, self.plane, folder / "ranges.geojson")
            write_netcdf(self.to_xarray(), folder / "density.nc")
            pictures = self.plot("ranges"), self.plot(), self.plot("days")
            page = Report(self.summary(), self.trust, self.days, self.diary, *pictures)
            write_text(page.html(), folder / "report.html")

    def __repr__(self) -> str:
        return as_text(self.summary())
