"""Which sites can be modelled, and what is said of the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Counts, InputError, count
from ._options import ModelOptions

_MOST_NAMED, _STALE_DAYS = 20, 14


class Sites(NamedTuple):
    """The sites whose counts vary, never change, or are all missing; and each site's highest."""

    active: np.ndarray
    steady: np.ndarray
    silent: np.ndarray
    highest: np.ndarray


def sort_sites(counts: Counts, options: ModelOptions) -> Sites:
    """Refuses counts with too few days, or too few sites that vary."""
    seen = np.isfinite(counts.values)
    rows, fewest = int(seen.any(axis=(1, 2)).sum()), options.fewest_rows(counts)
    if rows < fewest:
        raise InputError(
            f"too few {counts.unit}s: {rows} have counts up to "
            f"{counts.dates()[-1]}, and at least {fewest} are needed"
        )
    highest = np.max(counts.values, axis=(0, 2), initial=-np.inf, where=seen)
    lowest = np.min(counts.values, axis=(0, 2), initial=np.inf, where=seen)
    active = np.flatnonzero(highest > lowest)
    if len(active) < (2 if options.anchored else 1):
        needed = "2 sites" if options.anchored else "a site"
        raise InputError(f"the model needs {needed} whose counts vary, and there are {len(active)}")
    steady = np.flatnonzero(highest == lowest)
    silent = np.flatnonzero(~seen.any(axis=(0, 2)))
    return Sites(active, steady, silent, highest)


def site_notes(counts: Counts, sites: Sites) -> list[str]:
    recent = np.isfinite(counts.last(max(counts.rows(_STALE_DAYS), 3)).values).any(axis=(0, 2))
    kinds = {
        "no counts to train on, and so no forecast, for": sites.silent,
        "forecast as a constant, since their counts do not vary": sites.steady,
        "no counts for two weeks or more, yet forecast as if still open": sites.active[
            ~recent[sites.active]
        ],
    }
    return [
        f"{text}: {listing(counts.sites, which)}" for text, which in kinds.items() if len(which)
    ]


def listing(names: Sequence[str], which: np.ndarray) -> str:
    named = ", ".join(names[i] for i in which[:_MOST_NAMED])
    return named if len(which) <= _MOST_NAMED else f"{named} and {len(which) - _MOST_NAMED:,} more"


def requested_factors(
    factors: str | int | Sequence[str], names: Sequence[str], active: np.ndarray
) -> int | list[int] | None:
    """The option, checked: a number of factors, the anchors among all sites, or None for auto."""
    if isinstance(factors, str):
        return None
    number = factors if isinstance(factors, int) else len(factors)
    if not 0 < number < len(active):
        raise InputError(
            f"there must be from 1 to {len(active) - 1} factors for "
            f"{count(len(active), 'site')}, not {number}"
        )
    if isinstance(factors, int):
        return factors
    unused = {names[i]: int(i) for i in active}
    anchors = []
    for name in map(str, factors):
        if name not in unused:
            raise InputError(f"the factor {name!r} is no site whose counts vary, or is named twice")
        anchors.append(unused.pop(name))
    return anchors


def never_counted(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(2, N, K) the slots of each kind of day that a site, open for a fortnight, has never counted."""
    seen = np.isfinite(values)
    working = seen.any(axis=2)
    span = len(values) - working.argmax(axis=0) - working[::-1].argmax(axis=0)
    never = np.stack([~seen[kinds == kind].any(axis=0) for kind in (0, 1)])
    return never & (span >= _STALE_DAYS)[:, None]


def blank_note(blank: np.ndarray, names: Sequence[str]) -> list[str]:
    if not blank.any():
        return []
    return [
        "some times of the week have no counts, and so no forecast, at "
        f"{listing(names, np.flatnonzero(blank.any(axis=(0, 2))))}; "
        "if they are zeros, set --absent zero"
    ]
