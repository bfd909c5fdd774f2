"""A table whose header is known and whose columns are read on demand."""

import datetime
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal, NoReturn

import numpy as np
import pyarrow as pa

from ...data import InputError
from ._names import key

Kind = Literal["number", "time", "text", "label", "other"]
"""A label is text that may turn out not to matter, so its encoding is never a fault. Any other
column is a label too, unless it is plainly numbers."""
Wanted = Mapping[int, Kind]

_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")
HEADER_SEARCH = 200
"""How many rows may stand above the header."""
SAMPLE_ROWS = 400
_VALUE = re.compile(r"[-+]?\d+[.,]\d+|\d+[-/.]\w+[-/.]\d+.*|\d\d?:\d\d.*|\d{9,}")


class BadRows(InputError):
    """The message names the first of the `rows`, a mask, that have one fault."""

    rows: np.ndarray


@dataclass(frozen=True)
class Column:
    """Values as the source holds them, able to say where each came from."""

    values: pa.ChunkedArray
    name: str
    source: str
    place: Callable[[int], str]
    decimal: str | None = None  # the mark, where the file as a whole shows it

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(
            self, values=self.values.take(rows), place=lambda i: self.place(int(rows[i]))
        )

    def fail(self, row: int, cause: str) -> NoReturn:
        raise InputError(self._message(row, cause))

    def _message(self, row: int, cause: str) -> str:
        cell = self.values[int(row)]
        value = str(cell.as_py())
        shown = repr(value if len(value) <= 60 else value[:57] + "...")
        if not cell.is_valid:
            shown = "the value"
        return f"{self.source}, {self.place(int(row))}, column {self.name!r}: {shown} {cause}"

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Fail at the first row where `bad` holds. The other rows could do without these."""
        if bad.any():
            fault = BadRows(self._message(int(np.argmax(bad)), cause))
            fault.rows = bad
            raise fault


def typical(cells: Sequence[str]) -> str:
    """The first cell of the commonest form, so that a spoilt one decides nothing."""
    forms = [(":" in cell, re.fullmatch(r"[-+]?\d*[.,]?\d+", cell) is None) for cell in cells]
    return cells[forms.index(Counter(forms).most_common(1)[0][0])][:80] if cells else ""


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row holds values, such as dates and decimals, and so is no header."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    numbers = [cell for cell in filled if _NUMBER.match(cell)]
    return 3 * len(numbers) >= len(filled) and any(_VALUE.fullmatch(n[:40]) for n in numbers)


def header_score(cells: Sequence[str], known: frozenset[str]) -> tuple[int, int]:
    """How much a row looks like the header: its known names, then its words."""
    words = [c for c in cells if c.strip() and not _NUMBER.match(c)]
    return len(known.intersection(map(key, cells if _has_digit(known) else words))), len(words)


@lru_cache(8)
def _has_digit(known: frozenset[str]) -> bool:
    """Whether a cell that starts like a number could be one of these names."""
    return any(name[0].isdigit() for name in known)


def check_roles(named: Mapping[str, str], spellings: Mapping[str, str]) -> None:
    if unknown := set(named) - set(spellings):
        raise InputError(f"unknown column role {min(unknown)!r}; use {', '.join(spellings)}")


class Sheet(ABC):
    """Attributes:
    source: The file's name, for messages.
    names: The header.
    format: What kind of file it is, for people to read.
    points: The two columns that hold its geometry, if it has one.
    crs: The coordinate system that it states for them.
    is_utc: Whether its format fixes its times as UTC.
    unreadable: How many rows were left out as damaged, by the last reading.
    """

    source: str
    names: list[str]
    format: str
    points: tuple[int, int] | None = None
    crs: str | None = None
    is_utc: bool = False
    unreadable: int = 0

    @abstractmethod
    def sample(self, index: int) -> list[str]:
        """A column's first cells as text, without the blank ones."""

    @abstractmethod
    def chunks(self, wanted: Wanted) -> Iterator[dict[int, Column]]:
        """The wanted columns, some rows at a time. A kind is a hint that may speed reading."""

    @abstractmethod
    def read(self, wanted: Wanted) -> dict[int, Column]:
        """The wanted columns, whole."""

    def index(self, name: str) -> int:
        """The column that the user named."""
        matches = [i for i, other in enumerate(self.names) if other.strip() == name.strip()]
        if not matches and key(name):
            matches = [i for i, other in enumerate(self.names) if key(other) == key(name)]
        if matches:
            return self.only(matches)
        self.require_header()
        raise InputError(f"{self.source}: there is no column {name!r}; {self.listing()}")

    def find(self, spellings: Mapping[str, str], named: Mapping[str, str]) -> dict[str, int]:
        """The column for each role: the one named, else the first of its spellings present."""
        check_roles(named, spellings)
        found = {role: self.index(name) for role, name in named.items() if name}
        keys = [key(name) for name in self.names]
        for role, options in spellings.items():
            if role in named:
                continue
            for option in options.split():
                taken = found.values()
                if matches := [i for i, k in enumerate(keys) if k == option and i not in taken]:
                    found[role] = self.only(matches, f"; name one with --column {role}=NAME")
                    break
        return found

    def only(self, matches: list[int], advice: str = "") -> int:
        """The one match. Several are refused."""
        if len(matches) > 1:
            both = " and ".join(f"{i + 1} ({self.names[i]!r})" for i in matches[:2])
            raise InputError(f"{self.source}: columns {both} have the same name{advice}")
        return matches[0]

    def listing(self) -> str:
        shown = ", ".join(repr(name[:40]) for name in self.names[:20])
        more = ", ..." if len(self.names) > 20 else ""
        return f"the columns are {shown}{more}" if shown else "it has no columns"

    def require_header(self) -> None:
        if is_data(self.names):
            row = " ".join(" ".join(self.names).split())[:80]
            raise InputError(
                f"{self.source}: there is no header, only rows such as {row!r}; name the columns "
                "in their order, as in --header time,lat,lon"
            )

    def lacks(self, what: str, role: str) -> NoReturn:
        self.require_header()
        raise InputError(
            f"{self.source}: found no {what} column; {self.listing()}. "
            f"Name it with --column {role}=NAME"
        )


