"""Where the header of delimited text is, and which marks part its fields and decimals."""

import csv
import re
from typing import NamedTuple

from ._names import key
from ._sheet import HEADER_SEARCH, header_score, is_data


class Header(NamedTuple):
    separator: str
    lines: int  # up to the header's end
    names: list[str]


def find_header(
    lines: list[str], separator: str | None, known: frozenset[str]
) -> tuple[Header, list[list[str]]]:
    """The row that has most `known` names under any separator, and the rows below it."""
    header, below = Header(",", 1, [lines[0]]), list[list[str]]()
    best = (-1, False, False, 0)
    text = "".join(lines)
    for candidate in separator or ",;\t| ":
        if candidate not in text:
            continue
        rows, ends = _split(lines, candidate)
        last_width = next((len(row) for row in reversed(rows) if any(row)), 0)
        for i, row in enumerate(rows[:HEADER_SEARCH]):
            # Words in a title also split at spaces, so that separator must fit the last row too.
            if len(row) < 2 or (candidate == " " and not 0 <= last_width - len(row) <= 1):
                continue
            if candidate == " " and all(cell.endswith((",", ";")) for cell in row[-3:-1]):
                continue  # spaces after another separator
            known_names, words = header_score(row, known)
            score = (known_names, candidate != " ", len(row) >= last_width - 1, words)
            if score > best and any(cell.strip() for cell in row):
                best, header, below = score, Header(candidate, ends[i], row), rows[i + 1 :]
    if best[0] < 2 and not separator and (top := _lone_name(lines, known)) is not None:
        name, *below = ([line.strip().strip('"')] for line in lines[top:])
        header = Header(",", top + 1, name)
    return header, below


def given_header(
    lines: list[str], separator: str | None, names: list[str]
) -> tuple[Header, list[list[str]]] | None:
    """These names over the first row of values. None if no separator gives that many fields."""
    for candidate in separator or "\t;|, ":  # a comma may be a decimal mark, or part of a time
        rows, ends = _split(lines, candidate)
        widths = [len(row) for row in rows if is_data(row)] or [len(row) for row in rows if row]
        if not widths or max(widths) < len(names):
            continue
        least = min(len(names), sorted(widths)[len(widths) // 2])
        starts = (
            i
            for i, row in enumerate(rows)
            if len(row) >= least and any(re.match(r"\s*[-+]?\d", cell) for cell in row)
        )
        top = next(starts, len(rows))
        spare = [""] * (max(widths) - len(names))
        return Header(candidate, [0, *ends][top], [*names, *spare]), rows[top:]
    return None


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line at which each ends; none if the quotes make no sense."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        return [], []
    return rows, ends


def _lone_name(lines: list[str], known: frozenset[str]) -> int | None:
    """The line that heads a single column with a known name, which may stand under a title."""
    for i in reversed(range(len(lines))):
        if re.search("[,;\t|]", re.sub('".*"', "", lines[i])):
            break
        if key(lines[i]) in known:
            return i
    return None


def decimal_mark(rows: list[list[str]], separator: str) -> str | None:
    """The mark, if some number shows it by not having the three digits of a thousands group."""
    cells = "\n".join(cell.strip() for row in rows for cell in row)
    forms = [
        r"0{0}\d+",
        r"\d+([^\d\n{0}]\d{{3}})+{0}\d+",
        r"\d{{4,}}{0}\d+",
        r"\d*{0}(\d\d?|\d{{4,}})",
    ]
    pattern = r"(?m)^[-+−]?(" + "|".join(forms) + r")([eE][-+]?\d+)?$"
    marks = [m for m in ".," if m in cells and re.search(pattern.format(re.escape(m)), cells)]
    if len(marks) == 1:
        return marks[0]
    return "." if separator == "," and not marks else None
