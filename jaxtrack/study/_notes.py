"""What a study left out, and what its reader should doubt."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ._contacts import Contacts
from ._options import StudyOptions
from ._parts import Member

_NAMED = 12
_UNLIKE = 0.2  # an sd between individuals' shares of time, as when some rest and others hardly do


def named(ids: Iterable[str]) -> str:
    ids = list(ids)
    return ", ".join(ids[:_NAMED]) + (f" and {len(ids) - _NAMED:,} more" * (len(ids) > _NAMED))


def left_out(
    members: Sequence[Member], contacts: Contacts, people: bool, options: StudyOptions
) -> dict[str, str]:
    """Each part that does not apply, and why."""
    first = members[0].individual
    no_trips = "no individual keeps returning to one spot; --colony names one"
    if any(note.startswith("it never comes") for m in members for note in m.notes):
        no_trips = "no individual comes to the colony that was given"
    reasons = {
        "home ranges": not any(m.individual.has_range for m in members)
        and "no individual crossed a settled range often enough",
        "day and night": not (first.geographic and first.dated)
        and "the sun needs dates, and longitude and latitude; --crs gives those from x and y",
        "trips": all(m.trips is None for m in members)
        and (no_trips if options.trips else "--no-trips leaves them out"),
        "stopovers": all(m.stays is None for m in members)
        and "no individual travels for over ten days without a range; --stopover 1d seeks them anyway",
        "contacts": not len(contacts.pairs) and "no two individuals were tracked at the same time",
        "home and work": not people and "the tracks show no working week; --people asks for it",
    }
    return {part: reason for part, reason in reasons.items() if reason}


def cautions(
    members: Sequence[Member],
    statuses: pd.DataFrame,
    population: pd.DataFrame,
    contacts: Contacts,
    options: StudyOptions,
    attributes: pd.DataFrame,
) -> Iterator[str]:
    failed = statuses[~statuses.status.isin(["ok", "not_converged"])]
    for row in failed[:_NAMED].itertuples():
        yield f"the track {row.id} is left out: {row.message}"
    if len(failed) > _NAMED:
        yield f"{len(failed) - _NAMED:,} more tracks are left out; individuals.csv says why"

    def of(picked: Iterable[Member], text: str) -> list[str]:
        return [text.format(names)] if (names := named(each.id for each in picked)) else []

    yield from of(
        (m for m in members if not m.individual.converged),
        "the path's fit did not converge for {}, which the population's means leave out",
    )
    if any(m.individual.has_range for m in members):
        yield from of(
            (m for m in members if not m.individual.has_range),
            "no settled range, and so left out of the mean range: {}",
        )
    yield from of(
        (m for m in members if m.individual.range_status == "poor"),
        "the home range is a poor estimate, for the reason in individuals.csv, for {}",
    )
    yield from of(
        (m for m in members if "daily_distance" not in m.rates),
        "no whole day was well seen, so only the distance in the hours seen is given, for {}",
    )
    yield from of(
        (m for m in members if not m.individual.tells_rest),
        "the fixes do not tell resting from travelling, so there is no time budget, for {}",
    )
    unlike = population.group[
        (population.quantity == "share_travelling") & (population.spread > _UNLIKE)
    ]
    if len(unlike):
        where = "here" if "all" in set(unlike) else f"in {named(unlike)}"
        yield (
            f"resting and travelling are relative to each animal, and {where} they differ too much for "
            "their mean to be trusted; `jaxtrack behaviour` fits the same states to all"
        )
    yield from of(
        (
            m
            for m in members
            if m.stays is not None and not m.stays.complete[m.stays.kind == "stopover"].all()
        ),
        "some stopovers begin or end in a long gap, so they are not `complete` and may have lasted "
        "longer, for {}",
    )
    zoned = (
        n for m in members for n in m.individual.notes if n.startswith("the times state no zone")
    )
    yield from islice(zoned, 1)
    yield from of(
        (m for m in members if m.colony and m.colony.source == "found"),
        "no colony or nest was given, so trips are from a spot that was found, for {}; --colony "
        "names another, and --no-trips leaves them out",
    )
    yield from of(
        (m for m in members if any("do not show the speed" in n for n in m.individual.notes)),
        "the fixes are too sparse or too rough to show the speed of {}, so distances are doubtful",
    )
    yield from of(
        (m for m in members if any(note.startswith("it never comes") for note in m.notes)),
        "never at the colony, so with no trips: {}; check its place, longitude first, or widen "
        "--colony-radius",
    )
    unlisted = set(attributes.index[attributes.isna().all(axis=1)] if attributes.shape[1] else ())
    yield from of(
        (m for m in members if m.id in unlisted),
        "the table of --individuals has no row, or an empty one, for {}",
    )
    if options.by is not None:
        yield from of(
            (m for m in members if m.group is None and m.id not in unlisted),
            "no value for --by, and so in no group: {}",
        )
        sizes = pd.Series([m.group for m in members]).value_counts()
        if len(lone := sizes.index[sizes < 2]):
            yield f"a group of one individual has no interval: {named(lone)}"
        if len(alike := sizes.index[sizes.index.str.casefold().duplicated(keep=False)]):
            yield f"groups that differ only in letter case are kept apart: {named(alike)}"
    if len(members) < 2:
        yield "one individual cannot show how a population varies, so its means have no interval"
    if len(unsettled := population.quantity[~population.converged.astype(bool)].unique()):
        yield f"pooling did not converge for {named(unsettled)}"
    unit = "m" if members[0].individual.plane.unit == "m" else "units"
    doubt = np.median([np.median(m.individual.sd[m.individual.is_fix]) for m in members])
    if len(contacts.pairs) and doubt > options.contact / 2:
        yield (
            f"the paths are uncertain by {doubt:,.0f} {unit} even at "
            f"the fixes, so contacts within {options.contact:g} {unit} are mostly missed; widen --contact"
        )
    first = members[0].individual
    lon = np.median([m.individual.position[0, 0] for m in members])
    if first.geographic and first.dated and options.timezone is None and abs(lon) > 30:
        yield (
            f"days begin at midnight UTC, which is about {round(lon / 15) % 24:02d}:00 by the sun "
            "there; --timezone auto moves them, and day and night are right either way"
        )
