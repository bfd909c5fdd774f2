"""One person's activity. Each part is computed when it is first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._barriers import Barrier
from ..data import (
    MOST_PERIODS,
    InputError,
    Instant,
    PathName,
    Plane,
    Result,
    check_choice,
    doing,
    instant_at,
)
from ..inference import hand_back_freed, precision
from ..io import filling, write_layer, write_netcdf, write_table, write_text
from ..kernels import kde
from ..models import ouf
from . import _files
from ._days import LARGE, Arc, Days, TimeOfDay
from ._density import clustering, rasters, spaces
from ._density.lattice import Lattice, Surface
from ._options import check_levels
from ._ranges import areas, movement, parts
from ._ranges.faults import spikes
from ._ranges.records import Record
from ._ranges.trust import Trust, of_home_range, trust, weakness
from ._regions import confinement
from ._regions.contours import Placed
from ._report import Report, as_text, facts_of
from ._settings import Settings
from ._timeline import tables
from ._timeline.diary import Diary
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
    _starts: np.ndarray  # of the days that the ranges use, thin ones included
    _part_of_fix: np.ndarray | None
    _mended: tuple[str, ...]  # those of the notes that say which fixes were moved or dropped
    _barrier: Barrier | None = None

    @property
    def converged(self) -> bool:
        """Whether the movement model did, if the ranges rest on it."""
        is_needed = not self._record.has_routine and self.trust.status != "none"
        return self.movement["converged"] or not is_needed

    @property
    def last_used(self) -> Instant:
        """The time of the last fix used, which is before the end if the tag then lay still."""
        return instant_at(self._diary.start, self._diary.line.seconds[-1])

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
        used, every = self._days.only(wanted), self._diary.days
        starts = every.starts[every.among(days)] if isinstance(days, str) else used.starts
        starts, left_out = np.intersect1d(starts, self._starts), self.left_out[:0]
        return replace(self, _days=used, _starts=starts, settings=settings, left_out=left_out)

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

    def _layer(self, rows: np.ndarray | slice, bandwidth: float) -> spaces.Layer:
        days, mass = self._days, self._mass[rows]
        lattice = Lattice(days.xy[rows], bandwidth, days.xy[0], self.settings.max_cells)
        with precision(self.settings.dtype):
            surface = Surface(lattice, lattice.smooth(lattice.binning @ mass))
        return spaces.Layer(surface, days.day[rows], mass)

    @cached_property
    def _whole(self) -> spaces.Layer:
        layer = self._layer(slice(None), self.settings.bandwidth)
        if self.settings.roaming_bandwidth is not None:  # the spaces then bin the fixes themselves
            del layer.surface.lattice.binning
        return layer

    def _layers(self) -> list[spaces.Layer]:
        if (roaming := self.settings.roaming_bandwidth) is None:
            return [self._whole]
        near = self._diary.at_anchor(self._days.xy)
        pairs = (near, self.settings.bandwidth), (~near, roaming)
        return [self._layer(rows, width) for rows, width in pairs if self._mass[rows].any()]

    @cached_property
    def _resamples(self) -> np.ndarray | None:
        if len(self._days) < 2 or self.settings.resamples < 2:
            return None
        return spaces.resampled(len(self._days), self.settings.resamples, self.settings.seed)

    def spaces_at(self, levels: Sequence[float]) -> pd.DataFrame:
        """The smallest regions that hold these shares of time, by (18).

        The columns are `level`, `area` with its 95% `lower` and `upper`, the `density` on the
        boundary, and `geometry`, a shapely multipolygon on `plane`.
        """
        shares = np.array(check_levels(levels))
        table = spaces.table(self._layers(), self.plane, shares, self._resamples)
        if self._barrier is None:
            return table
        return confinement.spaces(table, self._barrier, self._days.xy, self.plane)

    @cached_property
    def spaces(self) -> pd.DataFrame:
        """`spaces_at` the levels asked for."""
        return self.spaces_at(self.settings.levels)

    @cached_property
    def _record(self) -> Record:
        diary, settings = self._diary, self.settings
        presence = diary.presence(self._starts, settings.time_bandwidth, settings.arc)
        finest = max(diary.noise, diary.line.radius / 32) or settings.bandwidth
        sd = np.nan if settings.fix_sd is None else settings.fix_sd
        return Record(
            presence,
            diary.line,
            diary.hdop,
            spikes(diary.line),
            diary.has_routine,
            finest,
            sd,
            settings.dtype,
            barrier=self._barrier,
        )

    @cached_property
    def movement(self) -> dict[str, Any]:
        """The fitted OUF model: which `model` of its family, and whether it `converged`.

        `tau_position` and `tau_velocity` are in seconds, and the root mean square `speed` is per
        second. Like the 95% `gaussian_area`, each has 95% limits, such as `speed_lower`. `dof_area`,
        `dof_mean` and `dof_speed` are effective sample sizes, and `error_sd` is that of a fix.
        """
        return movement.facts(self._record.maps.movement)

    @property
    def fit(self) -> ouf.Fit:
        """The movement model at the array level, on `plane`, in seconds from the first fix used."""
        return self._record.fit

    @cached_property
    def variogram(self) -> pd.DataFrame:
        """At each `lag` in seconds, the `semivariance` on one axis of its `pairs` of fixes, and the
        model's `fitted` one with its 95% `lower` and `upper`."""
        return movement.variogram(self._record)

    def _trusted(self, table: pd.DataFrame, status: str) -> pd.DataFrame:
        if self._barrier is not None and self._barrier.encloses:
            table["upper"] = table.upper.clip(upper=self.plane.area(self._barrier.water))
        table.insert(table.shape[1] - 1, "status", status)
        table.insert(table.shape[1] - 1, "crossings", self.trust.crossings)
        return table

    def home_range_at(self, levels: Sequence[float]) -> pd.DataFrame:
        """The estimates of the smallest regions that hold these shares of time in the long run.

        The columns are `level`, `area` with its 95% `lower` and `upper` and its effective sample
        size `dof`, the areas of the plain `mcp` and `kde`, the `status` and `crossings` of `trust`,
        and `geometry`.
        """
        shares = np.array(check_levels(levels))
        status = of_home_range(self.trust, self._record, self._record.maps.movement)
        return self._trusted(areas.home_table(self._record, shares, self.plane), status)

    @cached_property
    def home_range(self) -> pd.DataFrame:
        """`home_range_at` the levels asked for, and at 95%."""
        return self.home_range_at([*self.settings.levels, 0.95])

    def use(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> "xr.DataArray":
        """The density whose contours are the home range, as a share of time for each unit of area.

        It is on the grid of `x` and `y` on `plane`, or by default on that of `use.tif`.
        """
        maps = self._record.maps
        placed = Placed(maps.home, self._record.origin)
        if x is None or y is None:
            x, y = placed.axes(float(maps.movement.bandwidth))
        return rasters.use(placed, np.asarray(x, float), np.asarray(y, float), self.plane)

    def ranges_at(self, levels: Sequence[float]) -> pd.DataFrame:
        """The regions that are expected to hold these shares of the time to come.

        The columns are `level`, `area` with its 95% `lower` and `upper`, `held`, `bandwidth`,
        the `status` and `crossings` of `trust`, and `geometry`. `held` is the share of the
        record's second half that lay in a range made from its first half alone.
        """
        shares, settings = np.array(check_levels(levels)), self.settings
        table = areas.to_come_table(
            self._record, shares, self.plane, settings.resamples, settings.seed
        )
        if self.trust.status == "none":
            table["upper"] = np.nan
        return self._trusted(table, self.trust.status)

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """`ranges_at` the levels asked for."""
        return self.ranges_at(self.settings.levels)

    @cached_property
    def _parts(self) -> tuple[dict[str, Record], list[str]]:
        labels = self._part_of_fix
        return ({}, []) if labels is None else parts.split(self._record, labels)

    @cached_property
    def parts(self) -> pd.DataFrame:
        """With `by`: each `part`'s `fixes`, `crossings` and `status`, and its `home_range`."""
        return parts.table(self._parts[0], self.home_range.level.to_numpy(), self.plane)

    @cached_property
    def trust(self) -> Trust:
        """The ranges' `status` ("good", "poor" or "none"), its `reason`, and the `crossings`."""
        return trust(self._record, self._record.maps.movement)

    @cached_property
    def anchors(self) -> pd.DataFrame:
        """Where long stays recur: `x`, `y`, `share` of time with its 95% `lower` and `upper`, the
        number of `visits`, their `median_hours`, the `usual_hours` on the local clock, and
        whether it `looks_like` "home" or "work"."""
        return tables.anchors(
            self._days, self._mass, self._diary, self.settings, self.plane, self._resamples
        )

    @cached_property
    def diary(self) -> pd.DataFrame:
        """The whole record as rows whose `kind` is "stay", "trip" or "unknown".

        Each has a `start` and `end` in UTC, its `hours` and `fixes`. A stay has a position, and
        the row of its `anchor` counted from 1, or 0. A trip has the `distance` along its fixes.
        """
        return tables.stays_and_trips(self._diary, self.anchors, self.plane)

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
            return clustering.distances(
                self._days, whole, settings.cluster_bandwidth, settings.cluster_offset
            )

    @cached_property
    def _labels(self) -> np.ndarray:
        settings = self.settings
        return clustering.cluster(
            self.distances, settings.linkage, settings.clusters, settings.cluster_bandwidth
        )

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each day's `date`, `cluster`, `fixes`, `status`, and whether it is an `outlier`.

        An outlier is alone in its cluster. A day that was left out has cluster 0.
        """
        return tables.days(self._days, self._labels, self.left_out, self.settings.min_fixes)

    @cached_property
    def centres(self) -> pd.DataFrame:
        """Each cluster's mean position at 48 times through the day, by (21)."""
        return tables.centres(self._days, self._labels, self.settings.time_bandwidth, self.plane)

    def to_frame(self) -> pd.DataFrame:
        """The anchors."""
        return self.anchors.copy()

    def to_xarray(self) -> "xr.Dataset":
        """The `density` around home, and an `overview` of everywhere if that leaves any out."""
        grids = rasters.dataset(self._whole.surface, self.plane)
        if self._barrier is not None:
            confinement.mask(grids, self._barrier)
        return grids.assign_attrs(bandwidth=self.settings.bandwidth)

    @doing("finding ranges, spaces and kinds of day")
    def summary(self) -> dict[str, Any]:
        fault = weakness(self._record, self._record.maps.movement)
        return facts_of(self, self._days, self._diary, fault)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The density, spaces and anchors; the maps of "ranges" or "spaces"; the "variogram"; the
        areas of "parts"; or the clusters of "days"."""
        from ._density import pictures
        from ._ranges import figures

        check_choice("kind", kind, [None, "ranges", "spaces", "variogram", "parts", "days"])
        if kind == "spaces":
            return figures.spaces_figure(self.spaces, self.plane)
        if kind == "days":
            return pictures.days_figure(self.days, self.distances, self.centres, **options)
        if kind == "variogram":
            return figures.variogram_figure(self.variogram, self.movement, self.plane.unit)
        if kind == "parts":
            return figures.parts_figure(self.parts, self.plane)
        if kind == "ranges":
            seen = self._record.presence.thinned(5000).xy
            picture = figures.ranges_figure(
                self.home_range, self.ranges, self.anchors, seen, self.plane, **options
            )
            return figures.with_shore(picture, self._barrier)
        blur = np.hypot(self.settings.bandwidth, self.settings.noise)
        return pictures.density_figure(
            self._whole.surface, self.spaces, self.anchors, self.plane, blur, **options
        )

    def _after_a_stage(self) -> None:
        if len(self._fixes.xy) > LARGE:
            hand_back_freed()

    @doing("finding ranges, spaces and kinds of day")
    def save(self, path: PathName) -> None:
        by_part = ("parts",) * bool(len(self.parts))
        with filling(path, _files.FILES) as folder:
            write_netcdf(self.to_xarray(), folder / "density.nc")
            self._after_a_stage()
            for name in ("anchors", "days", "centres", "diary", "variogram", *by_part):
                table = getattr(self, name).drop(columns="geometry", errors="ignore")
                write_table(table, folder / f"{name}.csv")
                self._after_a_stage()
            regions = {n: getattr(self, n) for n in ("home_range", "ranges", "spaces", *by_part)}
            _files.write_regions(regions, self.plane, folder)
            write_layer(self.use(), self.plane.crs, folder / "use.tif")
            self._after_a_stage()
            page = Report(self.summary(), self.trust, self.days, self.diary, self.plot)
            write_text(page.html(), folder / "report.html")

    def __repr__(self) -> str:
        return as_text(self.summary())
