"""A whole study's tables, maps and report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data import (
    InputError,
    PathName,
    Plane,
    Result,
    check_choice,
    collecting,
    count,
    gridded,
    warn,
)
from ..io import area_geometry, filling, write_features, write_layer, write_table
from . import _notes, _tables
from ._contacts import contacts_among
from ._individual import Individual
from ._options import StudyOptions
from ._parts import Member, are_people, member_of
from ._population import population_table
from ._space import Space, colony_names, kept_out, space_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_TABLES = (
    *("individuals", "days", "population", "trips", "stopovers", "legs"),
    *("contacts", "encounters", "inclusion"),
)
FILES = ("report.html", *(f"{name}.csv" for name in _TABLES), "regions.geojson", "use.tif")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """What a study's tracks show. The manual's page on studies describes each table's columns.

    Attributes:
        individuals: A row for every track, with its status, range, rates and notes.
        days: Each individual's distance, displacement and time budget on each day.
        population: The mean and spread of each quantity, for all and by group, and the comparisons.
        trips, stopovers, legs: A row for each.
        contacts: Each pair that was tracked at the same time, and its share of time together.
        encounters: Each time that a pair met.
        inclusion: How much of a further animal's time away a colony's pooled region holds.
        left_out: Each part that does not apply, and why.
        notes: What a reader should doubt.
        plane: That of the maps.
        reused: How many individuals an earlier run had fitted.
    """

    individuals: pd.DataFrame
    days: pd.DataFrame
    population: pd.DataFrame
    trips: pd.DataFrame
    stopovers: pd.DataFrame
    legs: pd.DataFrame
    contacts: pd.DataFrame
    encounters: pd.DataFrame
    inclusion: pd.DataFrame
    left_out: Mapping[str, str]
    notes: tuple[str, ...]
    plane: Plane
    reused: int
    _members: Sequence[Member]
    _space: Space
    _options: StudyOptions
    _step: float

    @classmethod
    def of(
        cls,
        individuals: Sequence[Individual],
        statuses: pd.DataFrame,
        attributes: pd.DataFrame,
        options: StudyOptions,
        reused: int = 0,
    ) -> "Study":
        """From the fits, and the batch's row and attributes for every track."""
        first = individuals[0]
        for each in individuals:
            if (each.geographic, each.dated) != (first.geographic, first.dated):
                raise InputError(
                    f"{first.id!r} and {each.id!r} cannot be one study, since only one of them has "
                    + (
                        "dates"
                        if each.dated != first.dated
                        else "longitude and latitude; see --crs"
                    )
                )
        ends = np.vstack([each.position[:: len(each.time) // 20 + 1] for each in individuals])
        metres = all(each.plane.metres for each in individuals)
        plane = Plane.around(ends, geographic=first.geographic, metres=metres)
        people = options.people or are_people(individuals)
        known = attributes.to_dict("index")
        members = [member_of(each, known.get(each.id, {}), options, people) for each in individuals]  # type: ignore[arg-type]

        colonies = colony_names({m.id: m.colony for m in members if m.colony is not None}, plane)
        trips = {m.id: m.trips for m in members if m.trips is not None}
        legs = {m.id: m.legs for m in members if m.legs is not None}
        space = space_of(individuals, colonies, trips, legs, plane, options.seed)
        if options.barrier is not None:
            space = kept_out(space, individuals, options.barrier, options.shore)
        contacts = contacts_among(individuals, options.contact)
        population = population_table(
            {m.id: m.rates for m in members if m.individual.converged},
            {m.id: m.group for m in members if m.group is not None},
            plane.unit,
        )
        return cls(
            _tables.individuals_table(members, statuses, attributes, colonies, space.regions),
            pd.concat([m.days for m in members], ignore_index=True),
            population,
            *(_tables.joined(members, name) for name in ("trips", "stays", "legs")),
            contacts.pairs,  # type: ignore[call-arg, arg-type]
            _tables.with_stamps(contacts.encounters, first),
            space.inclusion,
            _notes.left_out(members, contacts, people, options),
            tuple(_notes.cautions(members, statuses, population, contacts, options, attributes)),
            plane,
            reused,
            members,
            space,
            options,
            contacts.step,
        )

    @property
    def converged(self) -> bool:
        """Whether every track was fitted, and every fit and every pooling converged."""
        return bool((self.individuals.status == "ok").all() and self.population.converged.all())

    def to_frame(self) -> pd.DataFrame:
        """The `population`."""
        return self.population.copy()

    def to_xarray(self) -> "xr.Dataset":
        """The mean `use` of space, as a share of time for each unit of area."""
        if (use := self._space.use) is None:
            raise InputError(
                "no individual has a range, a trip or a leg, so there is no map of use"
            )
        layer = use.density[::-1], f"{self.plane.unit}-2"
        return gridded(self.plane, use.x, use.y[::-1], {"use": layer})

    def summary(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "individuals": len(self.individuals),
            "fitted": len(self._members),
            "reused": self.reused,
            "unit": self.plane.unit,
            "crs": self.plane.crs,
            "patterns": self.individuals.pattern.value_counts().to_dict(),
            "population": self.population.to_dict("records"),
            **{name: len(getattr(self, name)) for name in ("trips", "stopovers", "encounters")},
            "pairs": len(self.contacts),
            "left_out": dict(self.left_out),
            "notes": list(self.notes),
        }

    def _view(self) -> Any:
        from ._report import View

        tables = {name: getattr(self, name) for name in _TABLES}
        facts = self.left_out, self.notes, self._options, self._step
        return View(tables, self._members, self._space, self.plane, *facts)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The "map"; or "ranges", "distance", "budget", "trips", "migration", "contacts" or "places",
        of which a study has those that apply."""
        from ._report import pictures_of

        pictures = pictures_of(self._view())
        check_choice("kind", kind or "map", pictures)
        return pictures[kind or "map"].draw(**options)

    def save(self, path: PathName) -> None:
        from ._report import write_report

        with filling(path, FILES) as folder, collecting() as heard:
            for name in _TABLES:
                write_table(getattr(self, name), folder / f"{name}.csv")
            features = [(area_geometry(r.shape, r.plane), r.facts()) for r in self._space.regions]
            write_features(features, folder / "regions.geojson")
            if self._space.use is not None:
                write_layer(self.to_xarray().use, self.plane.crs, folder / "use.tif")
            write_report(self._view(), folder / "report.html", Path(path, "figures"))
        for note in heard:
            warn(note)

    def __repr__(self) -> str:
        from ._report import findings

        lines = [f"a study of {count(len(self.individuals), 'individual')}"]
        if self.reused:
            lines[0] += f", of which {self.reused:,} had been fitted"
        lines += [f"  {sentence}" for sentence in findings(self._view())]
        lines += [f"  no {part}: {why}" for part, why in self.left_out.items()]
        return "\n".join(lines)
