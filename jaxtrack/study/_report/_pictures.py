"""A study's figures."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ...plot import BLUE, GREY, INK, ORANGE, base_map, canvas, literal, tidy
from ._view import NAMES, View, rounded

_WIDTH, _MOST_NAMED, _POINTS = 7.0, 30, 100_000  # the first in inches, as across a journal's page

_POOLS = {"away": "use on trips", "corridor": "corridor"}


class Picture(NamedTuple):
    draw: Callable[..., Figure]
    caption: str


def _short(name: object) -> str:
    return literal(text if len(text := str(name)) <= 28 else text[:27] + "…")


def _legend(view: View, figure: Figure, more: Sequence[Line2D] = ()) -> None:
    named = {group: view.colour_of(group) for group in view.groups} or view.colours
    lines = [Line2D([], [], color=c, label=" " + _short(n)) for n, c in sorted(named.items())] * (
        len(named) <= 10
    )
    if handles := [*lines, *more]:
        columns = int(np.clip(88 // (max(len(str(h.get_label())) for h in handles) + 9), 1, 5))
        figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )


def _map(view: View, *, width: float = _WIDTH) -> Figure:
    paths = [view.path(m, max(_POINTS // len(view.members), 100))[1] for m in view.members]
    outlines = {id: view.rings(region) for id, region in view.outlines.items()}
    everything = np.vstack([*paths, *(ring for rings in outlines.values() for ring in rings)])
    extent = np.ptp(everything, axis=0) + 1e-9
    shape = float(np.clip(extent[0] / extent[1], 0.9, 1.8))
    figure, more = canvas(width, 0.9 * width / shape + 0.8), []
    base_map(axes := figure.subplots(), view.plane, everything, shape=shape)
    pools = [r for r in view.space.regions if r.pooled]
    for region in pools:
        if edges := [Path(ring, closed=True) for ring in view.rings(region)]:
            axes.add_patch(PathPatch(Path.make_compound_path(*edges), fc=INK, lw=0, alpha=0.12))
    if pools:
        pooled = len({r.id for r in view.space.regions if not r.pooled and r.kind != "home range"})
        kinds = " and ".join(sorted({_POOLS[region.kind] for region in pools}))
        more.append(Line2D([], [], color=INK, lw=7, alpha=0.2, label=f"{kinds} (n = {pooled:,})"))
    colours = [view.colours[m.id] for m in view.members]
    faint = 0.35 if len(outlines) == len(paths) and not pools else 0.8
    axes.add_collection(LineCollection(paths, colors=colours, lw=0.5, alpha=faint, zorder=2))
    for id, rings in outlines.items():
        if view.outlines[id].kind == "home range":
            axes.add_collection(LineCollection(rings, colors=view.colours[id], lw=1.3, zorder=3))
    for name, marker, size in (("stopovers", "o", 5), ("colonies", "*", 11)):
        if len(places := view.places(name)):
            label = "stay" if name == "stopovers" else "colony or nest"
            more += axes.plot(
                *places.T, marker, ms=size, mfc="white", mec=INK, zorder=4, label=label
            )
    _legend(view, figure, more)
    return figure


def _intervals(view: View, axes: Axes, table: pd.DataFrame, quantity: str, *, names: bool) -> None:
    """Each individual, and under them the means."""
    factor, unit = view.unit_of(quantity)
    columns = [quantity, f"{quantity}_lower", f"{quantity}_upper"]
    few, means = len(table) <= _MOST_NAMED, view.tables["population"]
    means = means[(means.quantity == quantity) & ~means.unit.isin(["ratio", "difference"])][:11]
    if not few:
        table = table.sort_values(quantity, ascending=False).dropna(subset=quantity)
    elif view.groups:
        table = table.sort_values("group", kind="stable")
    height = np.arange(len(table)) * (1 if few else 20 / len(table))
    below = height[-1] + 1.5 + np.arange(len(means))
    estimate, lower, upper = factor * table[columns].to_numpy(float).T
    colours = [view.colours[id] for id in table.id]
    axes.hlines(height, lower, upper, colours, lw=1.2 if few else 0.4)
    axes.scatter(estimate, height, 16 if few else 3, colours)
    colours = [INK if name == "all" else view.colour_of(name) for name in means.group]
    axes.hlines(below, factor * means.lower, factor * means.upper, colours, lw=2.5)
    axes.scatter(factor * means.estimate, below, 40, colours, marker="D")
    labels = [
        *map(_short, table.id[: len(table) * few]),
        *(f"mean of {_short(g)}" for g in means.group),
    ]
    axes.set_yticks([*height[: len(table) * few], *below], labels if names else [""] * len(labels))
    reach = np.nanmax([*upper, *(factor * means.upper), *estimate, 1e-300])
    axes.set(xlabel=f"{NAMES[quantity]} ({unit})".replace("time travelling ", "travelling "))
    edge = 1.05 * min(reach, 3 * np.nanmax([*estimate, 1e-300]))
    beyond = np.r_[height, below][np.r_[upper, factor * means.upper] > edge]
    axes.plot(edge + 0 * beyond, beyond, ">", color=GREY, ms=5, clip_on=False, in_layout=False)
    axes.set_xlim(0, edge)
    axes.xaxis.set_major_formatter(lambda value, _: rounded(value))
    axes.set_ylim(np.r_[height, below].max() + 0.7, -0.7)
    axes.xaxis.label.set_fontsize(9)
    axes.locator_params("x", nbins=4)
    tidy(axes)


def _estimates(view: View, quantities: Sequence[str], *, width: float = _WIDTH) -> Figure:
    table = view.tables["individuals"].dropna(subset=list(quantities), how="all").sort_values("id")
    rows = len(table) if len(table) <= _MOST_NAMED else 20
    figure = canvas(width, 1.3 + 0.22 * (rows + min(len(view.groups), 10)))
    for i, axes in enumerate(figure.subplots(1, len(quantities), squeeze=False)[0]):
        _intervals(view, axes, table, quantities[i], names=i == 0)
    return figure


def _dates(axes: Axes, column: pd.Series) -> None:
    from matplotlib import dates

    if column.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    else:
        axes.set_xlabel("time (s)")


def _from_origin(view: View, *, width: float = _WIDTH) -> Figure:
    """Distance from the colony or from the first fix, with the trips or the stays shaded."""
    members = [m for m in view.members if m.trips is not None or m.stays is not None][:8]
    figure, (factor, unit) = canvas(width, 0.5 + 1.25 * len(members)), view.unit_of("distance")
    for member, axes in zip(
        members, figure.subplots(len(members), squeeze=False)[:, 0], strict=True
    ):
        individual = member.individual
        origin = member.colony.position if member.colony else individual.position[0]
        away = np.hypot(*individual.offsets_from(origin, individual.position[individual.is_fix]).T)
        time = pd.Series(individual.stamps(individual.time[individual.is_fix]))
        axes.plot(time, factor * away, color=view.colours[member.id], lw=0.9)
        spans = member.trips if member.trips is not None else member.stays
        assert spans is not None
        for start, end in spans[["start", "end"]].to_numpy()[:300]:
            axes.axvspan(*individual.stamps(np.array([start, end])), color=GREY, alpha=0.2, lw=0)
        whence = "its colony" if member.colony else "its first fix"
        axes.set_title(
            f"{_short(member.id)}: distance from {whence} ({unit}), since {member.days.date.iloc[0]}",
            loc="left",
            fontsize=9,
        )
        axes.set_ylim(bottom=0)
        _dates(tidy(axes), time)
    return figure


def _contacts(view: View, *, width: float = _WIDTH) -> Figure:
    pairs = view.tables["contacts"].nlargest(20, "share_together")
    pairs = pairs[pairs.encounters > 0]
    figure, height = canvas(width, 1.4 + 0.24 * len(pairs)), np.arange(len(pairs))
    axes = tidy(figure.subplots())
    colours = [ORANGE if attracted else BLUE for attracted in pairs.attraction]
    axes.hlines(height, 100 * pairs.share_lower, 100 * pairs.share_upper, colours)
    axes.scatter(100 * pairs.share_together, height, 20, colours, clip_on=False)
    axes.plot(100 * pairs.share_expected, height, "|", color=INK, ms=10, clip_on=False)
    names = [f"{_short(a)}, {_short(b)}" for a, b in zip(pairs["first"], pairs.second, strict=True)]
    axes.set_yticks(height, names)
    axes.set(xlim=(0, None), ylim=(len(pairs) - 0.3, -0.7))
    axes.set_xlabel(f"time within {view.options.contact:g} {view.length} (%)", fontsize=9)
    keys: dict[str, dict[str, Any]] = {
        "attraction": {"marker": "o", "color": ORANGE},
        "no clear attraction": {"marker": "o", "color": BLUE},
        "from shared space alone": {"marker": "|", "color": INK, "ms": 10},
    }
    handles = [Line2D([], [], ls="", label=label, **style) for label, style in keys.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def pictures_of(view: View) -> dict[str, Picture]:
    """Those that apply, by name."""
    known = set(view.tables["population"].quantity)
    each = "Points are individuals and diamonds are means, with 95% intervals. An arrow marks one that runs on."
    pictures = {
        "map": Picture(
            partial(_map, view),
            "All paths, with any 95% home ranges outlined and any pooled 95% and 50% regions shaded.",
        )
    }
    for name, caption, wanted in (
        ("ranges", "The areas of the home ranges.", ["home_range_95", "home_range_50"]),
        (
            "distance",
            "The distance travelled.",
            ["daily_distance", "daily_distance_seen", "trip_max_distance"],
        ),
        ("budget", "The share of time spent travelling.", [n for n in NAMES if "travelling" in n]),
        (
            "places",
            "The share of time at each place.",
            ["share_home", "share_work", "share_elsewhere"],
        ),
    ):
        if quantities := [quantity for quantity in wanted if quantity in known][-3:]:
            pictures[name] = Picture(partial(_estimates, view, quantities), f"{caption} {each}")
    if len(view.tables["trips"]) or len(view.tables["stopovers"]):
        name = "trips" if len(view.tables["trips"]) else "migration"
        caption = (
            "Distance through time for up to eight individuals, with their trips or stays shaded."
        )
        pictures[name] = Picture(partial(_from_origin, view), caption)
    if view.tables["contacts"].encounters.any():
        caption = (
            "The pairs that were together most, beside what their shared space alone would give."
        )
        pictures["contacts"] = Picture(partial(_contacts, view), caption)
    return pictures
