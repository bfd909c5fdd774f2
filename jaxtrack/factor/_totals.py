"""Means and intervals from joint draws: of each count, and of sums over sites and days."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data import Counts, InputError, check_choice, doing
from ..inference import cores, in_threads
from ._sites import Sites

SPANS = ("step", "day", "week", "forecast")
ALL_SITES = "all sites"


@dataclass(frozen=True, eq=False)
class Joint:
    """Joint draws of every site's counts.

    Attributes:
        draw: The (paths, H, K) counts of the i-th active site, the same at every call.
        blank: (H, active sites, K) where there is no forecast.
        whole: Whether the counts are whole numbers, as the ends of an interval then are.
        draw_rows: A quicker `draw`, of which only the sums of whole rows are true draws.
        passed: The slots of the first row that are over, and so are in no sum.
        mean: (H, N, K) the counts' mean, if it is known better than the draws give it.
    """

    draw: Callable[[int], np.ndarray]
    sites: Sites
    blank: np.ndarray
    whole: bool
    never_negative: bool
    level: float
    draw_rows: Callable[[int], np.ndarray] | None = None
    passed: int = 0
    mean: np.ndarray | None = None

    def paths(self, site: int) -> np.ndarray:
        """(paths, H, K), or one path for a site that has no other."""
        if site in self.sites.active:
            i = int(np.searchsorted(self.sites.active, site))
            return np.where(self.blank[:, i], np.nan, self.draw(i))
        value = self.sites.highest[site] if site in self.sites.steady else np.nan
        return np.full((1, *self.blank[:, 0].shape), value)

    @doing("drawing the days ahead")
    def bands(self) -> np.ndarray:
        """(3, H, N, K) the mean and the interval of every count."""
        each = in_threads(
            lambda site: self.summary(self.paths(site)), range(len(self.sites.highest))
        )
        return np.stack(each, axis=2)

    def summary(self, paths: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
        """The mean and the interval's ends, over the first axis."""
        ordered = np.ascontiguousarray(np.moveaxis(paths, 0, -1))
        ordered.sort()
        mean = ordered.mean(axis=-1) if mean is None else mean
        cut = int(len(paths) * (1 - self.level) / 2 + 1e-9)
        lower, upper = ordered[..., cut], ordered[..., -1 - cut]
        if self.whole:
            lower, upper = np.rint(lower), np.rint(upper)
        bands = np.stack([mean, np.minimum(lower, mean), np.maximum(upper, mean)])
        return np.maximum(bands, 0) + 0.0 if self.never_negative else bands  # with no -0.0


@doing("adding up the draws")
def totals(
    joint: Joint,
    history: Counts,
    dates: np.ndarray,
    every: Sequence[str],
    groups: Mapping[str, Sequence[str]] | None,
) -> pd.DataFrame:
    """See `Forecast.totals`."""
    for span in every:
        check_choice("every", span, SPANS)
    times, cells = history.times(dates)
    times, cells = times[cells >= joint.passed], cells[cells >= joint.passed]
    if joint.draw_rows and "step" not in every:
        joint = replace(joint, draw=joint.draw_rows)
    # The weeks begin tomorrow, if today is under way.
    day = cells // len(history.slots) * history.period + 6 * bool(joint.passed)
    labels = {"step": np.arange(len(day)), "day": day, "week": day // 7, "forecast": 0 * day}
    # The first step of each sum. Weekly counts have no sums by day.
    starts = {
        span: np.flatnonzero(np.diff(labels[span], prepend=-1))
        for span in every
        if history.period == 1
        or span in ("step", "forecast")
        or (span, history.period) == ("week", 7)
    }
    if joint.passed and "week" in starts:
        starts["week"] = starts["week"][1:]
    if not starts:
        raise InputError(
            f"counts {history.period} days apart have no totals by {' or '.join(every)}"
        )
    last = history.starts(history.row_of(dates[-1]) + np.arange(2))
    end = times[-1] + pd.Timedelta(last[1] - last[0]) / len(history.slots)
    edges = times.append(pd.DatetimeIndex([end]))

    def tables(name: str, paths: np.ndarray, members: np.ndarray) -> Iterator[pd.DataFrame]:
        for span, first in starts.items():
            known = None
            if joint.mean is not None:
                known = np.add.reduceat(
                    np.nansum(joint.mean[:, members], axis=1).ravel()[cells], first
                )
            mean, lower, upper = joint.summary(np.add.reduceat(paths, first, axis=1), known)
            when = {"start": edges[first], "end": edges[np.r_[first[1:], len(times)]]}
            bands = {"mean": mean, "lower": lower, "upper": upper}
            yield pd.DataFrame({"site": name, "every": span} | when | bands)

    def by_step(site: int) -> np.ndarray:
        paths = joint.paths(site)
        return np.nan_to_num(paths.reshape(len(paths), -1)[:, cells])

    of_groups: list[pd.DataFrame] = []
    of_sites: list[pd.DataFrame] = []
    for name, members in _members(groups, history, joint.sites).items():
        total = np.zeros((1, len(times)))
        for batch in np.array_split(members, -(-len(members) // (4 * cores()))):
            for site, paths in zip(batch, in_threads(by_step, batch.tolist()), strict=True):
                total = total + paths
                if groups is None:
                    of_sites += tables(history.sites[site], paths, np.array([site]))
        of_groups += tables(name, total, members)
    return pd.concat(of_groups + of_sites, ignore_index=True)


def _members(
    groups: Mapping[str, Sequence[str]] | None, history: Counts, sites: Sites
) -> dict[str, np.ndarray]:
    forecast = np.union1d(sites.active, sites.steady)
    if groups is None:
        return {ALL_SITES: forecast}
    places = {history.sites[i]: i for i in forecast}
    members = {}
    for name, group in groups.items():
        named = [group] if isinstance(group, str) else [str(site) for site in group]
        if unknown := [site for site in named if site not in places]:
            raise InputError(
                f"the group {name!r} has {unknown[0]!r}, which is no site with counts and a forecast"
            )
        members[name] = np.unique([places[site] for site in named])
    if not members or not all(map(len, members.values())):
        raise InputError("give at least one group, and at least one site in each")
    return members
