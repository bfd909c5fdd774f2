"""The density, activity spaces and clusters of days."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ...data import Plane
from ...plot import GREY, INK, ORANGE, tidy
from .lattice import Surface
from .rasters import window

_LEVEL_COLOURS = ("#b2182b", "#1769aa", "#e08214", "#4d9221", GREY)
_FAINTEST = 1e-6  # of the peak density
_MOST_PIXELS = 350


def panels(width: float, height: float, left: float = 0.8) -> Figure:
    """A figure with margins fixed in inches, which is drawn in half the time of one that is fitted."""
    picture = Figure(figsize=(width, height))
    picture.subplots_adjust(left / width, 0.6 / height, 1 - 0.2 / width, 1 - 0.4 / height, 0.27)
    return picture


def outline(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def density_figure(
    surface: Surface, spaces: pd.DataFrame, anchors: pd.DataFrame, plane: Plane, blur: float
) -> Figure:
    """The density with the anchors, the activity spaces, and a close view of the main anchor.

    `blur` is the sd to which noise and smoothing widen a point.
    """
    picture = panels(15, 5)
    chart, regions, close = picture.subplots(1, 3, gridspec_kw={"wspace": 0.38})
    xy, density = _everyday(surface)
    low, high = xy.min(axis=0), xy.max(axis=0)

    _draw_density(chart, xy, density, surface.lattice.spacing, plane.unit)
    for number, anchor in enumerate(anchors[:10].itertuples(), 1):
        chart.plot(anchor.x, anchor.y, "o", mfc="none", mec=ORANGE, ms=9)
        chart.annotate(
            str(number), (anchor.x, anchor.y), (6, 5), textcoords="offset points", color=INK
        )
    _frame(chart, low, high, plane, "Density and anchors")

    handles = _draw_spaces(regions, spaces)
    regions.legend(handles=handles, frameon=False, fontsize=9)
    corners = shapely.total_bounds(spaces.geometry[spaces.level <= 0.95].to_numpy()).reshape(2, 2)
    low, high = np.fmin(low, corners[0]), np.fmax(high, corners[1])
    _frame(regions, low, high, plane, "Activity spaces")

    _draw_spaces(close, spaces)
    peak = xy[np.argmax(density)]
    _frame(close, peak - 8 * blur, peak + 8 * blur, plane, "Around the densest place")
    return picture


def _everyday(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The places and density of the cells worth drawing: a rare far trip is out of frame."""
    lattice, values = surface
    cells, density = lattice.above(values, _FAINTEST * values.max())
    near = window(cells, density)
    return lattice.origin + lattice.spacing * cells[near], density[near]


def _draw_density(
    axes: Axes, xy: np.ndarray, density: np.ndarray, spacing: float, unit: str
) -> None:
    """A pixel shows the highest density in it, so that a sharp peak does not vanish."""
    low, high = xy.min(axis=0), xy.max(axis=0)
    pixel = spacing * np.ceil(np.max(high - low) / _MOST_PIXELS / spacing)
    column, row = ((xy - low) / pixel + 1e-6).astype(int).T
    image = np.zeros((row.max() + 1, column.max() + 1))
    np.maximum.at(image, (row, column), density)
    extent = low[0], low[0] + pixel * image.shape[1], low[1], low[1] + pixel * image.shape[0]
    shades = LogNorm(_FAINTEST * density.max(), density.max())
    shown = axes.imshow(
        image, origin="lower", extent=extent, norm=shades, cmap="YlGnBu", interpolation="nearest"
    )
    axes.figure.colorbar(shown, shrink=0.7, label=f"share of time per {unit}²")


def _draw_spaces(axes: Axes, spaces: pd.DataFrame) -> list[Line2D]:
    """Fill the largest first, so that the smaller lie on top. Returns the legend's entries."""
    handles = []
    for i, row in reversed(list(enumerate(spaces.to_dict("records")))):
        colour = _LEVEL_COLOURS[min(i, len(_LEVEL_COLOURS) - 1)]
        path = outline(row["geometry"])
        axes.add_artist(PathPatch(path, facecolor=colour, edgecolor=colour, lw=0.8))
        handles.append(Line2D([], [], color=colour, lw=6, label=f"{100 * row['level']:g}% of time"))
    return handles[::-1]


def _frame(axes: Axes, low: np.ndarray, high: np.ndarray, plane: Plane, title: str) -> None:
    centre = (low + high) / 2
    half = 0.55 * np.max(high - low)
    unit = " (m)" if plane.unit == "m" else ""
    tidy(axes)
    axes.set_xlim(centre[0] - half, centre[0] + half)
    axes.set_ylim(centre[1] - half, centre[1] + half)
    axes.set(xlabel="x" + unit, ylabel="y" + unit, aspect="equal")
    axes.set_title(title, loc="left")
    axes.locator_params(nbins=5)


def days_figure(days: pd.DataFrame, distances: np.ndarray, centres: pd.DataFrame) -> Figure:
    """The distances between the days used, and each cluster's centre through the day."""
    picture = panels(15, 5, left=1.2)
    matrix, *series = picture.subplots(1, 3)
    used = days[days.cluster > 0]
    _draw_distances(matrix, used, distances)
    for axes, name in zip(series, "xy", strict=True):
        for label, centre in centres.groupby("cluster"):
            size = int(np.sum(used.cluster == label))
            width = 2 if size > 1 else 0.7
            axes.plot(centre.hour, centre[name], lw=width, label=f"{label} (n = {size})")
        tidy(axes).set_xlabel("hour")
        axes.set_title(f"Each cluster's mean {name}", loc="left")
    series[1].legend(frameon=False, fontsize=8)
    return picture


def _draw_distances(axes: Axes, days: pd.DataFrame, distances: np.ndarray) -> None:
    """The days are ordered by cluster, and within one so that like days are adjacent."""
    order: np.ndarray = np.arange(len(days))
    if len(days) > 1:
        tree = hierarchy.linkage(squareform(distances**0.5, checks=False), "average")
        order = hierarchy.leaves_list(tree)
    order = order[np.argsort(days.cluster.to_numpy()[order], kind="stable")]
    shown = axes.imshow(distances[np.ix_(order, order)], cmap="viridis_r")
    axes.figure.colorbar(shown, shrink=0.7)
    names = [f"{day.date} ({day.cluster})" for day in days.iloc[order].itertuples()]
    ticks = range(0, len(days), len(days) // 36 + 1)
    axes.set_yticks(ticks, [names[i] for i in ticks], fontsize=7)
    axes.set_xticks([])
    axes.set_title("Distance between days (cluster)", loc="left")
