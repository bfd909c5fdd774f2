"""New counts beside those of a saved fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import Counts, InputError, warn
from ._context import Context
from ._options import ModelOptions
from ._sites import listing
from .dynamic import Fit


def merged(saved: Counts, new: Counts) -> Counts:
    """On the saved clock and sites. Where both have a count, the new one holds."""
    places = {name: i for i, name in enumerate(saved.sites)}
    site = np.array([places.get(name, -1) for name in new.sites])
    if (site < 0).all():
        raise InputError(
            f"{new.source}: it has none of the saved fit's sites, such as {saved.sites[0]!r}"
        )
    if (site < 0).any():
        warn(
            f"{new.source}: left out until the next fit, since the saved one lacks them: "
            f"{listing(new.sites, np.flatnonzero(site < 0))}"
        )
    if saved.timezone and new.timezone and saved.timezone != new.timezone:
        raise InputError(
            f"{new.source}: its clock is {new.timezone}, and the saved fit's {saved.timezone}; set --timezone"
        )

    dates, counted = new.dates(), np.isfinite(new.values[:, site >= 0]).any(axis=1)
    if not counted.any():
        raise InputError(f"{new.source}: it has no counts at the saved fit's sites")
    rows, slots = (
        np.array([saved.row_of(day) for day in dates]),
        pd.Index(saved.slots).get_indexer(pd.Index(new.slots)),
    )
    # A file of one time has no step of its own.
    alike = counted.sum() == 1 or (new.period, len(new.slots)) == (saved.period, len(saved.slots))
    if not alike or (slots < 0).any() or not (saved.monthly or (saved.starts(rows) == dates).all()):
        raise InputError(
            f"{new.source}: its times are not on the steps of the saved fit, whose last began at "
            f"{pd.Timestamp(saved.dates()[-1] + saved.slots[-1])}"
        )
    length = max(len(saved.values), rows[counted.any(axis=1)].max() + 1)
    if rows[counted.any(axis=1)].min() > 2 * len(saved.values):
        raise InputError(
            f"{new.source}: it begins long after the saved fit ends, on {saved.dates()[-1]}; fit again"
        )
    values = np.pad(
        saved.values, ((0, length - len(saved.values)), (0, 0), (0, 0)), constant_values=np.nan
    )
    kept = (rows >= 0) & (rows < length)
    cells, given = np.ix_(rows[kept], site[site >= 0], slots), new.values[kept][:, site >= 0]
    values[cells] = np.where(np.isnan(given), values[cells], given)
    return replace(saved, values=values, source=new.source)


def check_calendar(saved: Fit, history: Counts, context: Context, options: ModelOptions) -> Context:
    """The context with the saved calendar. One that the options give again must be the same."""
    calendar, first, last = (
        saved.learnt.calendar,
        history.first,
        history.dates(history.rows(options.days))[-1],
    )
    if history.dates()[-1] < saved.counts.dates()[-1]:
        raise InputError(f"until is before the end of the saved fit, {saved.counts.dates()[-1]}")

    def differ(one: np.ndarray, other: np.ndarray) -> bool:
        apart = np.setxor1d(one, other)
        return bool(((apart >= first) & (apart <= min(last, saved.calendar_ends))).any())

    changed = {
        "holidays": options.holidays is not None
        and differ(context.holidays, calendar.holiday_dates),
        "weekend days": options.weekend is not None and context.weekend != calendar.weekend,
        "effects": any(
            name not in calendar.effects or differ(dates, calendar.effects[name])
            for name, dates in context.effects.items()
        ),
    }
    for name in (name for name, is_changed in changed.items() if is_changed):
        raise InputError(
            f"the saved fit has other {name}; leave them out, or fit again without --update"
        )
    return context._replace(
        named_holidays=calendar.holidays, effects=calendar.effects, weekend=calendar.weekend
    )
