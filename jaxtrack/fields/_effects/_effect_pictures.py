"""Coefficients beside each individual's, relative selection strengths, and the held-out check."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ...data import plain
from ...inference import Z95
from ...plot import BAND, BLUE, GREY, INK, canvas, literal, tidy
from ._estimates import Members
from ._map_pictures import MOST_NAMED, PAGE, colour_of, ratio_ticks

_MOST_PANELS = 12
_PAIR = "#f2b705", "#14143c"  # as for day and night, and unlike the first animals'
_LABELS = {"day": "hour of the day", "season": "day of the year", "light": ""}
_PLAIN = FuncFormatter(lambda value, _: plain(value, 6))


def _page(titles: Sequence[str], height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Axes for as many of the titles as fit."""
    shown = titles[:_MOST_PANELS]
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 6 else 3
    rows = math.ceil(len(shown) / columns)
    picture = canvas(PAGE[0] if columns > 1 else 4.5, min(height * rows + 0.3, PAGE[1]))
    if len(shown) < len(titles):
        picture.suptitle(f"The first {len(shown)} of {len(titles)}", fontsize=9)
    panels = [tidy(picture.add_subplot(rows, columns, i + 1)) for i in range(len(shown))]
    for axes, title in zip(panels, shown, strict=True):
        axes.set_title(literal(title), loc="left", fontsize=10)
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=MaxNLocator(4), major_formatter=_PLAIN)
            axis.label.set_fontsize(8)
    return picture, panels


def _places(axes: Axes, values: pd.Series) -> tuple[np.ndarray, bool]:
    """Where values go along the x axis, and whether they are a few separate ones."""
    is_text = isinstance(values.iloc[0], str)
    if not is_text and len(values) > 2:
        return values.to_numpy(float), False
    labels = [literal(each[:14]) if is_text else plain(each) for each in values]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if len(labels) > 4 else {}
    axes.set_xticks(range(len(labels)), labels, **slanted)
    axes.set_xlim(-0.6, len(labels) - 0.4)
    return np.arange(len(labels), dtype=float), True


def _estimates(axes: Axes, x: np.ndarray, apart: bool, table: pd.DataFrame, **style: Any) -> None:
    if apart:
        axes.vlines(x, table.lower, table.upper, style["color"], zorder=3)
        axes.plot(x, table.estimate, "o", ms=4, zorder=3, **style)
    else:
        axes.fill_between(x, table.lower, table.upper, color=style["color"], alpha=0.15, lw=0)
        axes.plot(x, table.estimate, lw=2, zorder=3, **style)


def _series_colour(number: int, count: int) -> Any:
    return INK if count == 1 else _PAIR[number] if count == 2 else colour_of(number)


def effects_figure(
    effects: pd.DataFrame,
    individuals: pd.DataFrame | None,
    over_time: pd.DataFrame | None,
    ids: Sequence[str],
) -> Figure:
    """Each effect on its own axes, since their units differ; and its course through each cycle."""
    courses = [] if over_time is None else list(over_time.groupby(["term", "cycle"], sort=False))
    means = (
        list(effects.groupby("term", sort=False)) if individuals is not None or not courses else []
    )
    rows = effects.part.nunique() + (0 if individuals is None else individuals.id.nunique())
    titles = [str(term) for term, _ in means] + [str(key[0]) for key, _ in courses]
    picture, panels = _page(titles, 2.7 if courses else min(1.1 + 0.17 * rows, 4.5))
    for axes, (term, own) in zip(panels, means, strict=False):
        members = None if individuals is None else individuals[individuals.term == term]
        _intervals(axes, own, members, ids)
    for axes, (key, own) in zip(panels[len(means) :], courses, strict=False):
        axes.axhline(0, color=GREY, lw=0.8)
        parts = list(own.groupby("part", sort=False))
        for number, (name, table) in enumerate(parts):
            x, apart = _places(axes, table["at"])
            # Times for which there are no data are left as gaps.
            apart = apart or np.ptp(np.diff(x)) > 0
            style = {"color": _series_colour(number, len(parts)), "label": literal(name)}
            _estimates(axes, x + 0.1 * number * apart, apart, table, **style)
        axes.set(xlabel=_LABELS[str(key[1])], ylabel="coefficient, with 95% interval")
        if len(parts) > 1:
            axes.legend(frameon=False, fontsize=8)
    return picture


