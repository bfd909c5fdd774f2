"""The tables of anchors, stays, days and centres. `Activity` describes their columns."""

import numpy as np
import pandas as pd

from ...data import DAY_SECONDS, Plane
from ...inference import precision
from .._days import Days
from .._density import clustering
from .._settings import Settings
from .anchors import find, of_stays, roles, share_intervals
from .diary import Diary


def _located(xy: np.ndarray, plane: Plane) -> pd.DataFrame:
    table = pd.DataFrame(xy, columns=["x", "y"])
    if plane.geographic:
        table["lon"], table["lat"] = plane.unproject(xy).T
    return table


def anchors(
    days: Days,
    mass: np.ndarray,
    diary: Diary,
    settings: Settings,
    plane: Plane,
    resamples: np.ndarray | None,
) -> pd.DataFrame:
    if settings.anchor_rule == "stays":
        places, owner = of_stays(diary, days.xy, mass, settings.anchor_share)
    else:
        with precision(settings.dtype):
            places, owner = find(
                days.xy, mass, settings.bandwidth, settings.noise, settings.anchor_share
            )
    lower, upper = np.full((2, len(places)), np.nan)
    if resamples is not None:
        lower, upper = share_intervals(owner, days.day, mass, len(places), resamples)
    table = _located(places, plane)
    table.insert(2, "share", np.bincount(owner + 1, mass, len(places) + 1)[1:])
    table = table.assign(lower=lower, upper=upper).join(diary.visits(places, diary.on(days)))
    return table.assign(looks_like=roles(diary, places))


def stays_and_trips(diary: Diary, anchors: pd.DataFrame, plane: Plane) -> pd.DataFrame:
    table = diary.table(anchors[["x", "y"]].to_numpy())
    stays = table[table.kind == "stay"]
    places = _located(stays[["x", "y"]].to_numpy(), plane).set_index(stays.index)
    return table.drop(columns=["x", "y"]).join(places)


def days(used: Days, labels: np.ndarray, left_out: pd.DataFrame, min_fixes: int) -> pd.DataFrame:
    table = pd.DataFrame({"date": used.starts, "cluster": labels, "fixes": used.fixes})
    table["status"] = np.where(used.fixes < min_fixes, "thin, used", "used")
    table["outlier"] = (np.bincount(labels)[labels] == 1) & (len(labels) > 2)
    unused = left_out.assign(cluster=0, outlier=False)
    table = pd.concat([table, unused]).sort_values("date", ignore_index=True)
    layout = "%Y-%m-%d" if used.period % DAY_SECONDS == 0 else "%Y-%m-%dT%H:%M:%S"
    return table.assign(date=table.date.dt.strftime(layout))


def centres(used: Days, labels: np.ndarray, time_bandwidth: float, plane: Plane) -> pd.DataFrame:
    phases, tables = np.arange(48) / 48, []
    for label in np.unique(labels):
        xy = clustering.centre(used.only(labels == label), phases, time_bandwidth)
        table = _located(xy, plane)
        table.insert(0, "cluster", label)
        table.insert(1, "hour", phases * used.period / 3600)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
