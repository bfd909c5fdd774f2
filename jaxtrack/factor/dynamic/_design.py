"""The calendar as columns of a regression: weekdays, seasons, holidays and the days around them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import DAY, Counts
from .._calendar import days_off, weekday_of

YEAR = 365.2425
# The prior sd of each group's effects on the log count. It is a first guess, and is then learnt.
GROUPS = {
    "mean": 10.0,
    "day off": 0.7,
    "weekday": 0.15,
    "trend": 0.03,
    "season": 0.2,
    "season's shape": 0.03,
    "season's detail": 0.01,
    "season of days off": 0.05,
    "all holidays": 0.3,
    "holiday": 0.25,
    "around all holidays": 0.1,
    "around a holiday": 0.06,
    "recurring date": 0.3,
    "effect": 0.7,
    "regressor": 0.3,
    "response": 0.4,
}
SEASON = ("season", "season's shape", "season's detail", "season of days off")
SPECIAL = ("all holidays", "holiday", "around a holiday", "recurring date", "effect")
_HARMONICS = {"season": 2, "season's shape": 8, "season's detail": 26}  # the last of each group
# What a row's noise variance depends on, with the prior mean and sd of each effect on its log.
SPREAD = {
    "day off": (0.0, 1.0),
    "special": (1.0, 0.7),
    "next to special": (0.4, 0.5),
    "cosine": (0.0, 0.5),
    "sine": (0.0, 0.5),
}


class Recurring(NamedTuple):
    """Days that are odd every year: `span` days from a `key` of `date_keys`."""

    key: int
    span: int
    working: bool  # whether only working days count


@dataclass(frozen=True, eq=False)
class Calendar:
    """Attributes:
    holidays, effects: The dates of each, by name.
    weekend: Its weekdays in order, with Monday 0. A holiday starts from the last of them.
    seasonal: Whether the counts are long enough for a yearly season.
    origin: The day from which a trend is counted.
    """

    holidays: Mapping[str, np.ndarray]
    effects: Mapping[str, np.ndarray]
    weekend: tuple[int, ...]
    seasonal: bool
    origin: np.datetime64
    recurring: tuple[Recurring, ...] = ()

    @property
    def holiday_dates(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, "datetime64[D]"), *self.holidays.values()])

    def off(self, days: np.ndarray) -> np.ndarray:
        return days_off(days, self.holiday_dates, self.weekend)


class Design(NamedTuple):
    """For R rows.

    Attributes:
        x: (R, P).
        group: (P,) each column's place in `GROUPS`.
        weekday: (R,) with a holiday as the weekend's last day, or -1 if a row is several days.
        spread: (R, F) the features of `SPREAD`.
        length: (R,) a row's days, as a share of the usual number.
    """

    x: np.ndarray
    group: np.ndarray
    names: tuple[str, ...]
    weekday: np.ndarray
    off: np.ndarray
    holiday: np.ndarray
    spread: np.ndarray
    length: np.ndarray

    def among(self, *groups: str) -> np.ndarray:
        return np.isin(self.group, [list(GROUPS).index(name) for name in groups])

    def rows(self, which: slice) -> "Design":
        by_row = ("x", "weekday", "off", "holiday", "spread", "length")
        return self._replace(**{name: getattr(self, name)[which] for name in by_row})


def design(calendar: Calendar, counts: Counts, start: int, stop: int) -> Design:
    """For these rows, numbered as in `counts`. A row of several days averages their columns."""
    edges = counts.starts(np.arange(start, stop + 1))
    days, sizes = np.arange(edges[0], edges[-1]), np.diff(edges).astype(int)
    daily, off = counts.period == 1, calendar.off(days)
    holiday = np.isin(days, calendar.holiday_dates)
    weekday = np.where(holiday, (calendar.weekend or (6,))[-1], weekday_of(days))
    years = (days - calendar.origin).astype(int) / YEAR
    angle = 2 * np.pi * days.astype(int) / YEAR

    columns: list[tuple[str, str, np.ndarray]] = [("mean", "mean", np.ones(len(days)))]
    if daily or counts.monthly:
        columns.append(("day off", "day off", off))
    if daily:
        columns += [("weekday", f"weekday {day}", weekday == day) for day in range(7)]
    else:
        columns.append(("trend", "trend", years))
    for k in range(1, 1 + calendar.seasonal * min(26, int(YEAR / counts.period / 2))):
        group = next(name for name, last in _HARMONICS.items() if k <= last)
        for name, wave in ((f"cos {k}", np.cos(k * angle)), (f"sin {k}", np.sin(k * angle))):
            columns.append((group, name, wave))
            if daily and group == "season":
                columns.append(("season of days off", f"{name} off", wave * (off - 0.3)))
    dated = _holiday_columns(calendar, days, 0 if counts.monthly else counts.period)
    if calendar.recurring:
        keys = date_keys(days)
        for each in calendar.recurring:
            column = covered(keys, each.key, each.span) & (~off | (not each.working))
            dated.append(("recurring date", describe(each), column))
    dated += [("effect", name, np.isin(days, dates)) for name, dates in calendar.effects.items()]
    columns += [(group, name, column * np.sqrt(counts.period)) for group, name, column in dated]

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.astype(float), np.cumsum(sizes) - sizes) / sizes[:, None]

    own = [column for group, _, column in dated if group in ("holiday", "recurring date", "effect")]
    special = by_row(np.any([holiday, *own], axis=0)[:, None])[:, 0] > 0
    special &= not counts.monthly
    near = ~special & (np.r_[special[1:], False] | np.r_[False, special[:-1]])
    waves = by_row(np.c_[np.cos(angle), np.sin(angle)]) * calendar.seasonal
    no = np.zeros(len(sizes), bool)
    return Design(
        x=by_row(np.column_stack([column for _, _, column in columns])),
        group=np.array([list(GROUPS).index(group) for group, _, _ in columns]),
        names=tuple(name for _, name, _ in columns),
        weekday=weekday if daily else np.full(len(sizes), -1),
        off=off if daily else no,
        holiday=holiday if daily else no,
        spread=np.c_[(off - 0.3) if daily else no, special, near, waves],
        length=sizes / (YEAR / 12 if counts.monthly else counts.period),
    )


def _holiday_columns(
    calendar: Calendar, days: np.ndarray, reach: int
) -> list[tuple[str, str, np.ndarray]]:
    """A holiday acts as a feast, on any weekday, and as a day off work. One in lieu is only that."""
    if not calendar.holidays:
        return []
    dates, step = calendar.holiday_dates, reach * DAY
    holiday, weekday = np.isin(days, dates), ~np.isin(weekday_of(days), calendar.weekend)
    columns = [
        ("all holidays", "holiday", holiday),
        ("all holidays", "off work", holiday & weekday),
    ]
    if reach:
        before, after = (np.isin(days + sign * step, dates) & ~holiday for sign in (1, -1))
        bridge = (before & calendar.off(days - DAY)) | (after & calendar.off(days + DAY))
        near = np.any([np.isin(days + n * DAY, dates) for n in (-2, -1, 1, 2)], axis=0) & ~holiday
        around = {"eve": before, "morrow": after, "bridge": bridge}
        around = {name: column & weekday for name, column in around.items()}
        around["long weekend"] = near & ~weekday
        columns += [("around all holidays", name, column) for name, column in around.items()]
    for name in sorted({feast(name) for name in calendar.holidays}):
        own = calendar.holidays.get(name, dates[:0])
        every = np.concatenate(
            [d for other, d in calendar.holidays.items() if feast(other) == name]
        )
        columns.append(("holiday", name, np.isin(days, own)))
        columns.append(("holiday", f"{name}, off work", np.isin(days, every) & weekday))
        shifts = {"before": [1], "after": [-1], "near": [-3, -2, 2, 3]} if reach else {}
        for label, moves in shifts.items():
            column = np.any([np.isin(days + n * step, own) for n in moves], axis=0) & ~holiday
            columns.append(("around a holiday", f"{label} {name}", column))
    return columns


def feast(name: str) -> str:
    return name.removesuffix(" (observed)")


_DATES, _NTH, _EASTER = 0, 366, 366 + 12 * 5 * 7  # where each kind of key begins
_EASTER_DAYS = range(-3, 3)
KEYS = _EASTER + len(_EASTER_DAYS)


def date_keys(days: np.ndarray) -> np.ndarray:
    """(4, days) the ways to name a day in any year, or -1.

    They are its date, its weekday's number in the month, being the last such, and its distance
    from Easter.
    """
    from dateutil.easter import easter

    index = pd.DatetimeIndex(days)
    month, day, weekday = (np.asarray(a) for a in (index.month - 1, index.day, index.day_of_week))
    date = np.asarray(index.day_of_year - 1 + (~index.is_leap_year & (month > 1)))
    nth = _NTH + 35 * month + weekday
    years, place = np.unique(index.year, return_inverse=True)
    easters = np.array([easter(int(year)) for year in years], "datetime64[D]")[place]
    since = (days - easters).astype(int) - _EASTER_DAYS[0]
    return np.stack(
        [
            date,
            np.where(day <= 28, nth + 7 * ((day - 1) // 7), -1),
            np.where(day + 7 > index.days_in_month, nth + 28, -1),
            np.where((since >= 0) & (since < len(_EASTER_DAYS)), _EASTER + since, -1),
        ]
    )


def covered(keys: np.ndarray, key: int, span: int) -> np.ndarray:
    return (keys[0] - key) % 366 < span if key < _NTH else (keys == key).any(axis=0)


def describe(days: Recurring) -> str:
    key, span, working = days
    if key >= _EASTER:
        return f"Easter {_EASTER_DAYS[key - _EASTER]:+d}"
    if key >= _NTH:
        month, nth, weekday = np.unravel_index(key - _NTH, (12, 5, 7))
        place = ("first", "second", "third", "fourth", "last")[nth]
        name = pd.Timestamp(2024, 1, int(weekday) + 1).day_name()
        return f"{place} {name} of {pd.Timestamp(2024, int(month) + 1, 1).month_name()}"
    ends = pd.Timestamp("2024-01-01") + pd.to_timedelta(sorted({key, key + span - 1}), "D")
    return " to ".join(f"{end.day} {end.month_name()}" for end in ends) + ", if worked" * working


def named_by_date(dates: np.ndarray) -> dict[str, np.ndarray]:
    """Names for a bare list of holidays, such that one which recurs has the same every year."""
    keys = date_keys(dates)
    often = np.where(keys >= 0, np.bincount(keys.ravel() + 1)[keys + 1], 0)
    best = keys[often.argmax(axis=0), np.arange(len(dates))]
    return {describe(Recurring(int(key), 1, False)): dates[best == key] for key in np.unique(best)}
