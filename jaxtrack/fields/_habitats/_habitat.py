"""One covariate: a column if it is continuous, or a column for each class but the reference."""

from dataclasses import dataclass

import numpy as np

from ...data import Cells
from ...io import nearest_dates
from ._map import Map, Places


@dataclass(frozen=True, eq=False)
class Habitat:
    """A covariate on the tracks' plane.

    Attributes:
        classes: If it is categorical, their names: the reference, and then one for each column.
        centre: What was taken from its values, to keep their digits in float32.
        dates: If it changes in time. Its map then holds its mean over the fixes, each of these
            dates, and last a blank for the times that it does not cover.
        is_distance: If so it is read between its cells too.
        crs: Of the plane.
        counts: Of the fixes that are `on_map`, on cells with `no_data`, or `off_map`.
    """

    name: str
    classes: list[str]
    map: Map
    cells: Cells
    centre: float
    dates: np.ndarray | None
    is_distance: bool
    crs: str | None
    counts: dict[str, int]
    notes: list[str]

    @property
    def names(self) -> list[str]:
        """Of its columns."""
        return [f"{self.name}[{label}]" for label in self.classes[1:]] or [self.name]

    def date_of(self, time: np.ndarray) -> np.ndarray:
        """(N,) which of its map's dates serves each time."""
        if self.dates is None:
            return np.zeros(len(time), np.int32)
        return (1 + nearest_dates(self.dates, time) % (len(self.dates) + 1)).astype(np.int32)

    def at(self, places: Places, time: np.ndarray | None = None) -> np.ndarray:
        """(K, N) its value, or the number of its class, with NaN for no data.

        With no `time` it is the mean over the fixes' times, or the commonest class.
        """
        date = np.zeros(places.start.shape[1], np.int32) if time is None else self.date_of(time)
        layers = (self.map.values if self.is_distance else self.map.nearest)(places, date)
        if self.classes:
            values = np.r_[1 - layers.sum(axis=0, keepdims=True), layers].argmax(axis=0)
        else:
            values = layers[0] + np.float64(self.centre)
        return np.where(self.map.known(places, date), values, np.nan)

    def columns(self, values: np.ndarray) -> np.ndarray:
        """(N, p) for (N,) results of `at`."""
        if not self.classes:
            return values[:, None]
        return 1.0 * (values[:, None] == np.arange(1, len(self.classes)))

    def labels(self, values: np.ndarray) -> list[str] | list[float]:
        """For results of `at`, as a table shows them."""
        return [self.classes[int(each)] for each in values] if self.classes else values.tolist()
