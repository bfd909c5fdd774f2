"""Each response's family: the one asked for, or the one that its values suggest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import InputError
from ..io import Regression
from ._amounts import amount_families
from ._families import FAMILIES, presence_of
from ._options import SelectOptions
from ._outliers import has_outliers

_SIZE_OF = {"count": "exposure", "binomial": "trials"}
_LARGE_COUNT = 100
_LOOKS = {
    "binary": "has only 0s and 1s",
    "binomial": "counts successes out of trials",
    "count": "has only whole numbers, none negative",
    "zero-inflated": "has zeros and positive amounts that are not whole",
    "student": "has more outliers than normal errors give",
    "gaussian": "looks like a measurement that does not pile up at zero",
    "lognormal": "is positive, and its logarithm looks normal",
    "gamma": "is positive, and its spread grows with its mean",
    "delta-lognormal": "has zeros, and amounts whose logarithm looks normal",
    "delta-gamma": "has zeros, and amounts whose spread grows with their mean",
}


@dataclass(frozen=True, eq=False)
class Responses:
    """Attributes:
    y: Missing where there was no exposure or no trial. A two-part response adds its presence.
    sizes: Each response's exposure or trials, and otherwise one.
    size_columns: Where those came from.
    """

    y: pd.DataFrame
    sizes: pd.DataFrame
    families: dict[str, str]
    size_columns: dict[str, str]
    notes: list[str]


def choose(table: Regression, options: SelectOptions, *, amounts: bool = True) -> Responses:
    """Values that a family cannot give are refused, and those that it suits badly get a note.

    Unless `amounts`, no family of positive amounts is suggested.
    """
    offered = {family: options.for_each(size) for family, size in _SIZE_OF.items()}
    asked = {name: one for name, one in options.for_each("family").items() if one != "auto"}
    suggested = _suggestions(table, offered, asked)
    if amounts:
        measured = [n for n, family in suggested.items() if not FAMILIES[family].discrete]
        suggested |= amount_families({name: _numbers(table, name) for name in measured}, suggested)
    families = suggested | asked
    for family, size in _SIZE_OF.items():
        if offered[family] and family not in map(families.get, offered[family]):
            found = ", ".join(f"{name} is {families[name]}" for name in offered[family])
            raise InputError(f"{table.source}: --{size} is for a {family} response, and {found}")

    sizes, columns = pd.DataFrame(1.0, table.y.index, table.y.columns), {}
    for name, family in families.items():
        _check_values(table, name, family, suggested[name])
        if column := offered.get(family, {}).get(name):
            _check_sizes(table, name, family, column)
            sizes[name], columns[name] = table.sizes[column].fillna(0), column
            if family == "binomial" and sizes[name].max() <= 1:
                families[name] = "binary"  # single trials cannot show overdispersion
        elif family == "binomial":
            raise InputError(f"{table.source}: the binomial response {name!r} needs --trials")

    notes = [
        f"{name} {_LOOKS[suggested[name]]}, so --family {suggested[name]} suits it better "
        f"than {family}"
        for name, family in asked.items()
        if _is_contradicted(table.y[name].dropna(), family, suggested[name], name in columns)
    ]
    if chosen := [
        name for name in families if name not in asked and families[name] != "zero-inflated"
    ]:
        listed = ", ".join(f"{families[name]} for {name}" for name in chosen)
        notes.insert(0, f"the family was chosen from the values: {listed}; --family sets another")
    y = table.y.mask(sizes == 0)
    for name in [name for name, family in families.items() if FAMILIES[family].two_part]:
        other = presence_of(name)
        y[other], sizes[other], families[other] = np.sign(y[name]), 1.0, "binary"
    return Responses(y, sizes, families, columns, notes)


def _suggestions(
    table: Regression, offered: dict[str, dict[str, str]], asked: dict[str, str]
) -> dict[str, str]:
    families = {}
    for name in map(str, table.y):
        y, trials = table.y[name].dropna(), offered["binomial"].get(name)
        family = _by_values(y)
        if (y >= 0).all() and _is_whole(y).all() and family != "binary":
            # A few rows past their trials are faults, which are refused later by their row.
            if trials and (y > table.sizes[trials][y.index]).mean() < 0.1:
                family = "binomial"
            elif name in offered["count"]:
                family = "count"
        families[name] = family

    # Rare events may never pass one. They take an exposure or trials that no other response does.
    for family, columns in offered.items():
        taken = {column for name, column in columns.items() if (families | asked)[name] == family}
        for name, column in columns.items():
            if families[name] == "binary" and column not in taken and name not in asked:
                families[name] = family
    # Among amounts with zeros, one that happens to have none is of the same kind.
    if "zero-inflated" in families.values():
        for name, family in families.items():
            if family == "gaussian" and table.y[name].min() > 0:
                families[name] = "zero-inflated"
    return {
        name: "student" if family == "gaussian" and _has_outliers(table, name) else family
        for name, family in families.items()
    }


def _has_outliers(table: Regression, name: str) -> bool:
    x, y = _numbers(table, name)
    return has_outliers(x, table.places[table.y[name].notna()].to_numpy(float), y)


def _numbers(table: Regression, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The covariates that are numbers, and the response, in the rows that have it."""
    seen = table.y[name].notna()
    return table.x[seen].select_dtypes("number").to_numpy(float), table.y[name][seen].to_numpy()


