"""The maps of a fit, on one page: the tracks on each habitat, the suitability and the use."""

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator

from ...data import Plane, plain
from ...plot import INK, base_map, canvas, literal
from .._habitats import Habitat, Places
from ._part import Panel

if TYPE_CHECKING:
    import xarray as xr

PAGE = 7.2, 9.6  # inches within the margins of A4 or of letter paper
MOST_NAMED = 20  # animals in a legend
_PIXELS = 500
_GREYS = ListedColormap(colormaps["Greys"](np.linspace(0.02, 0.55, 64)))
_COLOURS = np.r_[colormaps["tab10"]([0, 1, 2, 3, 4, 9, 6, 8, 5]), colormaps["Dark2"](range(7))]
_COLOURS = np.r_[_COLOURS, colormaps["tab20b"]([0, 4, 12, 16])]
_PLAIN = FuncFormatter(lambda value, _: plain(value, 6))


def colour_of(owner: Any) -> Any:
    """An animal has one colour in all the pictures."""
    return _COLOURS[owner % len(_COLOURS)]


def ratio_ticks(low: float, high: float) -> LogLocator:
    """For a logarithmic axis, however short."""
    return LogLocator(
        subs=(1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 300 * low else (1,)
    )


def maps_figure(
    panels: Sequence[Panel],
    habitats: Sequence[Habitat],
    ids: Sequence[str],
    plane: Plane,
    box: np.ndarray,
    title: str,
) -> Figure:
    """Two maps across, and at most three down."""
    drawn = [each for panel in panels for each in _maps_of(panel, habitats, len(panels) > 1)]
    rows, title = math.ceil(len(drawn) / 2), textwrap.fill(title, 100, max_lines=4)
    owners = np.unique(np.concatenate([panel.owners for panel in panels]))
    legend = math.ceil(len(owners) / 5) if 1 < len(owners) <= MOST_NAMED else 0
    height = 2.75 * rows + 0.25 + 0.17 * (title.count("\n") + 1) + 0.22 * legend
    picture = canvas(PAGE[0], min(height, PAGE[1]))
    picture.suptitle(literal(title), x=0.01, ha="left", fontsize=9)
    for number, (name, draw) in enumerate(drawn):
        axes = picture.add_subplot(rows, 2, number + 1)
        base_map(axes, plane, box)
        draw(axes)
        axes.set_title(literal(name), loc="left", fontsize=9)
        axes.tick_params(labelsize=7, labelleft=number % 2 == 0)
        axes.tick_params("y", labelrotation=90)
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        axes.set(xlabel="", ylabel="")
    if legend:
        lines = [Line2D([], [], color=colour_of(owner), lw=2) for owner in owners]
        names = [literal(textwrap.shorten(ids[owner], 40)[:18]) for owner in owners]
        picture.legend(lines, names, loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return picture


def _maps_of(
    panel: Panel, habitats: Sequence[Habitat], brief: bool
) -> list[tuple[str, Callable[[Axes], None]]]:
    """Each map's title, and what draws it. With several parts, each has just two."""
    fitted: list[tuple[str, Callable[[Axes], None]]] = []
    if panel.selection is not None:
        fitted.append(("suitability" + panel.when, partial(_relative, panel.selection, "viridis")))
    fitted.append(("long-run use" + panel.when, partial(_relative, panel.use, "magma")))
    if panel.motility is not None and float(panel.motility.std()) > 0.01:
        fitted.append(("motility", partial(_motility, panel.motility)))
    under = "tracks and drift" if panel.arrows is not None else "tracks"
    backgrounds: Sequence[Habitat | None] = habitats[: 6 - len(fitted)] or [None]
    tracks: list[tuple[str, Callable[[Axes], None]]] = [
        (f"{under} on {each.name}" if each else under, partial(_tracks, panel, each))
        for each in backgrounds
    ]
    if len(habitats) > len(tracks):
        tracks[-1] = (
            f"{tracks[-1][0]}; {len(habitats) - len(tracks)} more not drawn",
            tracks[-1][1],
        )
    if brief:
        return [(f"{panel.name}: {name}", draw) for name, draw in (tracks[0], fitted[0])]
    return tracks + fitted


def _layer(axes: Axes, x: Any, y: Any, values: Any, label: str, **style: Any) -> Any:
    """It returns the colour bar."""
    skip = max(values.shape) // _PIXELS + 1
    shown = axes.pcolormesh(x[::skip], y[::skip], values[::skip, ::skip], rasterized=True, **style)
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0.1, 0.04, 0.8)), format=_PLAIN)
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=7)
    if isinstance(shown.norm, LogNorm):
        low, high = shown.get_clim()
        bar.minorticks_off()
        bar.locator = ratio_ticks(low, high)
    return bar


def _relative(shares: "xr.DataArray", colours: str, axes: Axes) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    shares = shares.sel(x=slice(left, right), y=slice(top, bottom))
    relative = (shares / shares.mean()).to_numpy()
    if np.isfinite(relative).any():
        most = max(np.nanmax(relative), 1.5)
        norm = LogNorm(max(min(np.nanmin(relative), 1 / 1.5), most / 1e4), most, clip=True)
        _layer(axes, shares.x, shares.y, relative, "times the mean", cmap=colours, norm=norm)


def _motility(rate: "xr.DataArray", axes: Axes) -> None:
    most = np.clip(max(float(rate.max()), 1 / float(rate.min())), 2, 100)
    _layer(axes, rate.x, rate.y, rate, "low is slow", cmap="PuOr_r", norm=LogNorm(1 / most, most))


def _tracks(panel: Panel, habitat: Habitat | None, axes: Axes) -> None:
    if habitat is not None:
        _habitat(axes, habitat)
    elif (height := panel.potential) is not None:
        top = float(height.max()) or 1.0
        _layer(
            axes,
            height.x,
            height.y,
            height,
            "potential (low attracts)",
            cmap=_GREYS,
            vmin=0,
            vmax=top,
        )
    faint = float(np.clip(40 / len(panel.steps) ** 0.5, 0.5, 0.9))
    colours = colour_of(panel.owners)
    axes.add_collection(LineCollection(list(panel.steps), colors=colours, lw=0.5, alpha=faint))
    if panel.arrows is not None and (speeds := np.hypot(*panel.arrows[:, 2:].T)).any():
        # The fastest tenth are all as long as the gap between arrows.
        longest = np.maximum(speeds, np.quantile(speeds[speeds > 0], 0.9))[:, None]
        arrows = np.c_[panel.arrows[:, :2], panel.arrows[:, 2:] / longest]
        axes.quiver(*arrows.T, color=INK, width=0.004, scale=24, minlength=0, zorder=4)


def _habitat(axes: Axes, habitat: Habitat) -> None:
    x, y = (np.linspace(*limits, _PIXELS - 1) for limits in (axes.get_xlim(), axes.get_ylim()))
    xy = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    values = habitat.at(Places.at(xy)).reshape(len(y), len(x))
    if not (count := len(habitat.classes)):
        _layer(axes, x, y, values, "", cmap=_GREYS)
        return
    pale = np.r_[
        colormaps["Pastel1"]([2, 5, 1, 6, 3, 4, 0, 7, 8]), colormaps["tab20"](range(20)), [[1] * 4]
    ]
    colours = ListedColormap(pale[:count])
    bar = _layer(axes, x, y, values, "", cmap=colours, vmin=-0.5, vmax=count - 0.5)
    bar.set_ticks(range(count), labels=[literal(name[:14]) for name in habitat.classes])
