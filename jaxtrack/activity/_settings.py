"""What an analysis was told or chose."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """What `activity_space` was told or chose.

    Attributes:
        time_bandwidth: As a share of the period.
        roaming_bandwidth: For the activity spaces away from the anchors, if it is not `bandwidth`.
        fix_sd: The movement model's error for fixes that state none, unless that is fitted.
    """

    estimator: str
    bandwidth: float
    time_bandwidth: float
    noise: float
    levels: tuple[float, ...]
    anchor_share: float
    clusters: int | None
    linkage: str
    cluster_bandwidth: float
    cluster_offset: float
    resamples: int
    seed: int
    min_fixes: int
    max_cells: int
    timezone: str
    dtype: str
    arc: tuple[float, float] | None = None
    anchor_rule: str = "modes"
    roaming_bandwidth: float | None = None
    fix_sd: float | None = None
    by: str | None = None
