"""The base map: a window on the plane, with degrees on its axes, a scale bar and any coast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ..data import WIDEST_WINDOW, Plane, land, projected_if_near, window_in_degrees
from ._style import GREY, INK

LAND, _SHORE, _GRATICULE = "#eee9dd", "#b5ad98", "#dcdcdc"


def base_map(axes: Axes, plane: Plane, xy: np.ndarray, *, shape: float = 1.0) -> None:
    """Frame the (N, 2) points of the plane, in a window `shape` times as wide as it is high."""
    low, high = xy.min(axis=0), xy.max(axis=0)
    half = 0.56 * (np.max((high - low) / [shape, 1]) or 1.0) * np.array([shape, 1])
    low, high = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_autoscale_on(False)
    axes.tick_params(labelsize=9, color=GREY)
    axes.spines[:].set_color(GREY)
    if plane.geographic and np.abs([low, high]).max() < WIDEST_WINDOW:
        box = window_in_degrees(plane, low, high)
        _coast(axes, land(plane, low, high))
        _graticule(axes, plane, box, low, high)
    else:
        unit = " (m)" if plane.unit == "m" else ""
        axes.set(xlabel="x" + unit, ylabel="y" + unit)
        axes.locator_params(nbins=4)
        # With a power of ten set apart, 4,312,000 m would read as 4.312 degrees.
        axes.ticklabel_format(useOffset=False, scilimits=(-5, 9))
    _scale_bar(axes, plane, low, high)


def _coast(axes: Axes, found: list[tuple[bool, np.ndarray]]) -> None:
    if not found:
        return
    rings = [ring for _, ring in found]
    colours = [LAND if is_land else "white" for is_land, _ in found]
    axes.add_collection(PolyCollection(rings, fc=colours, lw=0, zorder=0))
    # The shore is drawn over any shaded region, and under lines and points.
    axes.add_collection(PolyCollection(rings, fc="none", ec=_SHORE, lw=0.5, zorder=1.5))


def _graticule(
    axes: Axes, plane: Plane, box: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Meridians are labelled where they cross the bottom edge, and parallels the left."""
    for along, (axis, hemispheres) in enumerate(((axes.xaxis, "EW"), (axes.yaxis, "NS"))):
        across, ticks = 1 - along, {}
        values = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(box[along], box[along + 2])
        decimals = max(0, -int(np.floor(np.log10(values[1] - values[0]) + 1e-9)))
        reach = box[across::2] + 0.05 * np.ptp(box[across::2]) * np.array([-1, 1])
        for value in values:
            line = np.full((200, 2), value)
            line[:, across] = np.linspace(reach[0], reach[1], len(line))
            line[:, 1] = np.clip(line[:, 1], -90, 90)
            if (xy := projected_if_near(plane, line)) is None:
                continue
            axes.plot(*xy.T, color=_GRATICULE, lw=0.5, zorder=0.5)
            beyond = xy[:, across] - low[across]
            for i in np.flatnonzero(beyond[:-1] * beyond[1:] < 0):
                share = beyond[i] / (beyond[i] - beyond[i + 1])
                place = xy[i, along] + share * (xy[i + 1, along] - xy[i, along])
                if low[along] < place < high[along]:
                    ticks[place] = _degrees(value, decimals, hemispheres)
        axis.set_ticks(list(ticks), list(ticks.values()))


def _degrees(value: float, decimals: int, hemispheres: str) -> str:
    value = round((value + 180) % 360 - 180, decimals)
    side = "" if abs(value) in (0, 180) else hemispheres[int(value < 0)]
    return f"{abs(value):.{decimals}f}°{side}"


def _scale_bar(axes: Axes, plane: Plane, low: np.ndarray, high: np.ndarray) -> None:
    width, height = high - low
    decade = 10 ** np.floor(np.log10(width / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 4 * (1 + 1e-9))
    text = f"{length:,g}"
    if plane.unit == "m":
        text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    x, y = low + 0.04 * np.array([width, height])
    halo = [withStroke(linewidth=3, foreground="white")]
    axes.plot([x, x + length], [y, y], color=INK, lw=2.5, solid_capstyle="butt", zorder=6)
    axes.annotate(
        text,
        (x + length / 2, y),
        (0, 4),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        path_effects=halo,
        zorder=6,
    )
