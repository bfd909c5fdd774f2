"""Rows of counts onto a regular clock, and what it means when a time has no row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import DAY, MONTH, Counts, InputError, count, warn
from ._tables import Column

_MOST_CELLS, _MOST_SLOTS = 200_000_000, 288
_WEEK = 7 * DAY
_SLIPS = 1e-3  # of the rows; more times than this that come twice are a fault of the layout


def arrange(
    wall: np.ndarray,
    site: np.ndarray,
    values: np.ndarray,
    blanks: tuple[np.ndarray, np.ndarray],
    names: tuple[str, ...],
    clock: Column,
) -> tuple[Counts, np.ndarray]:
    """The counts, and (steps, N) whether the file has a row for each.

    `values` has a column for each site, or one column. `blanks` are the times and sites of rows
    that have no count.
    """
    distinct = np.sort(pd.unique(wall))
    step, first = _step(distinct, clock.source), distinct[0].astype("datetime64[D]")
    if step == MONTH * DAY:  # whichever of its days names a month, each becomes one such step
        month = first.astype("datetime64[M]")
        first = month.astype("datetime64[D]")
        wall, blank = (
            first + step * (a.astype("datetime64[M]") - month).astype(int)
            for a in (wall, blanks[0])
        )
        wall, blanks = wall.astype(distinct.dtype), (blank, blanks[1])
    slots, period = max(int(DAY // step), 1), max(int(step // DAY), 1)
    slot, rest = np.divmod(wall - first, step)
    phase = np.partition(rest, len(rest) // 2)[len(rest) // 2]
    clock.refuse(rest != phase, f"is off the file's step of {pd.Timedelta(step)}")
    del rest
    length = (int(slot.max()) // slots + 1) * slots
    if length * len(names) > _MOST_CELLS:
        raise InputError(
            f"{clock.source}: {count(len(names), 'site')} from {first} to {distinct[-1]} "
            f"are past the limit of {_MOST_CELLS:,} counts"
        )

    # A wide row is one cell with many values, and a long row one with a single value.
    across = len(names) // values.shape[1]
    cell = slot * across + site
    rows = np.bincount(cell, minlength=length * across)
    grid = np.full((len(rows), values.shape[1]), np.nan)
    grid[cell] = values
    if (twice := np.flatnonzero((rows > 1)[cell])).size:
        settled = _settle_repeats(twice, cell[twice], values[twice], across, slots, first, clock)
        grid[settled.index] = settled.to_numpy()

    listed = rows.reshape(length, across) > 0
    blank = (blanks[0] - first) // step
    inside = (blank >= 0) & (blank < length)
    listed[blank[inside], blanks[1][inside]] = True
    listed[: slot.min()] = listed[slot.max() + 1 :] = True  # the file says nothing of those times
    cube = grid.reshape(-1, slots, len(names)).transpose(0, 2, 1)
    times = phase + step * np.arange(slots)
    counts = Counts(clock.source, np.ascontiguousarray(cube), names, first, times, period=period)
    return counts, np.broadcast_to(listed, (length, len(names)))


def _step(times: np.ndarray, source: str) -> np.timedelta64:
    """The shortest common gap. Days with gaps between them are daily, unless weekly or monthly."""
    gaps, often = np.unique(np.diff(times), return_counts=True)
    if not len(gaps):
        return DAY
    step = gaps[often >= often.max() / 5][0]
    if step >= _WEEK:
        months = times.astype("datetime64[M]")
        if (
            28 * DAY <= step <= 31 * DAY
            and (gaps % _WEEK).any()
            and len(np.unique(months)) == len(times)
        ):
            return MONTH * DAY
        if step % _WEEK or step > 4 * _WEEK:
            raise InputError(
                f"{source}: the times are {pd.Timedelta(step)} apart, which cannot be forecast; "
                "give the counts by the month, the week, the day or more finely"
            )
        return step
    step = min(step, DAY)
    if DAY % step or DAY // step > _MOST_SLOTS:
        raise InputError(
            f"{source}: the times are {pd.Timedelta(step)} apart, "
            f"which must divide a day into at most {_MOST_SLOTS} slots"
        )
    return step


def _settle_repeats(
    rows: np.ndarray,
    cell: np.ndarray,
    values: np.ndarray,
    across: int,
    slots: int,
    first: np.datetime64,
    clock: Column,
) -> pd.DataFrame:
    """One row of counts for each cell that several `rows` fill.

    When the clocks go back, one small hour comes twice, at most once in a season. Any other time
    that has two counts has none, since nothing says which is right.
    """
    groups = pd.DataFrame(values).groupby(cell)
    settled, differ = groups.mean(), groups.max() > groups.min()
    day, slot = np.divmod(settled.index.to_numpy() // across, slots)
    small = (slot < slots / 6) & (slots >= 24) & (groups.size() == 2).to_numpy()
    days = np.unique(day)
    alone = days[(np.diff(days, prepend=-999) > 100) & (np.diff(days, append=2**40) > 100)]
    changes = small & np.isin(day, np.setdiff1d(alone, day[~small]))
    changes &= np.isin(day, day[differ.any(axis=1)])  # or else the rows are copies
    if changes.any():
        dates = ", ".join(map(str, first + DAY * np.unique(day[changes])))
        warn(f"{clock.source}: averaged the hour that comes twice on {dates}")
    clashes = differ.any(axis=1).to_numpy() & ~changes
    later = pd.Series(cell).duplicated().to_numpy()
    clashing = rows[later & np.isin(cell, settled.index[clashes])]
    if len(clashing) > _SLIPS * len(clock):
        cause = "appears twice for one site; if a column tells sites apart, set --column site=NAME"
        clock.fail(clashing[0], cause)
    if len(clashing):
        warn(
            f"{clock.source}: a time appears twice with other counts in {count(len(clashing), 'row')}, "
            f"from {clock.place(clashing[0])} on, so those counts are taken as missing"
        )
    if copies := int(np.sum(~clashes & ~changes)):
        warn(f"{clock.source}: used once {count(copies, 'row')} that another repeats")
    return settled.mask(differ & ~changes[:, None])


def with_absent(counts: Counts, listed: np.ndarray, absent: str | None) -> Counts:
    """Times with no row become zero, or stay missing. Unless told which, it warns of likely zeros."""
    if absent == "missing" or listed.all():
        return counts
    real = np.zeros(len(listed), bool)  # not the hour that is skipped when the clocks go forward
    real[counts.times(counts.dates())[1]] = True
    gaps = (~listed & real[:, None]).reshape(len(counts.values), -1, len(counts.sites))
    gaps = gaps.transpose(0, 2, 1) & np.array([bool(name) for name in counts.sites])[:, None]
    if absent == "zero":
        return replace(counts, values=np.where(gaps, 0, counts.values))
    # A file that leaves out its zeros has none, although it has plenty of ones.
    lacking, ones = int(gaps.sum()), int(np.sum(counts.values == 1))
    if min(lacking, ones) >= 5 and not (counts.values == 0).any():
        warn(
            f"{counts.source}: {count(lacking, 'count')} have no row and no count is zero, so the "
            "zeros seem to be left out. They were taken as missing, which makes quiet times look "
            "busy; set --absent zero, or --absent missing to confirm it"
        )
    return counts
