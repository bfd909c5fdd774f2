"""Kinds of day."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..data import DAY, Counts, InputError

_PAPER_MODELS = ("paper", "paper-1", "paper-2")  # each has one more effect than the last
MODELS = ("dynamic", "adaptive", "seasonal", *_PAPER_MODELS)
WEEKEND = 5, 6
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def weekday_of(dates: np.ndarray) -> np.ndarray:
    """With Monday 0."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def days_off(
    dates: np.ndarray, holidays: np.ndarray, weekend: Sequence[int] = WEEKEND
) -> np.ndarray:
    return np.isin(weekday_of(dates), weekend) | np.isin(dates, holidays)


def weekend_of(days: str | Sequence[str]) -> tuple[int, ...]:
    """From names such as "fri,sat", or "none"."""
    names = [name.strip().lower() for name in (days.split(",") if isinstance(days, str) else days)]
    found = [[i for i, day in enumerate(WEEKDAYS) if day.startswith(str(name))] for name in names]
    if names != ["none"] and (any(len(each) != 1 for each in found) or len(found) > 6):
        raise InputError(f"weekend must name its days, as in fri,sat, or be none; not {days!r}")
    return in_order([each[0] for each in found if each])


def in_order(weekend: Sequence[int]) -> tuple[int, ...]:
    """So that the last is the eve of a working day."""
    return tuple(sorted(set(weekend), key=lambda day: ((day + 1) % 7 not in weekend, day)))


def indicators(
    model: str, dates: np.ndarray, holidays: np.ndarray, extra: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A column for each calendar effect of the model, over these days."""
    off, tomorrow = days_off(dates, holidays), days_off(dates + DAY, holidays)
    columns = {
        "day_off": off,
        "before_day_off": ~off & tomorrow,
        "before_working_day": off & ~tomorrow,
    }
    if model not in _PAPER_MODELS:
        # A holiday is a Sunday plus its own effect, so one that was never seen is still forecast.
        holiday = np.isin(dates, holidays)
        weekday = np.where(holiday, 6, pd.DatetimeIndex(dates).day_of_week)
        columns = {name: weekday == i for i, name in enumerate(WEEKDAYS)}
        columns |= {"holiday": holiday, "before_holiday": ~off & np.isin(dates + DAY, holidays)}
    else:
        columns = dict(list(columns.items())[: _PAPER_MODELS.index(model) + 1])
    return pd.DataFrame(
        columns | {name: np.isin(dates, days) for name, days in extra.items()}, dtype=float
    )


def by_row(
    counts: Counts, ahead: int, holidays: np.ndarray, extra: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """The adaptive model's effects, through the rows ahead. A week has the sum of its days'."""
    days = np.arange((len(counts.values) + ahead) * counts.period)
    daily = indicators("adaptive", counts.first + DAY * days, holidays, extra)
    return daily.groupby(days // counts.period).sum()
