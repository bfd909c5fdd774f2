"""The options of `activity_space`."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._barriers import BarrierSource, barrier_option, checked_barrier, shore_option
from ..data import (
    Duration,
    Flag,
    InputError,
    check_choice,
    check_positive,
    check_whole,
    duration,
    listed,
    number_or_word,
    option,
    zone,
)
from ..inference import ComputingOptions
from ..io import AUTO
from ._days import TimeOfDay
from ._density.clustering import METHODS
from ._density.lattice import MOST_CELLS
from ._weights import ESTIMATORS


@dataclass(frozen=True, kw_only=True)
class ActivityOptions(ComputingOptions):
    timezone: str | None = option(
        None,
        "The individual's own, or auto to find it from the coordinates. By default, UTC. It says where "
        "days begin, and is the zone of times for which neither the file nor its maker states one.",
    )
    period: Duration = option("day", "day, week, or another span that repeats.")
    days: str = option("all", "The days to use.", choices=("all", "weekdays", "weekends"))
    interval: str | Sequence[TimeOfDay] | None = option(
        None, "Only this part of the day, such as 22:00-02:00.", flag=Flag(metavar="FROM-TO")
    )
    estimator: str = option(
        "auto",
        "The paper's (8), (6) or (5); the average of each day's own conditional estimate; or stays, "
        "which reads gaps as evidence. auto takes stays where the sampling needs it, and else (8).",
        choices=("auto", *ESTIMATORS),
    )
    bandwidth: float | str = option(
        "cv",
        "A length; cv to choose it by leaving out whole days; or paper for its rule.",
        flag=Flag(number_or_word),
    )
    time_bandwidth: Duration | None = option(
        None,
        "A span such as 30min. By default it is chosen like the bandwidth.",
        flag=Flag(metavar="SPAN"),
    )
    levels: Sequence[float] = option(
        (0.5, 0.7, 0.9, 0.99),
        "The shares of time that the regions hold. The home range always has 0.95 too.",
        flag=Flag(listed(float)),
    )
    by: str | None = option(
        None,
        "Also give a home range for each month, season, year, daynight, or value of a column.",
        flag=Flag(str, "PART"),
    )
    barrier: BarrierSource = barrier_option()
    shore: float | None = shore_option()
    noise: float | None = option(
        None,
        "The sd of a fix. By default it is estimated from the shortest steps.",
        flag=Flag(float),
    )
    anchor_share: float = option(
        0.0055, "The least share of time at an anchor, λ of (16). The default is 8 minutes a day."
    )
    anchor_rule: str | None = option(
        None,
        "Anchors are where stays recur, or the modes of the density as in the paper. By default, "
        "modes if one of the paper's estimators is named.",
        choices=("stays", "modes"),
    )
    stay_radius: float | None = option(
        None,
        "Fixes within this length are at one place. By default it follows the noise.",
        flag=Flag(float),
    )
    min_stay: Duration = option("15min", "The shortest stay.", flag=Flag(metavar="SPAN"))
    max_gap: Duration | None = option(
        None,
        "The time in a longer gap is unknown. By default 16h, or 3d for a logger that stops at rest.",
        flag=Flag(metavar="SPAN"),
    )
    clusters: int | None = option(
        None, "How many clusters of days. By default it is chosen by silhouette.", flag=Flag(int)
    )
    linkage: str = option("average", "How days are clustered.", choices=METHODS)
    cluster_bandwidth: float | None = option(
        None,
        "The bandwidth for comparing days. With cv, wide enough to join fixes on a road.",
        flag=Flag(float),
    )
    cluster_offset: float | None = option(
        None,
        "The density added before taking logs, ξ of (19). By default that of a 15-second visit.",
        flag=Flag(float),
    )
    min_fixes: int = option(10, "A day with fewer is thin, and is left out unless most days are.")
    keep_thin: bool = option(False, "Use thin days like any other.")
    keep_still: bool = option(False, "Keep the end of a record in which the tag lies still.")
    resamples: int = option(100, "Resamples of whole days, for the intervals. Zero gives none.")
    seed: int = option(0, "The seed of the resampling.")
    max_cells: int = option(MOST_CELLS, "The largest grid.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "barrier", checked_barrier(self.barrier, self.shore))
        if self.timezone is not None and self.timezone != AUTO:
            zone(self.timezone)
        if isinstance(self.bandwidth, str):
            check_choice("bandwidth, unless a number,", self.bandwidth, ("cv", "paper"))
        else:
            check_positive("bandwidth", self.bandwidth)
        for name in ("time_bandwidth", "min_stay", "max_gap"):
            if (span := getattr(self, name)) is not None:
                duration(name, span)
        check_levels(self.levels)
        for name in ("anchor_share", "stay_radius", "cluster_bandwidth", "cluster_offset"):
            check_positive(name, getattr(self, name))
        check_positive("noise", self.noise, or_zero=True)
        check_whole("clusters", self.clusters, 1)
        check_whole("resamples", self.resamples, 0, 100_000)
        check_whole("seed", self.seed, 0)


def check_levels(levels: Sequence[float]) -> tuple[float, ...]:
    if not len(levels) or not all(0 < level < 1 for level in levels):
        raise InputError(
            f"levels must be shares between 0 and 1, such as 0.5 and 0.9, not {levels}"
        )
    return tuple(sorted(set(map(float, levels))))
