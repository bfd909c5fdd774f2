"""Read a list of days, with any names that they have."""

import datetime
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data import InputError
from . import _tables
from ._options import ReadOptions
from ._tables import Source, key, open_sheet

DateSource: TypeAlias = Source | Iterable[str | datetime.date | np.datetime64]
_MISTAKEN = {"MAR": "MA"}  # Morocco, which the holidays package takes for the month
_NAMES = "name holidayname holiday event description title"


class Holidays(NamedTuple):
    """The `dates` of each by name, or under "" if it has none; and a country's `weekend`."""

    dates: dict[str, np.ndarray]
    weekend: tuple[int, ...] | None


def read_dates(source: DateSource, options: ReadOptions, years: Iterable[int]) -> np.ndarray:
    """The days of `read_holidays`, in order."""
    named = read_holidays(source, options, years).dates
    return np.unique(np.concatenate([np.zeros(0, "datetime64[D]"), *named.values()]))


def read_holidays(
    source: DateSource, options: ReadOptions, years: Iterable[int], now: int | None = None
) -> Holidays:
    """From a file, a list, or a country code such as JP or AU-VIC, whose weekend is that of `now`."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        source = pd.DataFrame({"date": [str(day) for day in source]})
    elif (
        isinstance(source, str | os.PathLike)
        and not Path(source).exists()
        and re.fullmatch(r"[A-Za-z]{2,3}([-_]\w+)?", str(source))
    ):
        return _of_country(str(source), list(years), now)
    days, names = _listed(source, options)
    return Holidays(_by_name(zip(days, names, strict=True)), None)


def _by_name(pairs: Iterable[tuple[object, str]]) -> dict[str, np.ndarray]:
    named: dict[str, list[object]] = {}
    for day, name in pairs:
        named.setdefault(name, []).append(day)
    return {name: np.unique(np.array(named[name], "datetime64[D]")) for name in sorted(named)}


def _of_country(code: str, years: list[int], now: int | None) -> Holidays:
    import holidays

    country, _, region = code.upper().replace("_", "-").partition("-")
    country = _MISTAKEN.get(country, country)
    try:
        if country not in holidays.list_supported_countries():
            raise NotImplementedError
        known, current = (
            holidays.country_holidays(country, region or None, span, language="en_US")
            for span in (years, now)
        )
    except NotImplementedError:
        raise InputError(
            f"{code}: this is no file, and no country code such as JP or AU-VIC"
        ) from None
    names = (
        (day, re.sub(r" \(estimated\)|, estimated", "", name))
        for day in known
        for name in known.get_list(day)
    )
    return Holidays(_by_name(names), tuple(sorted(current.weekend)))


def _listed(source: Source, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    with open_sheet(source, options, {"date": "date day ds holiday holidays time"}) as sheet:
        index = sheet.find({"date": "date ds day time holiday holidays"}, {}).get("date", 0)
        named = [
            i
            for word in _NAMES.split()
            for i, name in enumerate(sheet.names)
            if i != index and key(name) == word
        ][:1]
        loaded = sheet.read({index: "time", **dict.fromkeys(named, "text")})
        column = loaded[index]
    names = [""] * len(column)
    for i in named:
        codes, labels = _tables.labels(loaded[i])
        names = [labels[code] for code in codes]
    if re.search(r"\d{4}|\d[-/.]\d", column.name):  # no header, so the name is the first date
        place, names = column.place, ["", *names]
        values = pa.chunked_array([[column.name], *column.values.cast(pa.string()).chunks])
        column = replace(
            column, values=values, name="date", place=lambda i: place(i - 1) if i else "line 1"
        )
    wall = (
        _tables.stamps(column, None, options).wall if len(column) else np.zeros(0, "datetime64[D]")
    )
    if wall.dtype.kind != "M":
        column.fail(0, "is not a date")
    known = ~np.isnat(wall)
    return wall[known].astype("datetime64[D]"), list(compress(names, known))
