"""Maps of ranges, the variogram, and overlap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter

from ..._barriers import Barrier
from ...data import InputError, Plane, span_text
from ...plot import BAND, BLUE, GREY, INK, ORANGE, base_map, beyond_shore, canvas, literal, tidy
from .._density.pictures import outline, panels
from .._words import area_text


def ranges_figure(
    home: pd.DataFrame, ahead: pd.DataFrame, anchors: pd.DataFrame, seen: np.ndarray, plane: Plane
) -> Figure:
    """The home range beside the ranges to come, over an (N, 2) sample of the positions `seen`."""
    picture = panels(11, 6.1, left=1)
    picture.subplots_adjust(bottom=0.2, wspace=0.2)
    # The outermost range to come may be far wider than the rest, and is allowed out of the frame.
    framed = [*home.geometry, *ahead.geometry[ahead.level <= 0.95]]
    corners = shapely.total_bounds(framed).reshape(2, 2)
    is_unsettled = (home.status == "none").all()
    titles = "No settled range" if is_unsettled else "Home range", "Ranges for the time to come"
    for axes, table, title in zip(picture.subplots(1, 2), (home, ahead), titles, strict=True):
        base_map(axes, plane, seen if np.isnan(corners).any() else corners)
        handles = _draw_levels(axes, table, plane.unit)
        if table is home:
            size = np.clip(60 / np.sqrt(len(seen)), 1.5, 6)
            handles += axes.plot(*seen.T, ".", color=INK, ms=size, alpha=0.45, label="fixes")
        _draw_anchors(axes, anchors)
        axes.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(0, -0.08),
            ncols=2,
            fontsize=9,
            frameon=False,
        )
        axes.set_title(title, loc="left")
    return picture


def with_shore(picture: Figure, barrier: Barrier | None) -> Figure:
    if barrier is not None:
        for axes in picture.axes:
            beyond_shore(axes, barrier.water)
    return picture


def spaces_figure(spaces: pd.DataFrame, plane: Plane) -> Figure:
    picture = panels(8, 4.2, left=1)
    axes = picture.subplots()
    base_map(axes, plane, shapely.total_bounds(spaces.geometry.to_numpy()).reshape(2, 2), shape=2.2)
    axes.legend(handles=_draw_levels(axes, spaces, plane.unit), loc="lower right", fontsize=9)
    axes.set_title("Activity spaces", loc="left")
    return picture


def _draw_levels(axes: Axes, table: pd.DataFrame, unit: str) -> list[Artist]:
    shades = colormaps["Blues"](np.linspace(0.65, 0.12, len(table)))
    handles: list[Artist] = []
    for row, shade in reversed(list(zip(table.to_dict("records"), shades, strict=True))):
        axes.add_artist(PathPatch(outline(row["geometry"]), fc=shade, ec=BLUE, lw=0.4))
        label = f"{100 * row['level']:g}%: {area_text(row['area'], unit)}"
        handles.insert(0, Patch(fc=shade, ec=BLUE, label=label))
    return handles


def _draw_anchors(axes: Axes, anchors: pd.DataFrame) -> None:
    if len(anchors):
        axes.scatter(
            anchors.x, anchors.y, 30 + 400 * anchors.share, "none", ec=ORANGE, lw=2, zorder=4
        )
    halo, named = [withStroke(linewidth=3, foreground="white")], np.empty((0, 2))
    for number, anchor in enumerate(anchors[:10].itertuples(), 1):
        text, place = f"{anchor.looks_like or number}: {anchor.share:.0%}", (anchor.x, anchor.y)
        # A label that would lie on a more used anchor's is left off.
        if (np.abs(named - place) > np.ptp(axes.get_xlim()) * np.array([0.18, 0.04])).any(1).all():
            named = np.vstack([named, place])
            axes.annotate(
                text, place, (9, 6), textcoords="offset points", path_effects=halo, zorder=5
            )


def variogram_figure(table: pd.DataFrame, movement: Mapping[str, Any], unit: str) -> Figure:
    """All lags, where a resident's curve levels off, and the short ones, which show its speed."""
    picture = panels(10, 3.4, left=1)
    scale, unit = (1e6, "km") if unit == "m" and table.fitted.max() > 1e5 else (1, unit)
    short = (table.lag <= min(2 * movement["tau_position"], table.lag.max() / 8)) | (
        table.index < 6
    )
    titles = f"Variogram and fitted {movement['model']} model", "Short lags"
    for axes, rows, title in zip(
        picture.subplots(1, 2), (table, table[short]), titles, strict=True
    ):
        seconds, name = (86_400, "days") if rows.lag.max() > 4 * 86_400 else (3600, "hours")
        lag = rows.lag / seconds
        axes.fill_between(lag, rows.lower / scale, rows.upper / scale, color=BAND, lw=0)
        axes.plot(lag, rows.fitted / scale, color=BLUE, label="the fit, and its 95% limits")
        axes.plot(lag, rows.semivariance / scale, ".-", color=INK, lw=0.6, ms=4, label="fixes")
        tidy(axes).set(xlabel=f"time between fixes ({name})", ylabel=f"semivariance ({unit}²)")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.locator_params(nbins=4)
        axes.set_title(title, loc="left")
    crossing = f"crossing time {span_text(movement['tau_position'], in_full=True)}"
    axes.legend(title=crossing, frameon=False, fontsize=9)
    return picture


