"""Read what a raster's classes are called."""

import numpy as np

from ..data import InputError
from . import _tables
from ._options import ReadOptions
from ._tables import Source, open_sheet

_SPELLINGS = {
    "code": "code value gridcode classcode id",
    "name": "name class classname label category description",
}


def read_legend(source: Source) -> dict[int, str]:
    """From a table with a `code` and a `name`. Codes of one name are one class."""
    with open_sheet(source, ReadOptions(), _SPELLINGS) as sheet:
        roles = sheet.find(_SPELLINGS, {})
        if len(roles) < 2:
            raise InputError(
                f"{sheet.source}: it needs the columns code and name; {sheet.listing()}"
            )
        loaded = sheet.read({roles["code"]: "number", roles["name"]: "text"})
        column = loaded[roles["code"]]
        codes, (places, names) = _tables.numbers(column), _tables.labels(loaded[roles["name"]])
    texts, known = np.array(names)[places], np.isfinite(codes)
    column.refuse(~known & (texts != ""), "is not a code")
    column.refuse(known & (codes != np.round(codes)), "is not a whole number")
    column.refuse(known & (texts == ""), "has no name")
    legend = {int(code): str(text) for code, text in zip(codes[known], texts[known], strict=True)}
    others = [legend.get(code, text) != text for code, text in zip(codes, texts, strict=True)]
    column.refuse(np.array(others), "has two names")
    return legend
