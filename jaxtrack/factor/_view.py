"""What the pictures and maps of a forecast show."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..data import Counts, InputError
from ..io import SHAPE_SUFFIXES, Places

MAP_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".gif", *SHAPE_SUFFIXES)
Time: TypeAlias = str | datetime.date | np.datetime64


class ForecastView(NamedTuple):
    """Attributes:
    history: The training days.
    later: The counts from the first day that is forecast, if the table has any.
    times: (T,) the times ahead, on the wall clock.
    bands: (3, T, N) the mean, and the interval's lower and upper ends.
    loadings: By site and factor.
    effects: By name, each modelled site's curve through the day.
    in_counts: Whether those are counts, or else changes in the transformed count.
    """

    history: Counts
    later: Counts | None
    times: pd.DatetimeIndex
    bands: np.ndarray
    level: float
    loadings: pd.DataFrame
    effects: Mapping[str, np.ndarray]
    in_counts: bool
    places: Places | None

    @property
    def unsensed(self) -> np.ndarray:
        """(N,) the sites that are forecast with no counts of their own."""
        return np.isnan(self.history.values).all(axis=(0, 2)) & np.isfinite(self.bands[0]).any(
            axis=0
        )

    @property
    def quantity(self) -> str:
        minutes = 1440 / len(self.history.slots)
        steps = {1440.0: self.history.unit, 60.0: "hour"}
        longer = f"{minutes / 60:g} hours" if minutes > 60 else f"{minutes:g} minutes"
        return f"expected count per {steps.get(minutes, longer)}"

    def step_at(self, time: Time) -> int:
        try:
            return int(np.argmin(np.abs(self.times - pd.Timestamp(time).tz_localize(None))))
        except ValueError:
            raise InputError(f"{time!r} is not a time such as 2024-05-31 08:00") from None

    def label(self, step: int) -> str:
        time = self.times[step]
        if self.history.period > 1:
            return f"{time:%B %Y}" if self.history.monthly else f"Week of {time:%Y-%m-%d}"
        return f"{time:%a %Y-%m-%d}" + f" {time:%H:%M}" * (len(self.history.slots) > 1)
