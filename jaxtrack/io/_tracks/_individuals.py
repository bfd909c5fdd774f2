"""A table of individuals, with a row for each deployment, and the tracks that its rows belong to."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data import InputError, Track, Tracks, warn
from .. import _tables
from .._options import ReadOptions
from .._tables import Column, Source, key, open_sheet
from ._covariates import covariates_of
from ._deployments import deployments
from ._labels import ID_SPELLINGS, kind_of
from ._who import UNNAMED
from ._window import Window, clock_options, narrowed, within

_PREFERENCE = ("animal", "plain", "trip", "device", None)


@dataclass(frozen=True, eq=False)
class Individuals:
    """Attributes:
    ids: Each row's value in each column that could name it, with those of animals first.
    windows: Each row's deployment.
    attributes: Each row's other values.
    """

    source: str
    ids: Mapping[str, list[str]]
    windows: list[Window]
    attributes: list[dict[str, object]]

    def join(self, tracks: Tracks) -> Tracks:
        """Each track with its attributes and within its deployments. A reused tag is split."""
        column, rows = self._match(tracks)
        kept, emptied = [], []
        for track in tracks:
            if track.id not in rows:
                kept.append(track)
                continue
            parts = self._parts(track, rows[track.id], column)
            if sum(len(part) for _, part in parts if part) > len(
                within(track, [self.windows[row] for row in rows[track.id]]) or ()
            ):
                raise InputError(
                    f"{self.source} gives {track.id!r} to {parts[0][0]!r} and {parts[1][0]!r}, "
                    "and its dates do not say which had it when"
                )
            kept += [part for _, part in parts if part]
            emptied += [name for name, part in parts if not part]
        if strangers := [repr(track.id) for track in tracks if track.id not in rows]:
            warn(f"{tracks.source}: {self.source} has no row for {', '.join(strangers[:10])}")
        # An animal that had two tags has two tracks.
        seen: Counter[str] = Counter()
        for i, track in enumerate(kept):
            seen[track.id] += 1
            kept[i] = (
                replace(track, id=f"{track.id}-{seen[track.id]}") if seen[track.id] > 1 else track
            )
        outside = f"their deployment in {self.source}"
        return narrowed(tracks, kept, emptied, "outside_deployment", outside)

    def _parts(self, track: Track, rows: list[int], column: str) -> list[tuple[str, Track | None]]:
        first = next(iter(self.ids))
        animals = self.ids[first if _kind(first) in ("animal", "plain") else column]
        by_animal: dict[str, list[int]] = {}
        for row in rows:
            by_animal.setdefault(animals[row] or self.ids[column][row], []).append(row)
        parts = []
        for animal, own in by_animal.items():
            name = animal if track.id == UNNAMED or len(by_animal) > 1 else track.id
            part = within(track, [self.windows[row] for row in own])
            if part:  # the first deployment that has fixes gives its age and the like
                row = next(row for row in own if self.windows[row].holds(part.time).any())
                self._warn_of_rivals(part, row, own)
                part = replace(
                    part, id=name, attributes={**track.attributes, **self.attributes[row]}
                )
            parts.append((name, part))
        return parts

    def _warn_of_rivals(self, track: Track, row: int, rows: list[int]) -> None:
        """Rows with the same dates, or none, should say the same."""
        used = self.attributes[row]
        for other in (self.attributes[r] for r in rows if self.windows[r] == self.windows[row]):
            if name := next((name for name in used if used[name] != other[name]), None):
                warn(
                    f"{self.source}: the rows for {track.id!r} give {name!r} as both "
                    f"{used[name]!r} and {other[name]!r}; the first is used"
                )
                return

    def _match(self, tracks: Tracks) -> tuple[str, dict[str, list[int]]]:
        """The column that names most of the tracks, and each track's rows."""
        columns = list(self.ids)
        if "id" in tracks.columns:  # tags and animals may both be numbered from 1
            own = tracks.columns["id"].column
            columns.sort(key=lambda c: (key(c) != key(own), kind_of(c) != kind_of(own)))
        matches = {column: self._rows(column, tracks) for column in columns}
        if any(matches.values()):
            return max(matches.items(), key=lambda match: len(match[1]))
        if tracks[0].id == UNNAMED and len(tracks) == 1:
            if found := self._in_name(Path(tracks.source).name):
                return found[0], {UNNAMED: found[1]}
            what = "it has no ids, and its name holds none"
        else:
            what = f"its ids, such as {tracks[0].id!r}, are none"
        examples = ", ".join(f"{self.ids[c][0]!r} in {c!r}" for c in columns[:3])
        raise InputError(f"{what} of those in {self.source}, such as {examples}")

    def _rows(self, column: str, tracks: Tracks) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, value in enumerate(self.ids[column]):
            rows.setdefault(_plain(value), []).append(row)
        return {t.id: rows[_plain(t.id)] for t in tracks if _plain(t.id) in rows}

    def _in_name(self, file: str) -> tuple[str, list[int]] | None:
        """The longest id that stands in a file's name as whole words. A table of one row fits any."""
        found = []
        for column, values in self.ids.items():
            for value in dict.fromkeys(filter(key, values)):
                pattern = r"[\W_]*".join(re.findall(r"[^\W_]+", _plain(value)))
                edge = r"(?<![^\W_])" if not pattern[0].isdigit() else r"(?<!\d)0*"
                if re.search(rf"{edge}{pattern}(?![^\W_])", file.casefold()):
                    found.append((len(key(value)), column, value))
        if not found:
            return (next(iter(self.ids)), [0]) if len(self.windows) == 1 else None
        # A deployment's number, such as 1, may be in the name by chance.
        size, column, value = max(found, key=lambda each: (kind_of(each[1]) is not None, each[0]))
        if rivals := [v for n, c, v in found if (n, c) == (size, column) and v != value]:
            raise InputError(f"its name fits both {value!r} and {rivals[0]!r} of {self.source}")
        return column, [row for row, other in enumerate(self.ids[column]) if other == value]


