"""Expected cases, by indirect standardisation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import count, warn
from ..io import Regression
from ._options import SelectOptions, names


def standardised(table: Regression, options: SelectOptions) -> tuple[Regression, SelectOptions]:
    """One row for each place and period, with its cases and its expected cases.

    A row is expected to have its population times its stratum's rate in the whole table. Each new
    row keeps the number of its first old one.
    """
    stratum = table.labels.groupby(names(options.strata)).ngroup()
    keys = [table.places[name] for name in table.places]
    keys += [table.labels[options.time]] if options.time else []
    group = table.places.groupby(keys, sort=False).ngroup()
    for name, values in table.x.items():
        cause = "differs between the strata of one place; leave it out, or fit without --strata"
        table.refuse(str(name), values != values.groupby(group).transform("first"), cause)

    cells = len(np.unique(np.c_[group, stratum], axis=0))
    if absent := group.nunique() * stratum.nunique() - cells:
        rows = stratum == stratum.value_counts().idxmin()
        rarest = ", ".join(map(repr, table.labels[names(options.strata)][rows].iloc[0]))
        warn(
            f"{table.source}: {count(absent, 'combination')} of a place and a stratum are absent, and "
            f"the rarest stratum, {rarest}, has {count(int(rows.sum()), 'row')}; if that is no misspelling "
            "and those had people but no cases, add them with a count of 0, or their risks will be too high"
        )

    cases, expected, exposure = {}, {}, options.for_each("exposure")
    for name, column in exposure.items():
        y, people = table.y[name], table.sizes[column].where(table.y[name].notna())
        table.refuse(name, y < 0, "is negative")
        table.refuse(column, people < 0, "is negative")
        table.refuse(column, people.isna() & y.notna(), f"is missing, and {name!r} is not")
        table.refuse(column, (people == 0) & (y > 0), f"is no exposure, yet {name!r} has a count")
        for by in names(options.strata):
            _refuse_totals(table, by, table.sizes[column])
        if blank := int(y.isna().sum()):
            warn(
                f"{table.source}: {name!r} is missing in {count(blank, 'row')}, whose people are left "
                "out too; if small counts were suppressed, that biases the risks of small areas"
            )
        rate = y.groupby(stratum).transform("sum") / people.groupby(stratum).transform("sum")
        label = "expected" if len(exposure) == 1 else f"expected_{name}"
        cases[name] = y.groupby(group).sum(min_count=1)
        expected[label] = (people * rate).groupby(group).sum()
    first = table.take(np.flatnonzero(~group.duplicated()))
    added = replace(
        first,
        y=pd.DataFrame(cases)[list(table.y)].set_axis(first.y.index),
        sizes=pd.DataFrame(expected).set_axis(first.y.index),
        labels=first.labels.drop(columns=names(options.strata)),
    )
    exposure = dict(zip(cases, expected, strict=True))
    return added, replace(options, exposure=exposure, strata=(), family="count")


def _refuse_totals(table: Regression, by: str, people: pd.Series) -> None:
    """Official tables list both sexes, or all ages, beside the parts."""
    sums = people.groupby(table.labels[by]).sum()
    if len(sums) > 2 and np.isclose(2 * sums.max(), sums.sum(), rtol=1e-3):
        cause = "holds the people of all the other strata, who would count twice; remove its rows"
        table.refuse(by, table.labels[by] == sums.idxmax(), cause)
