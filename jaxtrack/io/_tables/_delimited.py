"""CSV and its relatives: find the encoding and the header, then let Arrow read."""

import codecs
import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.csv

from ...data import InputError, count, warn
from .._options import ReadOptions
from ._bytes import Blob, marked_encoding
from ._faults import SKIP_ADVICE
from ._layout import Header, decimal_mark, find_header, given_header
from ._sheet import HEADER_SEARCH, Column, Kind, Sheet, Wanted, typical
from ._values import NOT_UTF8, decoded

_HEAD_BYTES = 2**20
_CHUNK_BYTES = 2**22
_SLOW_ROWS = 2**16
_NEWLINES = ("\n", "\r")
_LEGACY = "cp1252"
_PLAIN_NUMBER = re.compile(r"NA|[-+]?(0|[1-9]\d{0,14})(\.\d*)?([eE][-+]?\d+)?")
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?"


class DelimitedSheet(Sheet):
    """The header is the row with most `known` names, unless the format fixes a `header`."""

    def __init__(
        self,
        blob: Blob,
        options: ReadOptions,
        known: frozenset[str] = frozenset(),
        header: Header | None = None,
        short_rows: bool = False,
    ) -> None:
        self._short_rows, self._skip_unreadable = short_rows, options.skip_unreadable
        self.source, self.format, self._blob = blob.name, "delimited text", blob
        head = blob.head(_HEAD_BYTES)
        self._encoding = options.encoding or marked_encoding(head)
        lines = self._lines(head)
        if header is None and options.names:
            if not (found := given_header(lines, options.separator, options.names)):
                raise InputError(
                    f"{self.source}: --header names {count(len(options.names), 'column')}, and "
                    f"rows such as {lines[len(lines) // 2 - 1][:80]!r} have fewer"
                )
            header, rows = found
        elif header is None:
            header, rows = find_header(lines, options.separator, known)
        else:
            rows = list(csv.reader(lines[header.lines :], delimiter=header.separator))
        self._separator, self._skip = header.separator, header.lines
        self.names = [name.strip() for name in header.names]
        self._sample = [row for row in rows if any(row)]
        # R's write.table gives the row names no heading.
        numbered = [row[0] for row in self._sample[:2]] == ["1", "2"]
        if numbered and all(len(row) == len(self.names) + 1 and row[-1] for row in self._sample):
            self.names.insert(0, "")
        self._decimal = options.decimal or decimal_mark(self._sample, self._separator)

    def _lines(self, head: bytes) -> list[str]:
        whole = len(head) < _HEAD_BYTES
        try:
            text = codecs.getincrementaldecoder(self._encoding or "utf-8")().decode(head, whole)
        except UnicodeError:
            if self._encoding:
                raise self._not_in_encoding() from None
            text = head.decode(_LEGACY, errors="replace")
        lines = re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff"), maxsplit=2 * HEADER_SEARCH)
        if not text.strip("\ufeff \t\r\n"):
            raise InputError(f"{self.source}: the file is empty")
        if "\0" in text[:4096]:
            raise InputError(
                f"{self.source}: this is binary data, in no format that jaxtrack reads"
            )
        complete = whole and len(lines) <= 2 * HEADER_SEARCH
        return lines if complete or len(lines) == 1 else lines[:-1]

    def sample(self, index: int) -> list[str]:
        cells = (row[index].strip() for row in self._sample if index < len(row))
        return [cell for cell in cells if cell]

    def _not_in_encoding(self) -> InputError:
        return InputError(
            f"{self.source}: the text is cut short or is not {self._encoding}; set --encoding"
        )

    def read(self, wanted: Wanted) -> dict[int, Column]:
        for typed in (True, False):
            try:
                with self._stream() as stream:
                    table = pyarrow.csv.read_csv(stream, **self._arrow_options(wanted, typed))
                if self._blob.quotes_span_lines(self._skip + table.num_rows):
                    break
                return self._columns(table, wanted, range(self._skip + 1, 2**62))
            except (pa.ArrowInvalid, UnicodeError):
                continue
        tables, lines = zip(*self._tolerant(wanted, 0), strict=True)
        return self._columns(pa.concat_tables(tables), wanted, list(itertools.chain(*lines)))

    def chunks(self, wanted: Wanted) -> Iterator[dict[int, Column]]:
        done = 0
        try:
            with self._stream() as stream:
                for batch in pyarrow.csv.open_csv(stream, **self._arrow_options(wanted, False)):
                    lines = range(self._skip + 1 + done, 2**62)
                    yield self._columns(pa.table(batch), wanted, lines)
                    done += batch.num_rows
            if self._blob.quotes_span_lines(self._skip + done):
                for _ in self._rows():  # raises if a quote is stray
                    pass
        except (pa.ArrowInvalid, UnicodeError):
            for table, numbers in self._tolerant(wanted, done):
                yield self._columns(table, wanted, numbers)

    def _stream(self) -> pa.NativeFile | IO[bytes]:
        return pa.OSFile(str(self._blob.path)) if self._blob.path else self._blob.open()

    def _arrow_options(self, wanted: Wanted, typed: bool) -> dict[str, object]:
        types = {str(i): self._type(i, kind, typed) for i, kind in wanted.items()}
        return {
            "read_options": pyarrow.csv.ReadOptions(
                skip_rows=self._skip,
                column_names=[str(i) for i in range(len(self.names))],
                encoding=self._encoding or "utf-8",
                block_size=_CHUNK_BYTES,
            ),
            # Empty lines stay, so that a row's index gives its line number.
            "parse_options": pyarrow.csv.ParseOptions(
                delimiter=self._separator, ignore_empty_lines=False
            ),
            "convert_options": pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=["", "NA"]
            ),
        }

    def _type(self, index: int, kind: Kind, clean: bool) -> pa.DataType:
        """The type that the column has if the file is `clean`, or else one that takes any cell."""
        if kind == "other" and clean and self._decimal == ".":
            cells = self.sample(index)
            if cells and all(map(_PLAIN_NUMBER.fullmatch, cells)):
                return pa.float64()
        if kind in ("label", "other"):
            return pa.dictionary(pa.int32(), pa.binary())
        if not clean:
            return pa.string()
        if kind == "text":
            return pa.dictionary(pa.int32(), pa.string())
        if kind == "number":
            return pa.string() if self._decimal == "," else pa.float64()
        first = typical([row[index] for row in self._sample if index < len(row) and row[index]])
        if re.fullmatch(_ISO + r"(Z|[+-]\d\d:?\d\d)", first):
            return pa.timestamp("ns", "UTC")
        return pa.timestamp("ns") if re.fullmatch(_ISO, first) else pa.string()

    def _columns(self, table: pa.Table, wanted: Wanted, lines: Sequence[int]) -> dict[int, Column]:
        def place(row: int) -> str:
            return f"line {lines[row]}"

        return {
            i: Column(table[str(i)], self.names[i], self.source, place, self._decimal)
            for i in wanted
        }

    def _tolerant(self, wanted: Wanted, skip: int) -> Iterator[tuple[pa.Table, list[int]]]:
        """Slowly, what Arrow refuses: legacy encodings, stray separators, and real faults."""
        rows = itertools.islice(self._rows(), skip, None)
        warned = False
        while True:
            block = list(itertools.islice(rows, _SLOW_ROWS))
            arrays = {}
            for i, kind in wanted.items():
                cells = [row[i] for _, row in block]
                if kind in ("label", "other"):
                    arrays[str(i)] = pa.array(
                        map(_bytes_of, cells), pa.binary()
                    ).dictionary_encode()
                    continue
                if re.search("[\udc80-\udcff]", "".join(cells)):
                    cells = [decoded(_bytes_of(cell)) for cell in cells]
                    if not warned:
                        warn(f"{self.source}: {NOT_UTF8}")
                    warned = True
                arrays[str(i)] = pa.array(cells, pa.string())
            yield pa.table(arrays), [line for line, _ in block]
            if len(block) < _SLOW_ROWS:
                return

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        named = max((i for i, name in enumerate(self.names) if name), default=0) + 1
        errors = "strict" if self._encoding else "surrogateescape"
        with io.TextIOWrapper(self._blob.open(), self._encoding or "utf-8", errors, "") as text:
            ends: deque[str] = deque(maxlen=1)  # only a file that was cut ends within a line
            below = (ends.append(s) or s for s in itertools.islice(text, self._skip, None))  # type: ignore[func-returns-value]
            reader = csv.reader(below, delimiter=self._separator, skipinitialspace=True)
            line, self.unreadable = self._skip + 1, 0
            short: dict[int, list[int]] = {}  # the lines of each length, if it is not the header's
            full = False
            try:
                for row in reader:
                    if not "".join(row).strip(" \t\x1a\0") or row[0].startswith("#"):
                        row = []
                    elif any("\n" in c and c.count(self._separator) >= width - 1 for c in row):
                        raise csv.Error("it takes in the lines below")
                    elif any(cell.strip() for cell in row[width:]):
                        row = self._refuse(line, row, named, "has a stray separator or quote")
                    elif len(row) >= named or self._short_rows:
                        full = True
                    elif len(row) < min(short, default=named) and not ends[-1].endswith(_NEWLINES):
                        row = self._refuse(line, row, named, "is cut short")
                    else:
                        short.setdefault(len(row), []).append(line)
                    yield line, row + [""] * (width - len(row))
                    line = self._skip + reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self.source}, line {line}: garbled text or an unclosed quote ({error})"
                ) from None
            except UnicodeError:
                raise self._not_in_encoding() from None
        if not full and short:
            del short[max(short)]  # the header has names that no row uses
        if lines := sorted(itertools.chain(*short.values())):
            warn(
                f"{self.source}: {count(len(lines), 'row')}, from line {lines[0]} on, had too few "
                "fields, so the last ones are taken as empty"
            )

    def _refuse(self, line: int, row: list[str], named: int, cause: str) -> list[str]:
        """An empty row in place of a damaged one, if that is allowed."""
        if not self._skip_unreadable:
            raise InputError(
                f"{self.source}, line {line}: {len(row)} fields where the header has {named}, so "
                f"the line {cause}; {SKIP_ADVICE}"
            )
        self.unreadable += 1
        return []


def _bytes_of(cell: str) -> bytes:
    return cell.encode("utf-8", "surrogateescape")
