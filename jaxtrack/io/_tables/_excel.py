"""The one worksheet of an Excel workbook that holds the table."""

import warnings
from typing import TypeAlias

import pyarrow as pa

from ...data import InputError
from .._options import ReadOptions
from ._bytes import Blob
from ._names import key
from ._sheet import HEADER_SEARCH, MemorySheet, Sheet, as_text, header_score, is_data

Rows: TypeAlias = list[tuple[object, ...]]


def excel_sheet(blob: Blob, options: ReadOptions, known: frozenset[str]) -> Sheet:
    pages, all_titles = _pages(blob, options.sheet)
    if options.names:
        pages = {title: _headed(rows, options.names) for title, rows in pages.items()}
        known = frozenset(map(key, options.names)) - {""}
    headers = {title: _header(rows, known) for title, rows in pages.items() if len(rows) > 1}
    most_known = max((known_names for known_names, _ in headers.values()), default=0)
    titles = [
        title for title, (known_names, _) in headers.items() if known_names >= min(most_known, 2)
    ]
    if len(titles) != 1:
        cause = "several sheets hold tables" if titles else "found no sheet with a table"
        raise InputError(f"{blob.name}: {cause}; choose from {all_titles} with --sheet")
    _, top = headers[titles[0]]
    header, *rows = pages[titles[0]][top:]

    def load(index: int) -> pa.Array:
        cells = [row[index] if index < len(row) else None for row in rows]
        kinds = {type(cell) for cell in cells} - {type(None)}
        if float in kinds and kinds <= {int, float}:
            return pa.array(cells, pa.float64())
        return as_text(cells)

    names = [name.strip() for name in as_text(header).to_pylist()]
    first = top + (1 if options.names else 2)
    return MemorySheet(blob.name, "Excel", names, load, lambda row: f"row {first + row}")


def _headed(rows: Rows, names: list[str]) -> Rows:
    """With these names above the first row of values, and nothing above them."""
    top = next((i for i, row in enumerate(rows) if is_data(as_text(row).to_pylist())), 0)
    return [*[()] * top, tuple(names), *rows[top:]]


def _pages(blob: Blob, chosen: str | None) -> tuple[dict[str, Rows], list[str]]:
    """The rows of every worksheet, or of the chosen one; and all their titles."""
    import openpyxl

    try:
        with blob.open() as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            pages = {}
            for page in book.worksheets:
                if chosen in (None, page.title):
                    page.reset_dimensions()  # writers often state them wrongly
                    pages[page.title] = list(page.iter_rows(values_only=True))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{blob.name}: not a readable Excel workbook ({error})") from None
    return pages, book.sheetnames


def _header(rows: Rows, known: frozenset[str]) -> tuple[int, int]:
    """How many known names the likeliest header has, and its row."""
    scores = [header_score(as_text(row).to_pylist(), known) for row in rows[:HEADER_SEARCH]]
    known_names, _ = max(scores)
    return known_names, scores.index(max(scores))
