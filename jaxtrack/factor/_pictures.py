"""A forecast's site, map, loadings and calendar effects; and a backtest's errors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from ..data import Counts, InputError
from ..plot import BAND, BLUE, INK, ORANGE, canvas, literal, tidy
from ._maps import draw_map, scale_of
from ._view import ForecastView, Time

_RECENT_DAYS, _MOST_BARS = 14, 30


def forecast_figure(
    view: ForecastView,
    *,
    site: str | None = None,
    time: Time | None = None,
) -> Figure:
    """By default the busiest `site`, and the busiest `time` of the first day."""
    mean, sites, slots = view.bands[0], view.history.sites, view.history.slots
    if site is None:
        column = int(np.argmax(np.nansum(mean, axis=0)))
    elif str(site) in sites:
        column = sites.index(str(site))
    else:
        raise InputError(f"there is no site {site!r}")
    busiest = int(np.argmax(np.nansum(mean[: len(slots)], axis=1)))
    row = busiest if time is None else view.step_at(time)

    below = ["map", "loadings"] * (len(sites) > 1) + ["effects"] * bool(view.effects)
    if view.loadings.empty and "loadings" in below:
        below.remove("loadings")
    picture = canvas(15, 9 if below else 4.5)
    mosaic: list[Any] = [["site"] * max(len(below), 1), below]
    heights = 1, 1.5
    panels = picture.subplot_mosaic(
        mosaic[: 1 + bool(below)], height_ratios=heights[: 1 + bool(below)]
    )
    _draw_site(panels["site"], view, column)
    if "map" in panels and view.places is not None:
        shown = draw_map(panels["map"], view, row, scale_of(mean[row]))
        picture.colorbar(
            shown, cax=panels["map"].inset_axes((1.03, 0.1, 0.035, 0.8)), label=view.quantity
        )
    elif "map" in panels:
        _draw_bars(panels["map"], view, row)
    if "loadings" in panels:
        _draw_loadings(panels["loadings"], view.loadings)
    if "effects" in panels:
        _draw_effects(panels["effects"], view)
    return picture


def _series(counts: Counts, column: int) -> tuple[np.ndarray, np.ndarray]:
    return (counts.dates()[:, None] + counts.slots).ravel(), counts.values[:, column].ravel()


def _draw_site(axes: Axes, view: ForecastView, column: int) -> None:
    by_hour, (mean, lower, upper) = len(view.history.slots) > 1, view.bands[:, :, column]
    times, counted = _series(view.history.last(_RECENT_DAYS) if by_hour else view.history, column)
    marker = "" if by_hour else "."
    if view.later is not None:
        later, held = _series(view.later, column)
        over = later < view.times[0].to_datetime64()  # this morning's
        times, counted = np.r_[times, later[over]], np.r_[counted, held[over]]
    axes.plot(times, counted, color=INK, lw=0.7, marker=marker, ms=4, label="counts")
    label = f"{100 * view.level:g}% interval"
    if len(mean) > 1:
        axes.fill_between(view.times, lower, upper, color=BAND, lw=0, label=label)
    else:
        axes.vlines(view.times, lower, upper, color=BAND, lw=8, label=label)
    axes.plot(view.times, mean, color=BLUE, lw=1, marker=marker, ms=4, label="forecast")
    if view.later is not None and np.isfinite(held[~over]).any():
        axes.plot(
            later[~over],
            held[~over],
            ".",
            color=ORANGE,
            ms=2.5 if by_hour else 6,
            label="held-out counts",
        )
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    tidy(axes).legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
    axes.margins(x=0.005)
    axes.set_ylabel("count" if by_hour else f"count per {view.history.unit}")
    axes.set_title(f"Site {literal(view.history.sites[column])}", loc="left")


def _draw_bars(axes: Axes, view: ForecastView, row: int) -> None:
    """The busiest sites, where there are no coordinates for a map."""
    order = np.argsort(-np.nan_to_num(view.bands[0, row]))[:_MOST_BARS][::-1]
    (mean, lower, upper), places = view.bands[:, row, order], np.arange(len(order))
    axes.hlines(places, lower, upper, color=BAND, lw=5)
    axes.plot(mean, places, "o", color=BLUE, ms=4)
    tidy(axes).set_yticks(places, [literal(view.history.sites[i]) for i in order], fontsize=7)
    axes.set_xlabel(view.quantity)
    axes.set_title(view.label(row), loc="left")


def _draw_loadings(axes: Axes, loadings: pd.DataFrame) -> None:
    ticks = range(0, len(loadings), len(loadings) // 30 + 1)
    if loadings.shape[1] == 1:
        tidy(axes).barh(range(len(loadings)), loadings.iloc[:, 0], color=BAND)
        axes.set_yticks(ticks, [literal(name) for name in loadings.index[ticks]], fontsize=7)
        axes.invert_yaxis()
        axes.set_title("How strongly each site follows the shared factor", loc="left")
        return
    limit = np.quantile(np.abs(loadings), 0.98)
    shown = axes.imshow(
        loadings, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest"
    )
    axes.figure.colorbar(shown)
    axes.set_yticks(ticks, [literal(name) for name in loadings.index[ticks]], fontsize=7)
    axes.set_xticks(range(loadings.shape[1]), [literal(name) for name in loadings])
    axes.set(xlabel="factor, by the site that it is named after", ylabel="site")
    axes.set_title("Loadings", loc="left")


def _draw_effects(axes: Axes, view: ForecastView) -> None:
    curves = {
        literal(name.replace("_", " ").capitalize()): each.mean(axis=0)
        for name, each in view.effects.items()
    }
    hours = view.history.slots / np.timedelta64(1, "h")
    if len(hours) == 1:
        axes.bar(list(curves), np.ravel(list(curves.values())), color=BLUE)
        axes.tick_params(axis="x", labelrotation=45)
    else:
        for name, curve in curves.items():
            axes.plot(hours, curve, label=name, lw=1.5)
        axes.set_xlabel("hour")
        axes.legend(
            frameon=False, fontsize=8, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.1)
        )
    tidy(axes).set_ylabel("count" if view.in_counts else "change in the transformed count")
    title = "The usual weekdays" if view.in_counts else "Calendar effects"
    axes.set_title(f"{title}, averaged over sites", loc="left")


def backtest_figure(scores: pd.DataFrame) -> Figure:
    """Each `method`'s `srmse` by `origin`."""
    picture = canvas(7, 4)
    axes = tidy(picture.add_subplot(xlabel="last training day", ylabel="SRMSE"))
    for method, rows in scores.groupby("method", sort=False):
        axes.plot(rows.origin, rows.srmse, "o-", label=method)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    picture.legend(frameon=False, loc="outside right upper")
    return picture