def _intervals(
    axes: Axes, means: pd.DataFrame, members: pd.DataFrame | None, ids: Sequence[str]
) -> None:
    labels, rows = means.part.tolist(), means
    colours: list[Any] = [INK] * len(means)
    title = "coefficient, with 95% interval"
    if members is not None and len(members := members.dropna(subset="alone")):
        half, title = Z95 * members.se_alone, "95% intervals; each animal fitted alone"
        members = members.assign(
            estimate=members.alone, lower=members.alone - half, upper=members.alone + half
        )
        if len(means) == 1:
            labels = ["population"]
            axes.axvspan(means.lower.iloc[0], means.upper.iloc[0], color=BAND, alpha=0.5, lw=0)
        named = len(members) <= MOST_NAMED
        members = members if named else members.sort_values("estimate", ascending=False)
        colours += (
            list(colour_of(pd.Index(ids).get_indexer(members.id)))
            if named
            else [GREY] * len(members)
        )
        labels, rows = labels + members.id.tolist() * named, pd.concat([means, members])
    places = -np.arange(len(rows)) * 1.0
    places[: len(means)] *= max(len(rows) / MOST_NAMED, 1)
    places[len(means) :] -= len(means) * max(len(rows) / MOST_NAMED - 1, 0)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.hlines(places, rows.lower, rows.upper, colours, lw=1.2)
    axes.scatter(rows.estimate, places, c=colours, s=16, zorder=3)
    axes.set_yticks(places[: len(labels)], [literal(label[:18]) for label in labels])
    axes.set_xlabel(title)
    if np.ptp(axes.get_xlim()) < 0.05:  # its numbers are long
        axes.xaxis.set_major_locator(MaxNLocator(2))
    axes.margins(y=0.1)


def curves_figure(
    curves: Mapping[str, Sequence[tuple[pd.DataFrame, np.ndarray]]],
    members: Mapping[str, Members | None],
    ids: Sequence[str],
) -> Figure:
    """Relative selection strength against each covariate. Thin lines and small dots are individuals."""
    each = [(part, table, rows) for part, own in curves.items() for table, rows in own]
    names = list(dict.fromkeys(table.covariate[0] for _, table, _ in each))
    picture, panels = _page(names)
    for axes, name in zip(panels, names, strict=False):
        own = [curve for curve in each if curve[1].covariate[0] == name]
        axes.axhline(1, color=GREY, lw=0.8)
        for number, (part, table, rows) in enumerate(own):
            x, apart = _places(axes, table.value)
            x = x + 0.2 * (number - (len(own) - 1) / 2) * apart
            label = " ".join([part] * (len(curves) > 1) + [table.light[0]])
            strengths = np.exp(table[["estimate", "lower", "upper"]].clip(-14, 14))
            colour = _series_colour(number, len(own))
            _estimates(
                axes, x, apart, strengths, color=colour, label=literal(label) * (len(own) > 1)
            )
            if (herd := members[part]) is not None and len(own) == 1:
                for owner, deviation in list(zip(herd.owners, herd.deviations, strict=True))[:100]:
                    strength = np.exp(np.clip(table.estimate + rows @ deviation, -14, 14))
                    style: dict[str, Any] = {"color": colour_of(owner), "lw": 0.7, "ms": 4}
                    named = literal(ids[owner][:18]) * (len(herd.owners) <= MOST_NAMED)
                    axes.plot(
                        x + 0.12 * apart, strength, "." if apart else "-", label=named, **style
                    )
        reference = own[0][1].reference[0]
        against = literal(reference) if isinstance(reference, str) else plain(reference)
        axes.set(
            xlabel=literal(name),
            yscale="log",
            ylabel=f"relative selection strength, against {against}",
        )
        low, high = axes.get_ylim()
        low, high = axes.set_ylim(min(low, 0.48), max(high, 2.1))
        axes.yaxis.set(major_formatter=_PLAIN, minor_locator=NullLocator())
        axes.yaxis.set_major_locator(ratio_ticks(low, high))
    found = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels]
    if legend := {label: handle for pairs in found for handle, label in pairs}:
        across = 5 if len(panels) > 1 else 3
        picture.legend(
            legend.values(),
            legend,
            loc="outside lower center",
            ncols=across,
            frameon=False,
            fontsize=8,
        )
    return picture


def check_figure(check: pd.DataFrame) -> Figure:
    """If the model is right, the dots lie in the band."""
    groups = list(check.groupby(["part", "covariate"], sort=False))
    several = check.part.nunique() > 1
    picture, panels = _page([": ".join(map(str, key[1 - several :])) for key, _ in groups])
    for axes, (key, table) in zip(panels, groups, strict=False):
        x, apart = _places(axes, table.value)
        label = "predicted, with 95% band"
        if apart:
            axes.bar(x, table.upper - table.lower, 0.5, table.lower, color=BAND, label=label)
            axes.hlines(table.predicted, x - 0.25, x + 0.25, BLUE, lw=1)
            axes.hlines(table.available, x - 0.35, x + 0.35, GREY, "dashed", label="available")
        else:
            axes.fill_between(x, table.lower, table.upper, color=BAND, lw=0, label=label)
            axes.plot(x, table.predicted, color=BLUE, lw=1)
            axes.plot(x, table.available, "--", color=GREY, label="available")
        axes.plot(x, table.used, "o", color=INK, ms=4, label="used")
        axes.set(xlabel=literal(key[1]), ylabel="share of held-out steps")
        axes.set_ylim(bottom=0)
    handles = panels[0].get_legend_handles_labels()
    picture.legend(*handles, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return picture