class MemorySheet(Sheet):
    """Columns that are already loaded, or that a function loads.

    `load_head` gives a column's first rows, where that is quicker than all of them.
    """

    def __init__(
        self,
        source: str,
        format: str,
        names: Sequence[str],
        load: Callable[[int], pa.Array | pa.ChunkedArray],
        place: Callable[[int], str] = lambda row: f"row {row + 1}",
        load_head: Callable[[int], pa.Array | pa.ChunkedArray] | None = None,
    ) -> None:
        self.source, self.format, self.names = source, format, list(names)
        self.load, self.place = cache(load), place
        self.load_head = load_head or self.load

    def sample(self, index: int) -> list[str]:
        try:
            cells = self.load_head(index)[:SAMPLE_ROWS].cast(pa.string()).to_pylist()
        except (pa.ArrowException, UnicodeError):  # lists, shapes and the like
            return []
        return [cell.strip() for cell in cells if cell and cell.strip()]

    def read(self, wanted: Wanted) -> dict[int, Column]:
        return {
            i: Column(_chunked(self.load(i)), self.names[i], self.source, self.place)
            for i in wanted
        }

    def chunks(self, wanted: Wanted) -> Iterator[dict[int, Column]]:
        yield self.read(wanted)


def as_text(cells: Sequence[object]) -> pa.Array:
    """Cells of any type as a text file would hold them."""

    def text(cell: object) -> str:
        if isinstance(cell, datetime.date | datetime.time):
            return cell.isoformat()
        # JSON and DataFrames can hold half of a surrogate pair, which Arrow cannot.
        return "" if cell is None else str(cell).encode(errors="replace").decode()

    return pa.array(map(text, cells), pa.string())


def _chunked(values: pa.Array | pa.ChunkedArray) -> pa.ChunkedArray:
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
