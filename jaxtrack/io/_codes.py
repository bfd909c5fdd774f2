"""Numbers that are no measurements: codes for "missing", and a total among its parts."""

from collections.abc import Iterable

import numpy as np

from ..data import count, warn
from ._tables import Column

# Nothing is measured as one of these and is also the least of its kind.
_SURE = (-9999, -9999.9, -9999.99, -99999, -999999, -9999999, -32767, -32768, -(2**31), 1 - 2**31)
# These could be a depth or a count, so they must also lie far from the other values.
_NINES = (-99, -99.9, -99.99, -999, -999.9, -999.99, 999, 999.9, 9999, 9999.9, 99999, 999999)
_LIKELY = (*_NINES, -8888, 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_HUGE = 1e30  # the fill values of netCDF and of 32-bit floats


def missing_codes(
    values: np.ndarray,
    also: Iterable[float] = (),
    *,
    least: float = -np.inf,
    isolated: bool = False,
) -> list[float]:
    """Those of the least and greatest values that stand for "missing", such as -9999.

    A code that could be a real value must lie further from the others than they span, or below
    the `least` that is possible. With `isolated`, that holds for every code.
    """
    likely, found = (*_SURE, *_LIKELY, *also), []

    def among(value: float, codes: Iterable[float]) -> bool:
        return any(np.float32(value) == np.float32(code) for code in codes)

    def is_sure(value: float) -> bool:
        return abs(value) > _HUGE or (among(value, _SURE) and not isolated)

    while values.size:
        ends = {float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))}
        suspects = [end for end in ends if is_sure(end) or among(end, likely)]
        if not suspects:
            break
        rest = values[~np.isin(values, suspects) & ~np.isnan(values)]
        low, high = (float(rest.min()), float(rest.max())) if rest.size else (0.0, 0.0)
        codes = [
            c
            for c in suspects
            if is_sure(c) or c < least or 0 < high - low < max(low - c, c - high)
        ]
        if not codes:
            break
        found += codes
        values = values[~np.isin(values, codes)]
    return sorted(found)


def without_codes(values: np.ndarray, column: Column, *, isolated: bool = False) -> np.ndarray:
    """A column's numbers with NaN for its codes, which a warning names."""
    if not (codes := missing_codes(values, isolated=isolated)):
        return values
    coded = np.isin(values, codes)
    warn(
        f"{column.source}: {column.name!r} is {spelled(codes)} in {count(int(coded.sum()), 'row')}, "
        f"from {column.place(int(np.argmax(coded)))} on, which is taken as missing; see --keep-codes"
    )
    return np.where(coded, np.nan, values)


def spelled(codes: Iterable[float]) -> str:
    return " or ".join(f"{code:.{7 if code % 1 or abs(code) > _HUGE else 10}g}" for code in codes)


def total_among(values: np.ndarray) -> int | None:
    """The one of (N, k) columns that is the sum of all the others, in nearly every row."""
    if values.shape[1] < 3:
        return None
    sums = np.nansum(values, axis=0)
    column = int(np.argmin(np.abs(2 * sums - sums.sum())))
    total, whole = values[:, column], np.nansum(values, axis=1)
    # A row with one part, or none, could not show which column is the sum.
    telling = np.isfinite(total) & (np.count_nonzero(np.nan_to_num(values), axis=1) > 2)
    agrees = np.isclose(2 * total[telling], whole[telling], rtol=1e-4, atol=0)
    return column if len(agrees) >= 5 and agrees.mean() >= 0.95 else None
