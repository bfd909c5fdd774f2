"""Rows that cannot be read: an error that names the first, or else dropped and counted."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ...data import InputError, collecting, count, warn
from ._sheet import BadRows, Column

Parsed = TypeVar("Parsed")
SKIP_ADVICE = "--skip-unreadable drops and counts such rows"


def sparing(
    columns: Mapping[int, Column], parse: Callable[[Mapping[int, Column]], Parsed], *, skip: bool
) -> tuple[Parsed, Mapping[int, Column], int]:
    """What `parse` makes of the columns, the columns that it took, and how many rows were dropped.

    A fault in half of the rows is the file's, or an option's, so those are never dropped.
    """
    rows, dropped, first = len(next(iter(columns.values()))), 0, ""
    while True:
        try:
            with collecting() as notes:
                parsed = parse(columns)
            break
        except BadRows as fault:
            bad = int(fault.rows.sum())
            if 2 * (dropped + bad) >= rows or len(fault.rows) != rows - dropped:
                raise InputError(str(fault)) from None
            if not skip:
                more = f", like {count(bad - 1, 'other')}" if bad > 1 else ""
                raise InputError(f"{fault}{more}; {SKIP_ADVICE}") from None
            first, dropped, kept = first or str(fault), dropped + bad, np.flatnonzero(~fault.rows)
            columns = {index: column.take(kept) for index, column in columns.items()}
    if dropped:
        warn(f"{first}; dropped {count(dropped, 'row')} that cannot be read")
    for note in notes:
        warn(note)
    return parsed, columns, dropped