def parts_figure(parts: pd.DataFrame, plane: Plane, level: float = 0.95) -> Figure:
    """Each part's home range at one level: its outline, and its area with an interval."""
    if not len(parts):
        raise InputError("there are no parts to draw; see `by`")
    rows = parts[parts.level == level]
    picture = canvas(12, max(5.5, 1 + 0.2 * len(rows)))
    chart, areas = picture.subplots(1, 2)
    base_map(chart, plane, shapely.total_bounds(rows.geometry.to_numpy()).reshape(2, 2))
    few = len(rows) <= 10
    colours = colormaps["tab10" if few else "viridis"](
        np.arange(len(rows)) if few else np.linspace(0, 0.9, len(rows))
    )
    for shape, colour in zip(rows.geometry, colours, strict=True):
        chart.add_artist(PathPatch(outline(shape), fc="none", ec=colour, lw=1.3))
    chart.set_title(f"{level:.0%} home range of each part", loc="left")
    scale, unit = (1e6, "km") if plane.unit == "m" and rows["area"].max() > 1e5 else (1, plane.unit)
    places, faces = (
        np.arange(len(rows)),
        np.where((rows.status == "good").to_numpy()[:, None], colours, 1),
    )
    tidy(areas).hlines(places, rows.lower / scale, rows.upper / scale, colours.tolist())
    areas.scatter(rows["area"] / scale, places, c=faces, ec=colours, zorder=3)
    areas.set_yticks(places, list(map(literal, rows.part)))
    areas.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"area ({unit}²)")
    if rows.upper.max() > 4 * rows["area"].max():
        areas.set_xscale("log")
        areas.xaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=12))
        areas.xaxis.set_minor_formatter(NullFormatter())
    else:
        areas.set_xlim(left=0)
        areas.locator_params("x", nbins=4)
    areas.xaxis.set_major_formatter("{x:,.10g}")
    areas.set_title("Areas, with 95% intervals", loc="left")
    _explain_hollow(picture, rows.status)
    return picture


def _explain_hollow(picture: Figure, statuses: pd.Series) -> None:
    meanings = {"poor": "a poor estimate", "none": "no settled range"}
    if label := " or ".join(text for status, text in meanings.items() if status in set(statuses)):
        hollow = Line2D([], [], ls="", marker="o", mfc="white", mec=GREY, label=label)
        picture.legend(handles=[hollow], frameon=False, loc="outside lower right")


def overlap_figure(pairs: pd.DataFrame, most: int = 30) -> Figure:
    """The pairs that overlap most, each with its interval."""
    pairs = pairs.nlargest(most, "overlap")[::-1]
    picture = canvas(8, 1.3 + 0.28 * len(pairs))
    axes, rows = tidy(picture.subplots()), np.arange(len(pairs))
    axes.hlines(rows, pairs.lower, pairs.upper, color=BLUE)
    faces = np.where(pairs.status == "good", BLUE, "white").tolist()
    axes.scatter(pairs.overlap, rows, c=faces, ec=BLUE, clip_on=False, zorder=3)
    _explain_hollow(picture, pairs.status)
    axes.set_yticks(rows, list(map(literal, pairs["first"] + " and " + pairs["second"])))
    axes.set(xlim=(0, 1), ylim=(-0.6, len(pairs) - 0.4), xlabel="Bhattacharyya coefficient")
    axes.set_title("Overlap of ranges, with 95% intervals", loc="left")
    return picture
