"""The study's tables of individuals, trips, stopovers and legs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ._individual import Individual
from ._parts import Member
from ._population import is_share
from ._space import Region

EMPTY = {
    "trips": ["id", "start", "end", "max_distance", "complete"],
    "stays": ["id", "start", "end", "kind", "days"],
    "legs": ["id", "start", "end", "days", "displacement"],
}


def with_stamps(table: pd.DataFrame, like: Individual) -> pd.DataFrame:
    return table.assign(
        **{name: like.stamps(table[name].to_numpy(float)) for name in ("start", "end")}
    )


def joined(members: Sequence[Member], name: str) -> pd.DataFrame:
    """Every member's `trips`, `stays` or `legs`."""
    tables = [
        table for each in members if (table := getattr(each, name)) is not None and len(table)
    ]
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=EMPTY[name])
    return with_stamps(whole, members[0].individual)


def _row(member: Member, colony: str | None, away: Mapping[float, float]) -> dict[str, Any]:
    individual, facts = member.individual, member.individual.facts
    row: dict[str, Any] = {
        "pattern": member.pattern,
        "start": individual.time[0],
        "end": individual.time[-1],
        "days": np.ptp(individual.time) / 86_400,
        "good_days": int((member.days.status == "good").sum()),
        "range_status": individual.range_status,
        "crossings": facts.get("crossings"),
    }
    for name, (estimate, se, samples) in member.rates.items():
        reach = special.stdtrit(min(samples - 1, 1e6), 0.975) * se * np.array([-1, 1])
        if name.startswith("home_range"):
            lower, upper = facts["areas"][name[-2:]][1:3]
        elif is_share(name):
            lower, upper = np.clip(estimate + reach, 0, 1)
        else:
            lower, upper = estimate * np.exp(reach / (estimate or 1))
        row |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    if individual.has_range:
        row |= {name: facts["movement"][name] for name in ("tau_position", "tau_velocity")}
    if member.colony is not None and member.trips is not None:
        place = individual.columns(member.colony.position)
        row |= {"colony": colony, **{f"colony_{axis}": value for axis, value in place.items()}}
        row |= {"colony_radius": member.colony.radius, "colony_source": member.colony.source}
        row |= {"trips": len(member.trips)} | {f"away_{100 * k:g}": v for k, v in away.items()}
    if member.stays is not None:
        row["stopovers"] = int((member.stays.kind == "stopover").sum())
    return row


def individuals_table(
    members: Sequence[Member],
    statuses: pd.DataFrame,
    attributes: pd.DataFrame,
    colonies: Mapping[str, str],
    regions: Sequence[Region],
) -> pd.DataFrame:
    """A row for every track, fitted or not."""
    away: dict[str, dict[float, float]] = {}
    for region in regions:
        if region.kind == "away" and not region.pooled:
            away.setdefault(region.id, {})[region.level] = region.plane.area(region.shape)
    found = pd.DataFrame(
        [_row(each, colonies.get(each.id), away.get(each.id, {})) for each in members],
        pd.Index([each.id for each in members]),
    )
    found = with_stamps(found, members[0].individual)
    if any(each.group for each in members):
        found.insert(0, "group", [each.group for each in members])
    counts = {name: "Int64" for name in ("good_days", "trips", "stopovers") if name in found}
    table = statuses.set_index("id", drop=False)[["id", "status", "fixes"]].join(
        found.astype(counts)
    )
    more = {each.id: each.notes for each in members}
    notes = [
        "; ".join(filter(None, [message, *more.get(id, ())]))
        for id, message in zip(statuses.id, statuses.message, strict=True)
    ]
    table = table.assign(source=statuses.source.to_numpy(), notes=notes)
    clashing = {name: f"individual_{name}" for name in attributes if name in table}
    return table.join(attributes.rename(columns=clashing)).reset_index(drop=True)
