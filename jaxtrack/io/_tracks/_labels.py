"""Columns that could say who: what their names suggest, and how they group the rows."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _tables
from .._tables import MISSING, Column, Sheet, key, words

ID_SPELLINGS = (
    "individuallocalidentifier deployid individualid individual animalid animal trackid "
    "track tripid trip id name taglocalidentifier tagid tag deviceid ptt platformid userid"
)
_SUFFIX = "(local|serial)?(id|identifier|name|no|nr|num|number|code){1,2}"
_ANIMAL = "animal|individual|indiv|subject|participant|person|user"
_MARK = r"(metal|colou?r|leg|bird)?(ring|band)|darvic|eartag|earmark|flippertag|wingtag|pittag"
_DEVICE = "collar|tag|device|ptt|transmitter|logger|tracker"
_KINDS = {
    "animal": rf"(id)?({_ANIMAL}|{_MARK}|bird)|({_ANIMAL}|{_MARK}|bird|ind|deploy){_SUFFIX}|uid|"
    "(animal|individual)(ring|nickname)(id)?",
    "trip": "(track|trip)(id)?",
    "plain": "id|name",
    "device": rf"(id)?({_DEVICE})|({_DEVICE}|platform|argos|unit|deployment){_SUFFIX}|ctn|imei|mmsi",
}
# Columns with these words say how, where or when, and follow position in one individual too.
_STATES = re.compile(
    "behaviou?r|state|status|activity|mode|phase|type|class|quality|habitat|cover|zone|place|"
    "location|site|region|area|city|country|cell|grid|cluster|station|receiver|tower|venue|poi|"
    "segment|burst|leg|lap|session|trip|track|season|period|year|month|week|weekday|day|night|"
    "date|time|hour|minute|source|provider|sensor|sats?|satellites?|altitude|elevation|height|"
    "depth|speed|temp|temperature|battery|accuracy|event"
)
# A status, a heading or a sensor's reading. Some makers run their words together.
_READING_PARTS = re.compile(
    "status|mortality|heading|bearing|azimuth|course|direction|voltage|battery|temperature|"
    "activity|speed|velocity|pressure|altitude|elevation|height|depth|accel|magnet|gyro|"
    "satellite|satcount|signal|duration|accuracy|fixtype|origincode|timetofix|valid"
)
_READING_WORDS = re.compile(
    "state|temp|volts?|batt?|light|lux|acc|mag|act|odba|vedba|pitch|roll|yaw|tilt|[hvpg]?dop|sats?|"
    "rssi|snr|ttf|alt|cog|sog|wet|dry|humidity|salinity|hr|cadence|power|solar"
)
_MEASUREMENT = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?|.*\d:\d\d.*|\d+[-/.]\d+[-/.]\d+")
_MOST_LABELS = 100
_PLACEHOLDERS = (*MISSING, "unknown", "unassigned", "undefined")


def kind_of(name: str) -> str | None:
    """What a name says that its column identifies: animal, trip, plain or device."""
    return next((kind for kind, form in _KINDS.items() if re.fullmatch(form, key(name))), None)


def _is_reading(name: str) -> bool:
    """Whether a column's name rules out that it says who."""
    spelled = _READING_PARTS.search(key(name)) or any(map(_READING_WORDS.fullmatch, words(name)))
    return bool(spelled) and not kind_of(name)


def _are_radio_bands(name: str, values: set[str]) -> bool:
    """Whether a `band` is a receiver's, such as L1 or L1+L5, and not one on a bird's leg."""
    bands = {key(value) for value in values} - {""}
    known = all(re.fullmatch("(l[125]c?|e1|e5[ab]?)+", band) for band in bands)
    return key(name) == "band" and known and any("5" in band for band in bands)


def label_columns(sheet: Sheet, taken: Collection[int], times: list[str]) -> list[int]:
    """The columns worth reading in case they say who, going by their first cells and `times`."""
    crowded = len(set(times)) < len(times) / 2
    found: list[int] = []
    for index, name in enumerate(sheet.names):
        if index in taken or _is_reading(name):
            continue
        cells = [cell[:80] for cell in sheet.sample(index)]
        distinct = set(cells)
        if _are_radio_bands(name, distinct):
            continue
        measured = sum(map(bool, map(_MEASUREMENT.fullmatch, distinct))) > len(distinct) / 2
        repeats = len(distinct) < len(cells) or crowded
        if kind_of(name) or (cells and repeats and not measured and len(found) < _MOST_LABELS):
            found.append(index)
    return found


@dataclass(frozen=True, eq=False)
class Label:
    """A column's distinct values, and each row's index into them.

    Attributes:
        usable: (N,) which rows are fixes. Only these count as evidence.
    """

    column: Column
    codes: np.ndarray
    values: list[str]
    usable: np.ndarray

    @classmethod
    def read(cls, column: Column, usable: np.ndarray) -> "Label":
        codes, values = _tables.labels(column)
        return cls(column, codes, [unicodedata.normalize("NFC", value) for value in values], usable)

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def kind(self) -> str | None:
        return kind_of(self.name)

    @property
    def usual(self) -> bool:
        """Whether its name is one that is trusted without a look at the values."""
        return key(self.name) in ID_SPELLINGS.split()

    @property
    def preference(self) -> tuple[bool, int]:
        """The usual names in their order, with any other name of an animal before the devices."""
        spellings = [*ID_SPELLINGS.split(), key(self.name)]
        place = spellings.index(key(self.name))
        return self.kind == "device", place

    @property
    def sounds_like_state(self) -> bool:
        return any(map(_STATES.fullmatch, words(self.name)))

    @property
    def sounds_like_id(self) -> bool:
        return bool({"id", "name", "identifier"} & set(words(self.name))) or bool(self.kind)

    @cached_property
    def of_fixes(self) -> np.ndarray:
        return self.codes if self.usable.all() else self.codes[self.usable]

    @cached_property
    def present(self) -> list[str]:
        """The values that the fixes have."""
        seen = np.zeros(len(self.values), bool)
        codes = self.of_fixes
        seen[codes[:1]] = seen[codes[1:][codes[1:] != codes[:-1]]] = True  # each run once
        return [self.values[code] for code in np.flatnonzero(seen)]

    @cached_property
    def stated(self) -> list[str]:
        """Those that name somebody."""
        return [value for value in self.present if value.lower() not in _PLACEHOLDERS]

    @property
    def differs_in_every_row(self) -> bool:
        return len(self.present) == len(self.of_fixes) >= 3

    def splits_like(self, other: "Label") -> bool:
        if self is other or len(self.present) != len(other.present):
            return self is other
        partner = np.zeros(len(self.values), other.codes.dtype)
        partner[self.of_fixes] = other.of_fixes
        return bool((partner[self.of_fixes] == other.of_fixes).all())
