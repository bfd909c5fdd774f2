"""What the fits of one individual leave for the study, and how that is stored."""

import json
import zipfile
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from ..activity import Use
from ..data import InputError, PathName, Plane, Result, check_choice, displacements
from ..io import FORMAT_VERSION, filling, to_json, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("fit.npz", "path.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Individual(Result):
    """One fitted track. Times are seconds, since 1970 if it is `dated`.

    Attributes:
        facts: Its id, kind of coordinates, time zone, range, movement model and notes.
        time: (T,) the believed fixes' times, and several between each pair.
        is_fix: (T,) which of those have a fix.
        position, sd: (T, 2) the path's mean in the fixes' coordinates, and its sd east and north.
        travelling: (T,) the probability that it is not resting.
        deviations: (K, T, 2) how far east and north of the mean K drawn paths lie, in sds.
        travelled: (K, T) the distance along each of them.
        grid, density: (2, G) x and y on `plane`, and the home range's (G, G) density there.
    """

    facts: dict[str, Any]
    time: np.ndarray
    is_fix: np.ndarray
    position: np.ndarray
    sd: np.ndarray
    travelling: np.ndarray
    deviations: np.ndarray
    travelled: np.ndarray
    grid: np.ndarray
    density: np.ndarray

    @property
    def id(self) -> str:
        return str(self.facts["id"])

    @property
    def converged(self) -> bool:
        return bool(self.facts["converged"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.facts["notes"])

    @property
    def geographic(self) -> bool:
        return self.facts["centre"] is not None

    @property
    def dated(self) -> bool:
        return bool(self.facts["dated"])

    @cached_property
    def is_round_trip(self) -> bool:
        """Whether its record is one journey out and back, which a model would take for a range."""
        away = np.hypot(*self.offsets_from(self.position[0], self.position[self.is_fix]).T)
        far, time = np.flatnonzero(away > away.max() / 2), self.time[self.is_fix]
        if not len(far) or away[-1] > away.max() / 10:
            return False
        stays_out = away[far[0] : far[-1] + 1].min() > away.max() / 4
        return bool(stays_out and time[far[-1]] - time[far[0]] > np.ptp(time) / 3)

    @property
    def range_status(self) -> str:
        return "none" if self.is_round_trip else str(self.facts["range_status"])

    @property
    def has_range(self) -> bool:
        return self.range_status != "none"

    @property
    def tells_rest(self) -> bool:
        """Whether its fixes tell resting from travelling at all."""
        return bool(np.ptp(self.travelling) > 0.5)

    @cached_property
    def plane(self) -> Plane:
        centre = tuple(self.facts["centre"]) if self.geographic else None
        return Plane(centre, self.facts.get("metres", False))  # type: ignore[arg-type]

    @property
    def use(self) -> Use:
        return Use(self.plane, self.grid[0], self.grid[1], self.density)

    def region(self, level: str) -> shapely.Geometry:
        """The "50" or the "95" per cent home range, on `plane`."""
        return shapely.from_wkb(self.facts["regions"][level])

    @cached_property
    def longest_usual_gap(self) -> float:
        """Time in a longer gap between fixes counts as unseen. Bursts and Argos passes are usual."""
        median, upper = np.quantile(np.diff(self.time[self.is_fix]), [0.5, 0.9])
        return float(max(4 * median, 2 * upper))

    def is_whole(self, gap: np.ndarray, lasted: np.ndarray) -> np.ndarray:
        """Whether each trip, stay or leg was seen well enough, given the longest gap that bears on it."""
        return np.asarray(gap <= np.maximum(self.longest_usual_gap, lasted / 5))

    def seen(self, time: np.ndarray, least: float = 0.0) -> np.ndarray:
        """Whether each time is in a usual gap between fixes, or in one of under `least` seconds."""
        fixes = self.time[self.is_fix]
        gap = np.diff(fixes)[np.clip(np.searchsorted(fixes, time) - 1, 0, len(fixes) - 2)]
        return (
            (gap <= max(self.longest_usual_gap, least)) & (time >= fixes[0]) & (time <= fixes[-1])
        )

    def between(self, values: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Interpolate values whose first axis is that of our `time`."""
        place = np.interp(time, self.time, np.arange(len(self.time)))
        row = np.minimum(place.astype(int), len(self.time) - 2)
        share = (place - row).reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray((1 - share) * values[row] + share * values[row + 1])

    def at(self, time: np.ndarray) -> np.ndarray:
        """(N, 2) the mean path, in the fixes' coordinates."""
        if not self.geographic:
            return self.between(self.position, time)
        lon, lat = self.position.T
        found = self.between(np.column_stack([np.unwrap(lon, period=360), lat]), time)
        return np.column_stack([(found[:, 0] + 180) % 360 - 180, found[:, 1]])

    def offsets_from(self, origin: np.ndarray, position: np.ndarray) -> np.ndarray:
        """(N, 2) east and north on the ground, from one place or from N."""
        start = np.broadcast_to(origin, position.shape)
        return displacements(start, position, geographic=self.geographic)

    def lengths(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(3, N) the distance between these times, and its 95% limits, from the drawn paths."""
        from scipy import stats

        drawn = self.between(self.travelled.T, end) - self.between(self.travelled.T, start)
        logs, draws = np.log(np.maximum(drawn, 1e-9)), len(self.travelled)
        reach = stats.t.ppf(0.975, draws - 1) * np.sqrt(1 + 1 / draws) * logs.std(axis=1, ddof=1)
        middle = logs.mean(axis=1)
        return np.stack([drawn.mean(axis=1), np.exp(middle - reach), np.exp(middle + reach)])

    def stamps(self, time: np.ndarray) -> Any:
        """Times as a table has them."""
        if not self.dated:
            return time
        return pd.to_datetime(np.round(np.asarray(time) * 1e3).astype("int64"), unit="ms", utc=True)

    def columns(self, position: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(("lon", "lat") if self.geographic else ("x", "y"), position.T, strict=True))

    def summary(self) -> dict[str, Any]:
        return {"id": self.id, "converged": self.converged}

    def to_frame(self) -> pd.DataFrame:
        """The path at the fixes that were believed."""
        rows = self.is_fix
        table = {"id": self.id, "time": self.stamps(self.time[rows])}
        table |= self.columns(self.position[rows]) | {"sd_x": self.sd[rows, 0]}
        return pd.DataFrame(
            table | {"sd_y": self.sd[rows, 1], "p_travelling": self.travelling[rows]}
        )

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        from ..plot import BLUE, base_map, canvas

        check_choice("kind", kind, [None])
        figure, xy = canvas(6, 6), self.plane.project(self.position)
        base_map(axes := figure.subplots(), self.plane, xy)
        axes.plot(*xy.T, **dict[str, Any](color=BLUE, lw=0.6) | options)
        return figure

    def save(self, path: PathName) -> None:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays["facts"] = np.bytes_(to_json({"format_version": FORMAT_VERSION, **self.facts}))
        with filling(path, FILES) as folder:
            np.savez(folder / FILES[0], **arrays)
            write_table(self.to_frame(), folder / FILES[1])

    @classmethod
    def load(cls, folder: Path) -> "Individual":
        try:
            with np.load(folder / FILES[0]) as stored:
                return cls(**dict(stored) | {"facts": json.loads(stored["facts"].item())})
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            raise InputError(f"{folder / FILES[0]}: is damaged; run again with --redo") from None
