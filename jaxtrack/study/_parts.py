"""Which parts of a study apply to each individual, and what they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data import DAY_SECONDS, InputError, count, duration
from ..inference import Z95
from ._attributes import group_of, nest_of
from ._days import Budget, Rate
from ._individual import Individual
from ._options import StudyOptions
from ._stopovers import migration_of
from ._trips import Colony, colony_at, found_colony, trips_of


@dataclass(eq=False)
class Member:
    """One individual's share of the study. Times in its tables are seconds."""

    individual: Individual
    group: str | None
    days: pd.DataFrame
    rates: dict[str, Rate]
    colony: Colony | None = None
    trips: pd.DataFrame | None = None
    stays: pd.DataFrame | None = None
    legs: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def id(self) -> str:
        return self.individual.id

    @property
    def pattern(self) -> str:
        if self.trips is not None and len(self.trips):
            return "central place"
        if self.individual.has_range:
            return "resident"
        return "migrant" if self.legs is not None and len(self.legs) else "no range"


def are_people(individuals: Sequence[Individual]) -> bool:
    """Whether most have a place that they use on weekdays and hardly at weekends."""
    return bool(np.mean([bool(i.facts["routine"].get("working_week")) for i in individuals]) >= 0.5)


def _routine_rates(routine: Mapping[str, Any]) -> dict[str, Rate]:
    """One who has a home and no place of work spends no time at work."""
    if "home" not in routine:
        return {}
    shares = np.array([routine["home"], routine.get("work", [0, 0, 0])], float)
    se = np.nan_to_num((shares[:, 2] - shares[:, 1]) / (2 * Z95), nan=0.1)
    return {
        "share_home": Rate(shares[0, 0], se[0]),
        "share_work": Rate(shares[1, 0], se[1]),
        "share_elsewhere": Rate(1 - shares[:, 0].sum(), float(np.hypot(*se))),
    }


def _trip_rates(trips: pd.DataFrame) -> dict[str, Rate]:
    """The means of its complete trips."""
    whole = trips[trips.complete]
    columns = {"trip_max_distance": "max_distance", "trip_length": "length", "trip_hours": "hours"}
    return {
        name: Rate(whole[column].mean(), whole[column].sem(), len(whole))
        for name, column in columns.items()
        if len(whole)
    }


def _colony(
    individual: Individual, attributes: Mapping[str, Any], options: StudyOptions
) -> Colony | None:
    given = nest_of(attributes, geographic=individual.geographic)
    if options.colony is not None:
        given = np.asarray(options.colony, float)
    if not options.trips:
        return None
    if given is None:
        return found_colony(individual, options.colony_radius)
    if individual.geographic and (abs(given[1]) > 90 or abs(given[0]) > 360):
        raise InputError(
            f"the colony of {individual.id!r} is at {given[0]:g}, {given[1]:g}, which is not a "
            "longitude and then a latitude"
        )
    return colony_at(individual, given, options.colony_radius)


def member_of(
    individual: Individual, attributes: Mapping[str, Any], options: StudyOptions, people: bool
) -> Member:
    budget = Budget(individual)
    days = budget.days()
    rates = budget.rates(days)
    if individual.has_range:
        areas = individual.facts["areas"]
        ranges = {level: np.array(areas[level], float) for level in ("95", "50")}
        rates = {
            f"home_range_{n}": Rate(a[0], a[0] / a[3] ** 0.5) for n, a in ranges.items()
        } | rates
    if people:
        rates |= _routine_rates(individual.facts["routine"])
    member = Member(individual, group_of(attributes, options.by), days, rates)
    if individual.is_round_trip:
        member.notes.append("its record is one journey out and back, so it is given no home range")

    if (colony := _colony(individual, attributes, options)) is not None:
        trips = trips_of(individual, colony)
        if len(trips) == 1 and not (trips.left.any() or trips.returned.any()):
            nearest = np.hypot(
                *individual.offsets_from(colony.position, individual.position).T
            ).min()
            member.notes.append(
                f"it never comes within {nearest:,.0f} {individual.plane.unit} of its colony, so it "
                "has no trips; check the colony's place, longitude first, or widen --colony-radius"
            )
        else:
            member.colony, member.trips = colony, trips
            member.rates |= _trip_rates(trips)
            if cut := int((~trips.complete).sum()):
                member.notes.append(
                    f"{count(cut, 'trip')} not seen whole, and left out of its means"
                )

    shortest = DAY_SECONDS if options.stopover is None else duration("stopover", options.stopover)
    asked = options.stopover is not None or options.stopover_radius is not None
    roams = not individual.has_range and member.trips is None and not people
    if asked or (roams and np.ptp(individual.time) > 10 * shortest):
        member.stays, member.legs = migration_of(individual, shortest, options.stopover_radius)
    return member
