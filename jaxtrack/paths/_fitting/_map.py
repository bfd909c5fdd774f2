"""A path on a map with its 95% region, and a close view of one stretch of it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ...data import Track
from ...models.switching import LONG
from ...plot import BAND, BLUE, GREY, INK, ORANGE, base_map, beyond_shore, literal
from ._path import PathFit
from ._scaled import interpolate

MOST_POINTS = 20_000
REGION_95 = 2.4477  # the radius that holds 95% of a standard bivariate normal
_DOUBTED = "#c51b7d"
_CLOSE_SHAPE, _CLOSE_FIXES = 2.0, 4  # the latter on each side of the close view's middle


def regime_colours(path: PathFit) -> list[str]:
    """Oranges for rest and blues for travel. The slowest and the fastest are the strongest."""
    travels = [each.behaviour == "travelling" for each in path._fit.regimes]
    fast, slow = sum(travels), len(travels) - sum(travels)
    rests = [ORANGE, "#f2a541", "#c9b458", "#d9cfa3"][:slow]
    if fast < 2:
        return rests + [BLUE] * fast
    return rests + [to_hex(colormaps["YlGnBu"](x)) for x in np.linspace(0.5, 0.92, fast)]


def maps(chart: Axes, close: Axes, path: PathFit, truth: Track | None) -> None:
    fixes = path.plane.project(path.fixes.position)
    doubted = np.nan_to_num(path._outlier_probability) > 0.5
    everything = np.vstack([path.xy, fixes[~doubted]])
    # A doubted fix is shown unless it is so far off that the path would shrink to a dot.
    near = np.abs(fixes - everything.mean(axis=0)).max(axis=1) < 1.5 * np.ptp(everything, 0).max()
    base_map(chart, path.plane, np.vstack([everything, fixes[near]]))
    radius = REGION_95 * np.nan_to_num(path.sd.max(axis=1))
    gap = np.searchsorted(path._fit.track.time, path._at.time[1:])  # of each step
    melded = path._fit.track.reckoning is not None  # and so known between its fixes
    lost = _lost(path, gap, radius) & (not melded)
    handles = _layers(chart, path, path._joined & ~lost, 3.5 if len(fixes) < 400 else 1.5)
    if hidden := int(np.sum(doubted & ~near)):
        handles[-1].set_label(f"doubted fixes ({hidden:,} off the map)")
    if lost.any():
        widest = f"{_rough(radius[1:][lost].max())} {path.plane.unit}"
        line = np.where(np.r_[lost, False] | np.r_[False, lost], path.xy.T, np.nan)
        label = f"long gaps (95% radius up to {widest})"
        handles += chart.plot(*line, "--", c=INK, lw=1.2, zorder=3.8, gapcolor="white", label=label)
    failed = "" if path.converged else ", did not converge"
    chart.set_title(f"{literal(path.id)}: {path.model} model{failed}", loc="left")

    point = _telling_point(path, radius, lost)
    extent = np.ptp(path.xy, axis=0).max()
    half = min(4 * radius[point], extent / 6) or extent / 10
    corners = path.xy[point] + half * np.array([[-1, -1], [1, 1]])
    base_map(close, path.plane, corners, shape=_CLOSE_SHAPE)
    # Other visits to the place would hide this one under their regions.
    then = (np.abs(gap - np.r_[gap[:1], gap, 0][point]) <= _CLOSE_FIXES) | melded
    if (path._joined & ~then).any():
        close.add_collection(_lines(path, path._joined & ~then, color=GREY, lw=0.4, alpha=0.4))
    _layers(close, path, path._joined & ~lost & then, 4.5, within=True)
    close.set_title("Close view", loc="left", fontsize=10)
    (left, right), (bottom, top) = close.get_xlim(), close.get_ylim()
    box = Rectangle(
        (left, bottom), right - left, top - bottom, fill=False, ec=INK, lw=0.7, zorder=5
    )
    chart.add_patch(box)
    if (water := path._fit.water) is not None:
        beyond_shore(close, water)
        handles.append(beyond_shore(chart, water))
    if truth is not None:
        for axes in (close, chart):
            drawn = axes.plot(*path.plane.project(truth.position).T, c=INK, lw=0.7, label="truth")
        handles += drawn
    chart.legend(
        handles=handles,
        fontsize=9,
        frameon=False,
        ncols=2,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.07),
    )


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _lost(path: PathFit, gap: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """(T - 1,) the steps in long gaps whose region would flood the map, and hide that of the rest."""
    widest = np.zeros(len(path._fit.track) + 1)
    np.maximum.at(widest, gap, radius[1:])
    long = np.r_[True, np.diff(path._fit.track.time) > LONG, True]
    usual = np.quantile(widest[~long], 0.9)
    return np.asarray((long & (widest > max(2 * usual, np.ptp(path.xy, axis=0).max() / 10)))[gap])


def _telling_point(path: PathFit, radius: np.ndarray, lost: np.ndarray) -> int:
    """A time at which the path is fairly uncertain, and the animal travels if it ever does."""
    rows = np.flatnonzero(np.r_[True, ~lost])
    if path.travelling is not None and (path.travelling[rows] > 0.5).any():
        rows = rows[path.travelling[rows] > 0.5]
    return int(rows[np.argsort(radius[rows])[int(0.8 * (len(rows) - 1))]])


def _lines(path: PathFit, steps: np.ndarray, **style: object) -> LineCollection:
    ends = np.stack([path.xy[:-1], path.xy[1:]], axis=1)
    return LineCollection(list(ends[steps]), capstyle="round", **style)  # type: ignore[arg-type]


def _layers(
    axes: Axes, path: PathFit, steps: np.ndarray, dot: float, *, within: bool = False
) -> list[Artist]:
    """The region, the path and the fixes; and their entries for a legend.

    Only the chosen `steps` are drawn, and if `within`, only the fixes of their time.
    """
    handles: list[Artist] = []
    points = np.r_[steps, False] | np.r_[False, steps] | ~path._joined.any()
    if np.isfinite(path.sd).all():
        _region(axes, path, points, steps)
        handles.append(Patch(color=BAND, label="95% region"))
    if (chances := path.regime_probability) is None:
        axes.add_collection(_lines(path, steps, color=BLUE, lw=1.1, zorder=2))
        handles.append(Line2D([], [], color=BLUE, label="path"))
    else:
        regimes, width = (
            path._fit.regimes,
            1.1 if steps.sum() < 5000 or len(path.fixes) < 2000 else 0.5,
        )
        order = 2 if dot > 2 else 3.1  # over the fixes, if those are many
        # A step has the colour of the regime that covers most of it. Rest covers little ground,
        # so it is marked too wherever it is likeliest.
        covers = ((chances[:-1] + chances[1:]) * [each.step for each in regimes]).argmax(axis=1)
        for i, (regime, colour) in enumerate(zip(regimes, regime_colours(path), strict=True)):
            axes.add_collection(
                _lines(path, steps & (covers == i), color=colour, lw=width, zorder=order)
            )
            label = f"{regime.behaviour}, {_rough(regime.speed)} {path.plane.unit}/s"
            if regime.behaviour == "travelling":
                handles.append(Line2D([], [], color=colour, lw=2, label=label))
                continue
            stays = points & (chances.argmax(axis=1) == i) & _is_placed(path)
            handles += axes.plot(
                *path.xy[stays].T,
                "o",
                c=colour,
                ms=dot + 2.5,
                mew=0,
                zorder=3.5 - i / 10,
                label=label,
            )
    fixes, times = path.plane.project(path.fixes.position), path._fit.track.time
    doubted = np.nan_to_num(path._outlier_probability) > 0.5
    if within and points.any():
        shown = (times >= path._at.time[points][0]) & (times <= path._at.time[points][-1])
        fixes, doubted = fixes[shown], doubted[shown]
    handles += axes.plot(*fixes[~doubted].T, "o", c=INK, ms=dot, mew=0, zorder=3, label="fixes")
    if doubted.any():
        marks = axes.plot(*fixes[doubted].T, "x", c=_DOUBTED, ms=6, zorder=4, label="doubted fixes")
        handles += marks
    return handles


def _is_placed(path: PathFit) -> np.ndarray:
    """(T,) near a fix, or well known. Elsewhere a rest is hardly at the mean of its possible places."""
    track = path._fit.track
    near = np.abs(track.time[track.nearest(path._at.time)] - path._at.time) < 1 / 4
    return np.asarray(near | (path.sd.max(axis=1) < np.ptp(path.xy, axis=0).max() / 30))


def _region(axes: Axes, path: PathFit, points: np.ndarray, steps: np.ndarray) -> None:
    """Each time's 95% ellipse, with more between distant ones, so that they make a band."""
    assert path._cov is not None
    variances, directions = np.linalg.eigh(path._cov * path._fit.track.units.length**2)
    minor, major = 2 * REGION_95 * np.sqrt(np.maximum(variances, 0)).T
    angle = np.degrees(np.arctan2(directions[:, 1, 1], directions[:, 0, 1]))
    between = min(8, max(1, MOST_POINTS // max(points.sum(), 1)))
    rows = np.arange(len(angle))
    wanted = (rows[:-1][steps, None] + np.arange(1, between) / between).ravel()
    wanted = np.r_[rows[points], wanted]
    x, y, major, minor = interpolate(wanted, rows, np.column_stack([path.xy, major, minor])).T
    ellipses = EllipseCollection(
        major,
        minor,
        angle[np.round(wanted).astype(int)],
        units="xy",
        offsets=np.column_stack([x, y]),
        offset_transform=axes.transData,
        color=BAND,
        lw=0,
        rasterized=True,
        zorder=1,
    )
    axes.add_collection(ellipses, autolim=False)