def _plain(name: str) -> str:
    """An id, as a spreadsheet leaves it: 007 becomes 7, or 7.0."""
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", name.strip().casefold())


def read_individuals(source: Source, given: ReadOptions) -> Individuals:
    """Of the options `given` for the fixes, only the zone and the order of dates apply."""
    options = clock_options(given, given.file_timezone or given.timezone)
    known = {"id": ID_SPELLINGS + " birdid ring band sex age site species deployondate"}
    with open_sheet(source, options, known) as sheet:
        sheet.require_header()
        loaded = sheet.read({i: "label" for i, name in enumerate(sheet.names) if name})
        texts = {i: _text(column) for i, column in loaded.items()}
        rows = [row for row, cells in enumerate(zip(*texts.values(), strict=True)) if any(cells)]
        if not rows:
            raise InputError(f"{sheet.source}: it lists no individuals")
        texts = {i: [cells[row] for row in rows] for i, cells in texts.items()}
        columns = {
            i: replace(loaded[i].take(np.array(rows)), values=pa.chunked_array([cells]))
            for i, cells in texts.items()
        }
        windows, clocks = deployments(sheet, columns, options)
        others = [i for i in texts if i not in clocks and any(texts[i])]
        values = covariates_of([columns[i] for i in others], options)
    # Under a name that says nothing, only a column with no repeats could hold ids.
    ids = {
        sheet.names[i]: texts[i]
        for i in sorted(others, key=lambda i: _PREFERENCE.index(_kind(sheet.names[i])))
        if _kind(sheet.names[i]) or len(set(texts[i])) == len(rows)
    }
    if not ids:
        raise InputError(f"{sheet.source}: found no column of ids; {sheet.listing()}")
    table = {
        name: ids[name] if name in ids and _kind(name) else cells.tolist()
        for name, cells in values.items()
    }
    attributes = [
        {
            name: None if pd.isna(cells[row]) or cells[row] == "" else cells[row]
            for name, cells in table.items()
        }
        for row in range(len(rows))
    ]
    return Individuals(sheet.source, ids, windows, attributes)


def _kind(name: str) -> str | None:
    """A deployment's own number is no animal's name."""
    return "trip" if key(name).startswith("deploy") and kind_of(name) else kind_of(name)


def _text(column: Column) -> list[str]:
    try:
        codes, names = _tables.labels(column)
    except pa.ArrowException:  # lists, shapes and the like
        return [""] * len(column)
    return ["" if names[code].lower() in _tables.MISSING else names[code] for code in codes]
