"""The columns that took no role."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .. import _tables
from .._codes import without_codes
from .._options import ReadOptions
from .._tables import Column


def covariates_of(columns: Iterable[Column], options: ReadOptions) -> dict[str, np.ndarray]:
    """Numbers or text by name, without the empty columns. A repeated name gets a number."""
    found: dict[str, np.ndarray] = {}
    for column in columns:
        values = _tables.numbers_or_text(column) if column.name else None
        if values is None or pd.isna(values).all():
            continue
        if values.dtype.kind == "f" and not options.keep_codes:
            values = without_codes(values, column)
        name, number = column.name, 1
        while name in found:
            number += 1
            name = f"{column.name} {number}"
        found[name] = values
    return found
