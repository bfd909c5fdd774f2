"""Polygons that are shaded by a value, and the outlines of any shapes."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..data import Plane
from ._map import LAND, base_map
from ._style import BROWN, GREY, literal

_MISSING, _BORDER = "#d9d9d9", "#555555"
_MOST_BORDERS = 3000  # more would hide the colours


def choropleth(
    axes: Axes,
    plane: Plane,
    polygons: np.ndarray,
    values: np.ndarray,
    *,
    label: str = "",
    centre: float | None = None,
    log: bool = False,
    limits: tuple[float, float] | None = None,
) -> PathCollection:
    """Shade (N,) shapely polygons on the `plane` by (N,) values, on a base map with a colour bar.

    Args:
        values: NaN is grey.
        centre: The value that is white on a scale from blue to red, such as a relative risk of 1.
        log: Whether equal ratios get equal steps of colour.
        limits: The ends of the scale, by default those of the values.
    """
    import shapely

    values = np.asarray(values, float)
    if log:
        values = np.where(values > 0, values, np.nan)
    shades = colormaps["viridis" if centre is None else "RdBu_r"].with_extremes(bad=_MISSING)
    shown = PathCollection(
        [_path(polygon) for polygon in shapely.orient_polygons(polygons)],
        array=np.ma.masked_invalid(values),
        cmap=shades,
        norm=_scale(values, centre, log, limits),
        edgecolors=_BORDER if len(values) <= _MOST_BORDERS else "face",
        linewidths=0.25,
        zorder=2,
    )
    axes.add_collection(shown, autolim=False)
    base_map(axes, plane, shapely.total_bounds(polygons).reshape(2, 2), shape=shape_of(polygons))
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0.1, 0.035, 0.8)))
    bar.set_label(literal(label))
    bar.ax.tick_params(labelsize=9)
    if log:
        decades = np.ptp(np.log10(np.array(shown.get_clim())))
        steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
        bar.locator = ticker.LogLocator(subs=steps) if decades > 0.5 else ticker.MaxNLocator(5)
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    return shown


def shape_of(geometry: np.ndarray) -> float:
    """How many times as wide as it is high a map of these shapes is, within reason."""
    import shapely

    width, height = np.ptp(shapely.total_bounds(geometry).reshape(2, 2), axis=0)
    return float(np.clip(width / (height or 1), 0.6, 2.5))


def outline(axes: Axes, geometry: np.ndarray, **style: Any) -> LineCollection:
    """Draw (N,) lines, or the borders of polygons, that are on the axes' plane."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(geometry))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    style = {"colors": GREY, "linewidths": 0.6, "zorder": 3, **style}
    shown = LineCollection([shapely.get_coordinates(line) for line in lines], **style)
    axes.add_collection(shown, autolim=False)
    return shown


def beyond_shore(axes: Axes, water: Any) -> PathPatch:
    """Shade all of the view that is outside a polygon, over any band and under the lines."""
    import shapely

    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    dry = shapely.box(west, south, east, north).buffer((east - west) / 10) - water
    shape = Path(np.zeros((1, 2))) if dry.is_empty else _path(shapely.orient_polygons(dry))
    patch = PathPatch(shape, fc=LAND, ec=BROWN, lw=0.7, zorder=1.4, label="barrier")
    axes.add_artist(patch)
    return patch


def _path(polygon: Any) -> Path:
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(polygon)))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    return Path.make_compound_path(*paths)


def _scale(
    values: np.ndarray, centre: float | None, log: bool, limits: tuple[float, float] | None
) -> colors.Normalize:
    known = values[np.isfinite(values)]
    ends = np.array(limits or ((known.min(), known.max()) if len(known) else (1, 1)), float)
    ends = np.log(ends) if log else ends
    if centre is not None or ends[0] == ends[1]:
        middle = ends[0] if centre is None else np.log(centre) if log else centre
        ends = middle + (np.abs(ends - middle).max() or 0.5) * np.array([-1, 1])
    return colors.LogNorm(*np.exp(ends)) if log else colors.Normalize(*ends)
