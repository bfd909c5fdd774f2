"""What was found, and how, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._version import __version__
from ...data import count, span_text
from .._contacts import SHIFTS
from .._fitting import DRAWS
from .._notes import named
from ._view import NAMES, View, bracket, rounded

_HEADLINES = (
    "home_range_95",
    "daily_distance",
    "daily_distance_seen",
    "share_travelling",
    "trip_max_distance",
)
_PLACES = ("share_home", "share_work", "share_elsewhere")
_PATTERNS = {
    "resident": "keep{s} a range",
    "central place": "make{s} trips from one place",
    "migrant": "travel{s} without a settled range",
    "no range": "show{s} no settled range",
}


def _means(view: View) -> Iterator[str]:
    table = view.tables["population"]
    for quantity in (*_HEADLINES, *_PLACES):
        rows = table[table.quantity == quantity]
        compared = rows.unit.isin(["ratio", "difference"])
        means = [
            (row.group, view.said(quantity, row.estimate, row.lower, row.upper), row.individuals)
            for row in rows[~compared].itertuples()
        ]
        if not means:
            continue
        text = (
            f"The mean {NAMES[quantity]} is {means[0][1]}, from {count(means[0][2], 'individual')}."
        )
        poor = sum(m.individual.range_status == "poor" for m in view.members)
        if quantity == "home_range_95" and poor:
            text += f" The range is a poor estimate for {poor:,} of them."
        if 1 < len(means) <= 5:
            text += (
                " By group it is "
                + "; ".join(f"{name}, {said}" for name, said, _ in means[1:])
                + "."
            )
        for row in rows[compared].dropna(subset="lower")[: 3 * (len(means) <= 5)].itertuples():
            none, factor, unit = (1, 1, "") if row.unit == "ratio" else (0, 100, " points")
            limits = bracket(factor * row.lower, factor * row.upper)
            verdict = (
                "no clear difference" if row.lower <= none <= row.upper else "a clear difference"
            )
            text += f" {row.group} is {rounded(factor * row.estimate)}{unit}{limits}, which is {verdict}."
        yield text


def findings(view: View) -> Iterator[str]:
    """Limits in brackets are 95% intervals."""
    tables, members = view.tables, view.members
    lasted = np.median([np.ptp(m.individual.time) for m in members])
    fixes = sum(m.individual.facts["fixes"] for m in members)
    patterns = pd.Series([m.pattern for m in members]).value_counts()
    kinds = (
        f"{n:,} {_PATTERNS[str(name)].format(s='s' * (n == 1))}" for name, n in patterns.items()
    )
    yield (
        f"There are {count(fixes, 'fix')} of {count(len(members), 'individual')}, tracked for a median "
        f"of {span_text(lasted, in_full=True)}. Of those, {' and '.join(kinds)}."
    )
    yield from _means(view)
    if len(trips := tables["trips"]):
        yield (
            f"There are {count(len(trips), 'trip')}, of which {trips.complete.sum():,} could be seen whole. "
            f"The farthest reached {view.said('distance', trips.max_distance.max())}."
        )
    inclusion = tables["inclusion"]
    for colony, curve in inclusion[inclusion.level == 0.95].groupby("colony", sort=False):
        last = curve.iloc[-1]
        verdict = "represents it well" if last.held >= 0.85 else "is too small to represent it"
        yield (
            f"At {colony}, the 95% region of {count(int(last.individuals), 'individual')} holds "
            f"{last.held:.0%} of another's time away, so the sample {verdict}."
        )
    if len(stays := tables["stopovers"]):
        stopovers = int((stays.kind == "stopover").sum())
        yield (
            f"There are {count(stopovers, 'stopover')}, {count(len(stays) - stopovers, 'residence')} "
            f"and {count(len(tables['legs']), 'leg')} of travel."
        )
    if len(pairs := tables["contacts"]):
        drawn = pairs[pairs.attraction].sort_values("share_together", ascending=False)
        who = named(
            f"{row.first} with {row.second} ({row.share_together:.1%} of the time, against "
            f"{row.share_expected:.1%})"
            for row in drawn.itertuples()
        )
        yield (
            f"Of {count(len(pairs), 'pair')} tracked at the same time, {(pairs.encounters > 0).sum():,} "
            f"had an encounter within {view.options.contact:g} {view.length}. "
            + ("Together more than" if who else "None was together clearly more than")
            + f" shared space explains{': ' * bool(who)}{who}."
        )


_SOURCES = {
    "Johnson": "Johnson, London, Lea and Durban (2008). Continuous-time correlated random walk model for animal telemetry data. Ecology 89, 1208-1215.",  # noqa: E501
    "Fleming and others 2014": "Fleming, Calabrese, Mueller, Olson, Leimgruber and Fagan (2014). From fine-scale foraging to home ranges. The American Naturalist 183, E154-E167.",  # noqa: E501
    "Fleming and Calabrese": "Fleming and Calabrese (2017). A new kernel density estimator for accurate home-range and species-range area estimation. Methods in Ecology and Evolution 8, 571-579.",  # noqa: E501
    "Hartung": "Hartung and Knapp (2001). On tests of the overall treatment effect in meta-analysis with normally distributed responses. Statistics in Medicine 20, 1771-1782.",  # noqa: E501
    "Lascelles": "Lascelles and others (2016). Applying global criteria to tracking data to define important areas for marine conservation. Diversity and Distributions 22, 422-431.",  # noqa: E501
    "Westfall": "Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.",
    "Wu, Chen": "Wu, Chen and Dobra. A statistical framework for analyzing activity pattern from GPS data.",
    "Wessel": "Wessel and Smith (1996). A global, self-consistent, hierarchical, high-resolution shoreline database. Journal of Geophysical Research 101, 8741-8743.",  # noqa: E501
}


def methods(view: View, *, coast: bool) -> tuple[str, list[str]]:
    """A paragraph on the parts that were used, and its references."""
    members, unit, options = view.members, view.length, view.options
    radii = [m.colony.radius for m in members if m.colony] or [0.0]
    widths = [width for name, width in view.space.bandwidths.items() if name != "corridor"] or [0.0]
    parts = {
        "": f"Tracks were analysed with jaxtrack {__version__}. Each path was estimated with a "
        "continuous-time correlated random walk (Johnson and others 2008) that switches between resting "
        f"and travelling regimes, with heavy-tailed errors. Distances were measured along {DRAWS} paths "
        "drawn from its posterior. Daily distances are means over the days of which at least 80% lay in "
        "usual gaps between fixes, and speeds and time budgets are over the time in such gaps.",
        "day and night": "Night is when the sun is more than 6° below the horizon, and twilight the "
        "time between that and sunrise or sunset.",
        "home ranges": "Home ranges are weighted, area-corrected autocorrelated kernel density estimates "
        "(Fleming and Calabrese 2017), from an Ornstein-Uhlenbeck foraging model (Fleming and others "
        "2014) fitted by restricted likelihood. Individuals without a settled range were left out of "
        "their mean.",
        "trips": "A trip ran from the last fix at the colony to the next, where the colony is a disc of "
        f"median radius {np.median(radii):,.0f} {unit}. The use of space on trips is a time-weighted "
        f"kernel density of drawn paths. Its bandwidth, {np.median(widths):,.0f} {unit}, best predicted "
        "trips that were left out. Individuals were weighted equally, and the sample's "
        "representativeness is the share of a further individual's time that the others' region holds "
        "(after Lascelles and others 2016).",
        "stopovers": f"A stay is a period of at least {options.stopover or 'one day'} with little "
        "movement, and is a stopover if it lasted under 30 days and both its ends were seen. The corridor "
        "is the density of the distance travelled on the legs between stays.",
        "contacts": f"Individuals were together when their drawn paths were within {options.contact:g} "
        f"{unit}, judged every {span_text(view.step, in_full=True)}. "
        "The share expected from shared space alone comes from "
        f"{SHIFTS - 1} circular shifts of one track in time, and attraction was tested against the "
        "largest excess of any pair under any shift (Westfall and Young 1993).",
        "home and work": "Home and work are the anchor locations of each person's activity density "
        "(Wu, Chen and Dobra).",
        "population": "Population means come from a normal random-effects model that allows for each "
        "individual's own error, fitted by restricted likelihood, on logarithms for all but shares of "
        "time. Their intervals follow Hartung and Knapp (2001). All intervals are 95%.",
    }
    text = " ".join(sentence for part, sentence in parts.items() if part not in view.left_out)
    text += " Coasts are from GSHHG (Wessel and Smith 1996)." * coast
    return text, sorted(source for key, source in _SOURCES.items() if key in text)
