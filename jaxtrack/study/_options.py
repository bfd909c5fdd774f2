"""The options of `analyse_study`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .._barriers import BarrierSource, barrier_option, checked_barrier, shore_option
from ..data import (
    Duration,
    Flag,
    InputError,
    check_positive,
    check_whole,
    duration,
    listed,
    option,
    zone,
)
from ..inference import ComputingOptions
from ..io import AUTO


@dataclass(frozen=True, kw_only=True)
class FittingOptions(ComputingOptions):
    """Those on which an individual's fits depend, so that a change to any other refits nothing."""

    timezone: str | None = option(
        None,
        "The study's own, or auto to find it from the coordinates. By default, UTC. It says where "
        "days begin, and is the zone of times for which neither the file nor its maker states one.",
    )
    error_sd: float | None = option(
        None,
        "The error of fixes that state none, times any HDOP. By default it is fitted.",
        flag=Flag(float, "METRES"),
    )
    barrier: BarrierSource = barrier_option()
    shore: float | None = shore_option()
    keep_still: bool = option(False, "Keep the end of a record in which the tag lies still.")
    seed: int = option(0, "The seed of the drawn paths.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "barrier", checked_barrier(self.barrier, self.shore))
        if self.timezone is not None and self.timezone != AUTO:
            zone(self.timezone)
        check_positive("error_sd", self.error_sd, or_zero=True)
        check_whole("seed", self.seed, 0)


@dataclass(frozen=True, kw_only=True)
class StudyOptions(FittingOptions):
    by: str | None = option(
        None,
        "Compare the groups of this column of --individuals, such as sex.",
        flag=Flag(str, "COLUMN"),
    )
    colony: Sequence[float] | None = option(
        None,
        "Where trips start. By default, each nest in --individuals, or else a place that is found.",
        flag=Flag(listed(float), "LON,LAT"),
    )
    colony_radius: float | None = option(
        None,
        "A trip is any time spent further away than this. By default 1 km, or less for short trips.",
        flag=Flag(float, "METRES"),
    )
    trips: bool = option(True, "Whether to look for trips at all.")
    stopover: Duration | None = option(
        None,
        "The shortest stopover, by default 1d. If it is given, they are sought in every track.",
        flag=Flag(metavar="SPAN"),
    )
    stopover_radius: float | None = option(
        None,
        "How far an animal may move about a stopover in that time. By default it follows the track.",
        flag=Flag(float, "METRES"),
    )
    contact: float = option(
        100.0, "Two individuals within this distance are together.", flag=Flag(float, "METRES")
    )
    people: bool = option(
        False, "Give the time at home and at work, even if the tracks show no working week."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("colony_radius", "stopover_radius", "contact"):
            check_positive(name, getattr(self, name))
        if self.stopover is not None:
            duration("stopover", self.stopover)
        if self.colony is not None and not (
            np.shape(self.colony) == (2,) and np.isfinite(self.colony).all()
        ):
            raise InputError(f"colony must be a longitude and a latitude, not {self.colony}")

    @property
    def fitting(self) -> FittingOptions:
        return FittingOptions(**{f.name: getattr(self, f.name) for f in fields(FittingOptions)})
