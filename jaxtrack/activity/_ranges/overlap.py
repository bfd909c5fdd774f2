"""How much the ranges of a study's individuals overlap."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ...data import InputError, PathName, Plane, Result, check_choice, count, distances
from ...inference import precision, run_batch
from ...io import save_table
from ...models import ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR = 10_000e3  # metres between two centres, past which one map cannot hold both


class Individual(NamedTuple):
    """One individual on its own `plane`.

    Attributes:
        use: Its density, with positions counted from `origin`.
        shape, area: Its home range at one level.
        dates: The days on which it has a fix.
    """

    plane: Plane
    origin: np.ndarray
    use: ranges.Use
    shape: shapely.Geometry
    area: float
    status: str
    dates: np.ndarray

    @property
    def extent(self) -> float:
        return float(np.sum(self.use.grid.cell_areas))

    @property
    def radius(self) -> float:
        """From `origin`, beyond which the density is nothing."""
        centre, root, edges = map(np.asarray, self.use.grid)
        return float(np.hypot(*(np.abs(centre) + np.abs(root) @ np.abs(edges).max(axis=1))))

    def onto(self, other: "Individual", xy: np.ndarray) -> np.ndarray:
        return xy if other.plane == self.plane else other.plane.project(self.plane.unproject(xy))

    def shape_on(self, other: "Individual") -> shapely.Geometry:
        if other.plane == self.plane:
            return self.shape
        return shapely.make_valid(shapely.transform(self.shape, partial(self.onto, other)))


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Result):
    """How far each pair of individuals shares its range.

    Attributes:
        level: Of the ranges whose areas are compared.
        notes: The individuals whose ranges are poor, and the pairs never tracked together.
    """

    level: float
    notes: tuple[str, ...]
    _table: pd.DataFrame

    @classmethod
    def among(cls, study: Mapping[str, Individual], level: float, notes: list[str]) -> "Overlap":
        if len(study) < 2:
            raise InputError(f"an overlap needs two or more individuals, not {len(study)}")
        if len({each.plane.geographic for each in study.values()}) > 1:
            raise InputError("some individuals have longitude and latitude, and others x and y")
        table = _compared(study)
        apart = table[table.shared_days == 0]
        if len(apart):
            listed = "; ".join(apart["first"][:5] + " and " + apart["second"][:5])
            more = f"; and {count(len(apart) - 5, 'more pair')}" * (len(apart) > 5)
            notes = [
                *notes,
                f"not tracked at the same time, so they share only places: {listed}{more}",
            ]
        if number := int(np.sum((table.overlap == 1) & (table.lower < 0.9))):
            notes = [
                *notes,
                f"the overlap of {count(number, 'pair')} is put at 1 only because so few crossings "
                "could make one range look as different from itself; quote the lower limit",
            ]
        return cls(level, tuple(notes), table)

    @property
    def converged(self) -> bool:
        return True

    def to_frame(self) -> pd.DataFrame:
        """A row for each pair, `first` and `second`.

        `overlap` is the Bhattacharyya coefficient ∫√(fg) of their densities, with its 95% `lower`
        and `upper`. `shared_area` lies in both ranges, and is `share_of_first` and
        `share_of_second` of their home ranges. `status` is the worse of the two ranges', and
        `shared_days` counts the days on which both have a fix.
        """
        return self._table.copy()

    def summary(self) -> dict[str, Any]:
        pairs = self._table.to_dict("records")
        return {"converged": True, "level": self.level, "pairs": pairs, "notes": list(self.notes)}

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        from .figures import overlap_figure

        check_choice("kind", kind, [None])
        return overlap_figure(self._table, **options)

    def save(self, path: PathName) -> None:
        save_table(self._table, path)

    def __repr__(self) -> str:
        lines = [f"overlap of {count(len(self._table), 'pair')}, the largest first"]
        lines += [
            f"  {row['first']} and {row['second']}: {row['overlap']:.2f} "
            f"({row['lower']:.2f} to {row['upper']:.2f})"
            + f", status {row['status']}"
            * (row["status"] != "good")
            for row in self._table.nlargest(10, "overlap").to_dict("records")
        ]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def _compared(study: Mapping[str, Individual]) -> pd.DataFrame:
    names = list(combinations(study, 2))
    rows = [_row(study[first], study[second]) for first, second in names]
    # Each pair is summed on the smaller grid, so the order in which they were given has no effect.
    order = {name: (each.extent, name) for name, each in study.items()}
    pairs = [[study[name] for name in sorted(pair, key=order.__getitem__)] for pair in names]
    near = np.flatnonzero(_may_meet(list(study.values()))).tolist()
    dtype = pairs[0][0].use.values.dtype.name
    with precision(dtype):
        found = run_batch(ranges.overlap, near, lambda i: _on_one_plane(*pairs[i]))
    for i, interval in zip(near, found, strict=True):
        (small, large), (first, second) = pairs[i], (study[name] for name in names[i])
        shared = large.plane.area(small.shape_on(large) & large.shape)
        rows[i] |= dict(zip(("overlap", "lower", "upper"), map(float, interval), strict=True))
        rows[i] |= {
            "shared_area": shared,
            "share_of_first": min(shared / first.area, 1.0),
            "share_of_second": min(shared / second.area, 1.0),
        }
    return pd.DataFrame(names, columns=["first", "second"]).join(pd.DataFrame(rows))


def _row(first: Individual, second: Individual) -> dict[str, object]:
    """That of two ranges which do not meet."""
    numbers = ("overlap", "lower", "upper", "shared_area", "share_of_first", "share_of_second")
    return dict.fromkeys(numbers, 0.0) | {
        "status": min(first.status, second.status, key=["none", "poor", "good"].index),
        "shared_days": len(np.intersect1d(first.dates, second.dates, assume_unique=True)),
    }


def _may_meet(study: list[Individual]) -> np.ndarray:
    """For each pair, in the order of `combinations`."""
    (first, second), geographic = np.triu_indices(len(study), 1), study[0].plane.geographic
    origins = np.concatenate([each.plane.unproject(each.origin[None]) for each in study])
    radii = np.array([each.radius for each in study])
    apart = distances(origins[first], origins[second], geographic=geographic)
    return np.asarray((apart < radii[first] + radii[second]) & ~(geographic & (apart > _FAR)))


def _on_one_plane(first: Individual, second: Individual) -> tuple[object, ...]:
    """The arguments of `ranges.overlap`. Near the first's origin, one plane is a shear of the other."""
    step = np.sqrt(first.area) / 10
    here, *beside = first.onto(second, first.origin + step * np.array([[0, 0], [1, 0], [0, 1]]))
    return first.use, second.use, (beside - here).T / step, here - second.origin
