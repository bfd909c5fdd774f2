"""The periods of a fit."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import InputError, warn


@dataclass(frozen=True, eq=False)
class Periods:
    """The distinct `values` of the column `name`, in order. They are taken to be evenly spaced."""

    name: str
    values: pd.Index

    @classmethod
    def of(cls, column: pd.Series) -> "Periods":
        distinct = list(column.unique())
        if len(distinct) < 2:
            raise InputError(f"the time {column.name!r} is the same in every row")
        order = None if column.dtype.kind in "fM" else _with_numbers
        return cls(str(column.name), pd.Index(sorted(distinct, key=order)))

    @property
    def labels(self) -> pd.Index:
        """As a user would write them."""
        is_whole = self.values.dtype.kind == "f" and not (self.values % 1).any()
        return self.values.astype(int) if is_whole else self.values

    def number(self, column: pd.Series) -> np.ndarray:
        """From 0, with a fraction between two periods, and NaN where there is no time."""
        kind, steps = self.values.dtype.kind, np.arange(len(self.values), dtype=float)
        if kind not in "fM":
            found = column.map(pd.Series(steps, self.values))
            if len(unknown := column[found.isna() & column.notna()]):
                raise InputError(f"the period {unknown.iloc[0]!r} was not in the fit")
            return found.to_numpy(float)
        try:
            given = pd.to_datetime(column) if kind == "M" else column.astype(float)
            at, known = ((v - self.values[0]) / np.ptp(self.values) for v in (given, self.values))
        except (TypeError, ValueError):
            raise InputError(f"{self.name!r} does not hold times like {self.labels[0]}") from None
        if ((at < 0) | (at > 1)).any():
            warn(
                f"{self.name!r} goes beyond the fitted {self.labels[0]} to {self.labels[-1]}; "
                "the nearer of those is used, and no trend is carried on"
            )
        return np.interp(at, known, steps)


def _with_numbers(text: str) -> list[object]:
    """So that wave 10 follows wave 9."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,18})", text))]
