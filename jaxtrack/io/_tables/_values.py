"""Numbers, angles and labels from a column, however they are spelled."""

import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...data import InputError
from ._sheet import Column

MISSING = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "-", "--", ".", "?")
NOT_UTF8 = "not UTF-8, so read as Windows-1252; see --encoding"
_SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_ANGLE = re.compile(
    r"(?i)([NSEW])?\s*([-+−])?(\d+(?:[.,]\d+)?)\s*[°º˚d: ]?\s*"
    r"""(?:(?<![\d.,])(\d+(?:[.,]\d+)?)\s*['′’: ]?\s*)?(?:(?<![\d.,])(\d+(?:[.,]\d+)?)\s*(?:"|″|”|'')?)?"""
    r"\s*([NSEW])?"
)


def is_numeric(values: pa.ChunkedArray) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(kind(values.type) for kind in kinds)


def trimmed(values: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(pc.fill_null(values.cast(pa.string()), ""), _SPACES)


def blanked(values: pa.ChunkedArray, missing: Collection[str] = ()) -> pa.ChunkedArray:
    """Trimmed text, null where it says that the value is missing."""
    text = trimmed(values)
    markers = pa.array([*MISSING, *(marker.lower() for marker in missing)])
    return pc.if_else(pc.is_in(pc.utf8_lower(text), markers), None, text)


def matches(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.fill_null(pc.match_substring_regex(text, pattern), False).to_numpy()


def numbers(
    column: Column,
    missing: Collection[str] = (),
    other: Callable[[str], float | None] = lambda _: None,
) -> np.ndarray:
    """Floats, NaN where missing. `other` may read the spellings that are no plain number."""
    values = column.values
    if is_numeric(values) or pa.types.is_boolean(values.type):
        result = values.cast(pa.float64(), safe=False).to_numpy()
    else:
        result = _parse(column, blanked(values, missing), other)
    for marker in missing:
        if re.match(_NUMBER, marker):
            result = np.where(result == float(marker), np.nan, result)
    column.refuse(np.isinf(result), "is not a finite number")
    return result


def _parse(
    column: Column, text: pa.ChunkedArray, other: Callable[[str], float | None]
) -> np.ndarray:
    if column.decimal != ",":
        try:
            return text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    plain = pc.replace_substring_regex(
        pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-"), "^'", ""
    )
    mark = _mark(column, plain)
    group = "[ '’\xa0\u202f" + ("." if mark == "," else ",") + "]"
    grouped = matches(plain, rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(mark)}\d*)?$")
    plain = pc.if_else(grouped, pc.replace_substring_regex(plain, group, ""), plain)
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    valid = matches(plain, _NUMBER)
    result = np.array(pc.if_else(valid, plain, None).cast(pa.float64()).to_numpy())
    rows = np.flatnonzero(~valid & text.is_valid().to_numpy())
    words = text.take(rows).combine_chunks().dictionary_encode()
    meanings = np.array([other(word) for word in words.dictionary.to_pylist()], object)
    unknown, codes = np.zeros(len(result), bool), words.indices.to_numpy()
    unknown[rows] = np.equal(meanings, None)[codes]  # type: ignore[call-overload]
    column.refuse(unknown, "is not a number")
    result[rows] = meanings.astype(float)[codes]
    return result


def _mark(column: Column, text: pa.ChunkedArray) -> str:
    """The decimal mark: what the column's own values prove, else what the file's do."""
    thousands = r"^[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+$"
    for mark in ".,":
        ends = matches(text, rf"^[-+]?[\d.,' \xa0]*\{mark}\d+([eE][-+]?\d+)?$")
        if (ends & ~matches(text, thousands.format(mark))).any():
            return mark
    if column.decimal is None:
        cause = "has a comma that could be a decimal mark or separate thousands; set --decimal"
        if (doubtful := matches(text, r"^[-+]?\d+,\d{3}$")).any():
            column.fail(int(np.argmax(doubtful)), cause)
    return column.decimal or "."


def degrees(
    column: Column, hemispheres: str, other: Callable[[str], float | None] = lambda _: None
) -> np.ndarray:
    """Angles, also as 53.9N or 53°55'59"N. `hemispheres` is "NS" or "EW"."""

    def angle(cell: str) -> float | None:
        if not (parts := _ANGLE.fullmatch(cell[:80])):
            return other(cell)
        side = (parts[1] or parts[6] or "").upper()
        whole, minutes, seconds = (float((p or "0").replace(",", ".")) for p in parts.groups()[2:5])
        negative = parts[2] in ("-", "−")
        if side not in hemispheres or max(minutes, seconds) >= 60 or (side and negative):
            return None
        size = whole + minutes / 60 + seconds / 3600
        return -size if negative or side in ("S", "W") else size

    return numbers(column, other=angle)


def labels(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the distinct values, which stay as typed apart from outer spaces.

    Values that differ only in Unicode form are one value.
    """
    values = column.values
    if not pa.types.is_dictionary(values.type):
        values = pc.fill_null(values.cast(pa.string()), "").dictionary_encode()
    if not len(values):
        return np.zeros(0, np.int32), []
    array = values.unify_dictionaries().combine_chunks()
    names = [*trimmed(_decoded(array.dictionary)).to_pylist(), ""]
    codes = pc.fill_null(array.indices.cast(pa.int32()), len(names) - 1).to_numpy()
    # Undo the apostrophe that keeps a spreadsheet from running a value as a formula.
    names = [re.sub(r"^'(?=[-=+@])", "", name) for name in names]
    merged, _ = pd.factorize(np.array([unicodedata.normalize("NFKC", n) for n in names], object))
    distinct = [names[i] for i in np.unique(merged, return_index=True)[1]]
    return (codes if len(distinct) == len(names) else merged[codes]), distinct


def numbers_or_text(column: Column) -> np.ndarray | None:
    """Floats if every value is a number, and else text with None for a blank. None for shapes."""
    kind = column.values.type
    if is_numeric(column.values):
        return column.values.cast(pa.float64(), safe=False).to_numpy()
    if pa.types.is_timestamp(kind):
        return column.values.to_numpy()
    try:
        codes, names = labels(column)
    except pa.ArrowException:
        return None
    distinct = replace(column, values=pa.chunked_array([names], pa.string()))
    if not matches(distinct.values, r"^0\d|^\d{16}").any():  # such digits are a name
        with suppress(InputError):
            return numbers(distinct)[codes]
    return np.array([name or None for name in names], object)[codes]


def is_utf8(values: pa.ChunkedArray) -> bool:
    """False for a label that `labels` has to read as Windows-1252."""
    try:
        for chunk in values.chunks if pa.types.is_dictionary(values.type) else ():
            chunk.dictionary.cast(pa.string())
    except pa.ArrowInvalid:
        return False
    return True


def _decoded(values: pa.Array) -> pa.Array:
    try:
        return values.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array(map(decoded, values.to_pylist()))


def decoded(cell: bytes) -> str:
    """As UTF-8, or else as Windows-1252."""
    try:
        return cell.decode()
    except UnicodeError:
        return cell.decode("cp1252", "replace")


def flags(column: Column) -> np.ndarray:
    """1 for true, 0 for false, NaN where blank."""
    codes, names = labels(column)
    meaning = dict.fromkeys(MISSING, np.nan) | dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0)
    meaning |= dict.fromkeys(("false", "f", "no", "n", "0"), 0.0)
    result = np.array([meaning.get(name.lower(), -1) for name in names], float)[codes]
    column.refuse(result == -1, "is neither true nor false")
    return result
