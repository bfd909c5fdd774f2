"""Dates with times of day, from text."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._options import ReadOptions
from . import _dates, _values

_CLOCK = (
    r"(?i)^(?P<before>|.*?[^\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?[\s\x{202f}\x{a0}]*(?P<half>[ap]\.?m\b\.?)?\s*"
    r"(?P<utc>z\b|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<minutes>\d\d)?)?(?P<after>|[^\d:].*)$"
)
_SECOND, _DAY = 10**9, 86_400 * 10**9


def from_text(
    text: pa.ChunkedArray,
    options: ReadOptions,
    blame: _dates.Blame,
    context: Callable[[], Sequence[str]],
) -> tuple[np.ndarray, np.ndarray]:
    """Nanoseconds on the wall clock, and offsets, for distinct texts."""
    refuse = blame.refuse
    if "%" in (layout := options.date_format or ""):
        return _with_format(text.to_pylist(), layout, blame)
    text = pc.replace_substring_regex(text, r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
    text = pc.replace_substring_regex(text, r"^(\d{8})[T _]?(\d\d)(\d\d)$", r"\1 \2:\3")
    parts = pc.extract_regex(text, _CLOCK)
    clocked = parts.is_valid().to_numpy()

    def field(name: str) -> pa.ChunkedArray:
        return pc.fill_null(pc.struct_field(parts, name), "")

    def whole(digits: pa.ChunkedArray) -> np.ndarray:
        return pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()

    hour, minute, second, east, minutes = (
        whole(field(name)) for name in ("hour", "minute", "second", "east", "minutes")
    )
    morning, afternoon = (_values.matches(field("half"), f"(?i)^{c}") for c in "ap")
    twelve = morning | afternoon
    late = (hour > 24) | ((hour == 24) & (minute + second > 0)) | (twelve & (hour > 12))
    refuse(
        late | (minute > 59) | (second > 60) | (east > 14) | (minutes > 59), "is not a time of day"
    )
    hour = np.where(twelve, hour % 12 + 12 * afternoon, hour)
    fraction = whole(pc.utf8_rpad(pc.utf8_slice_codeunits(field("fraction"), 0, 9), 9, "0"))
    sign = np.where(_values.matches(field("sign"), "-"), -1, 1)
    stated = _values.matches(field("sign"), ".") | _values.matches(field("utc"), ".")

    rest = pc.if_else(
        clocked, pc.binary_join_element_wise(field("before"), field("after"), " "), text
    )
    refuse(~_values.matches(rest, r"\d"), "has no date; name its column with --column date=NAME")
    zoned = _values.matches(field("after"), r"^\s*\b[A-Z]{1,3}T\s*$")
    refuse(zoned, "names its time zone by an ambiguous abbreviation; remove it and set --timezone")
    dates = rest.combine_chunks().dictionary_encode()
    codes = dates.indices.to_numpy()
    days = _dates.days(
        dates.dictionary.to_pylist(),
        options.date_format,
        blame.through(codes),
        context,
    )
    ticks = days[codes] * _DAY + (hour * 3600 + minute * 60 + second) * _SECOND + fraction
    return ticks, np.where(stated, sign * (east * 3600 + minutes * 60), np.nan)


def _with_format(
    texts: list[str], layout: str, blame: _dates.Blame
) -> tuple[np.ndarray, np.ndarray]:
    ticks, offsets = np.empty(len(texts), np.int64), np.full(len(texts), np.nan)
    unread = np.zeros(len(texts), bool)
    for i, text in enumerate(texts):
        try:
            moment = datetime.datetime.strptime(text, layout)
            ticks[i] = pd.Timestamp(moment.replace(tzinfo=None)).value
        except (ValueError, OverflowError, re.error):
            unread[i] = True
            continue
        if (offset := moment.utcoffset()) is not None:
            offsets[i] = offset.total_seconds()
    blame.refuse(unread, f"does not match --date-format {layout}")
    return ticks, offsets
