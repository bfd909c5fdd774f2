from collections.abc import Sequence
from typing import Any

from ..activity import Activity
from ..activity._analyse import analyse
from ..activity._clusters import METHODS
from ..activity._lattice import MOST_CELLS
from ..activity._result import check_levels
from ..activity._weights import ESTIMATORS
from ..data import InputError
from ..data._errors import about, check_choice, check_positive, check_whole, warn_each
from ..data._time import Duration
from ..io import ReadOptions
from .read import TrackSource, as_tracks, in_zone


def activity_space(
    fixes: TrackSource,
    *,
    id: str | None = None,
    timezone: str = "UTC",
    period: Duration = "day",
    days: str = "all",
    interval: Any = None,
    estimator: str = "conditional",
    bandwidth: float | str = "cv",
    time_bandwidth: Duration | None = None,
    levels: Sequence[float] = (0.5, 0.7, 0.9, 0.99),
    noise: float | None = None,
    anchor_share: float = 0.0055,
    clusters: int | None = None,
    linkage: str = "average",
    cluster_bandwidth: float | None = None,
    cluster_offset: float | None = None,
    min_fixes: int = 10,
    keep_thin: bool = False,
    resamples: int = 100,
    seed: int = 0,
    max_cells: int = MOST_CELLS,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Activity:
    """Where one person spends time: a density, activity spaces, anchors and clusters of days.

    Args:
        fixes: A file, a DataFrame, or tracks.
        id: The individual, if there are several.
        timezone: The person's own. Times that state no zone are taken to be in it, unless
            `options.timezone` says otherwise.
        period: "day", "week", or another span that repeats.
        days: "all", "weekdays" or "weekends".
        interval: Only this part of the day, such as "22:00-02:00".
        estimator: "conditional" (8), "weighted" (6), "naive" (5), or "daily" for the average of
            each day's own conditional estimate.
        bandwidth: A length; "cv" to choose it by leaving out whole days; or "paper" for its rule.
        time_bandwidth: A span such as "30min". By default it is chosen like `bandwidth`.
        levels: The shares of time that the activity spaces hold.
        noise: The sd of a fix. By default it is estimated from the shortest steps.
        anchor_share: λ of (16), the least share of time at an anchor. The default is 8 minutes a day.
        clusters: How many clusters of days. By default it is chosen by silhouette.
        linkage: "single", "average", "complete", "ward" or "spectral".
        cluster_bandwidth: For comparing days. With "cv", wide enough to join fixes on a road.
        cluster_offset: ξ of (19), a density. By default that of a 15-second visit.
        min_fixes: A day with fewer is thin, and is left out unless most days are.
        keep_thin: Use thin days like any other.
        resamples: Of whole days, for the intervals. Zero gives none.
        seed: For the resampling.
        max_cells: The largest grid.
        dtype: "float64" or "float32".
        options: How to read `fixes`.
    """
    check_choice("estimator", estimator, ESTIMATORS)
    check_choice("linkage", linkage, METHODS)
    if isinstance(bandwidth, str):
        check_choice("bandwidth, unless a number,", bandwidth, ("cv", "paper"))
    else:
        check_positive("bandwidth", bandwidth)
    sizes = {
        "anchor_share": anchor_share,
        "cluster_bandwidth": cluster_bandwidth,
        "cluster_offset": cluster_offset,
    }
    for name, size in sizes.items():
        check_positive(name, size)
    check_positive("noise", noise, or_zero=True)
    check_whole("clusters", clusters, 1)
    check_whole("resamples", resamples, 0, 100_000)
    check_whole("seed", seed, 0)
    tracks = as_tracks(fixes, in_zone(options, timezone))
    names = [track.id for track in tracks]
    if id not in names and (id is not None or len(names) > 1):
        raise InputError(
            f"{tracks.source}: choose one of {', '.join(map(repr, names[:20]))} with --id, or use batch"
        )
    track = tracks[0 if id is None else id]
    with about(tracks.source):
        if len(track) < 2:
            raise InputError("there is only 1 fix, which shows nothing of how time is spent")
        result = analyse(
            track, timezone=timezone, period=period, days=days, interval=interval, estimator=estimator,
            bandwidth=bandwidth, time_bandwidth=time_bandwidth, levels=check_levels(levels), noise=noise,
            clusters=clusters, linkage=linkage, min_fixes=min_fixes, keep_thin=keep_thin,
            resamples=resamples, seed=seed, max_cells=max_cells, dtype=dtype, anchor_share=anchor_share,
            cluster_bandwidth=cluster_bandwidth, cluster_offset=cluster_offset,
        )  # fmt: skip
        result.weights  # noqa: B018 (an interval without fixes is refused now, not on first use)
    warn_each(tracks.source, result.notes)
    return result