def _by_values(y: pd.Series) -> str:
    if (y < 0).any():
        return "gaussian"
    if y.isin([0, 1]).all():
        return "binary"
    if not _is_whole(y).all():
        return "zero-inflated" if (y == 0).any() else "gaussian"
    # Whole numbers that are all large, or vary less than Poisson counts do, are rounded measurements.
    is_rounded = y.min() >= _LARGE_COUNT or (y.min() > 0 and y.var() < y.mean() / 2)
    return "gaussian" if is_rounded else "count"


def _is_contradicted(y: pd.Series, family: str, suggested: str, has_size: bool) -> bool:
    if family == "count" and _is_whole(y).all():
        return suggested == "binary" and not has_size
    if family == "gaussian" and (suggested == "zero-inflated" or FAMILIES[suggested].two_part):
        return (y == 0).mean() > 0.05
    if FAMILIES[family].is_ratio and not FAMILIES[family].discrete:
        return suggested == "binary"  # the checks of the fit will judge it better
    return family not in (suggested, "binomial") and (family, suggested) != ("student", "gaussian")


def _is_whole(values: pd.Series) -> pd.Series:
    return values.fillna(0) % 1 == 0


def _check_values(table: Regression, name: str, family: str, suggested: str) -> None:
    y = table.y[name]
    if family not in ("gaussian", "student"):
        table.refuse(name, y < 0, "is negative; for such responses set --family gaussian")
    if family in ("lognormal", "gamma"):
        table.refuse(name, y == 0, f"is zero; for such responses set --family delta-{family}")
    if FAMILIES[family].two_part and not ((y == 0).any() and y[y > 0].nunique() > 1):
        raise InputError(
            f"{table.source}: --family {family} needs zeros and two different amounts in {name!r}"
        )
    if family == "binary":
        cause = f"is not 0 or 1; for such responses set --family {suggested}"
        table.refuse(name, y.notna() & ~y.isin([0, 1]), cause)
    if family == "binomial":
        table.refuse(name, ~_is_whole(y), "is not whole; give the number of successes, not a share")


def _check_sizes(table: Regression, name: str, family: str, column: str) -> None:
    y, size = table.y[name], table.sizes[column]
    table.refuse(column, size < 0, "is negative")
    table.refuse(column, size.isna() & y.notna(), f"is missing, and {name!r} is not")
    if family == "count":
        table.refuse(column, (size == 0) & (y > 0), f"is no exposure, yet {name!r} has a count")
    else:
        table.refuse(column, ~_is_whole(size), "is not a whole number of trials")
        table.refuse(name, y > size, f"is more than the trials in {column!r}")
