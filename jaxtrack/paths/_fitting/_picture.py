"""A path on a map, a close view of its uncertainty, and its speed and uncertainty in time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ...data import Track, has_calendar
from ...inference import Z95
from ...plot import BAND, BLUE, GREY, INK, canvas, tidy
from ._map import MOST_POINTS, REGION_95, maps, regime_colours
from ._path import PathFit
from ._scaled import interpolate

_MOST_TRACKS = 6


def figure(paths: Sequence[PathFit], *, truth: Track | None = None) -> Figure:
    """A row of panels for each of the first six paths."""
    shown = paths[:_MOST_TRACKS]
    picture = canvas(13, 6.6 * len(shown))
    rows = picture.subfigures(len(shown), squeeze=False)[:, 0]
    for row, whole in zip(rows, shown, strict=True):
        path = whole._resampled(MOST_POINTS)
        panels = row.subplot_mosaic(
            [["map", "close"], ["map", "upper"], ["map", "lower"]],
            width_ratios=(1.15, 1),
            height_ratios=(2.1, 1, 1),
        )
        maps(panels["map"], panels["close"], path, truth)
        upper, lower = panels["upper"], panels["lower"]
        if path._fit.track.reckoning:
            _departures([upper, lower], path, truth)
        else:
            _speed(upper, path)
            _uncertainty(lower, path)
        _time_axis(upper, lower, path.time)
    if len(paths) > len(shown):
        picture.suptitle(f"The first {len(shown)} of {len(paths)} tracks")
    return picture


def _broken(path: PathFit, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and the values, with NaN put into each gap so that no line crosses it."""
    gaps = np.flatnonzero(~path._joined) + 1
    return np.insert(path.time, gaps, path.time[gaps]), np.insert(values, gaps, np.nan, axis=0)


def _speed(axes: Axes, path: PathFit) -> None:
    tidy(axes).set_ylabel(f"speed ({path.plane.unit}/s)", fontsize=9)
    if path.speed is None or path.regime_probability is None:
        speed = path._steps(path.position) / np.diff(path._at.time) / path._fit.track.units.duration
        axes.plot(*_broken(path, np.r_[speed, np.nan]), c=BLUE, lw=0.8, drawstyle="steps-post")
        return
    time, values = _broken(
        path, np.column_stack([path.speed, path.regime_probability.argmax(axis=1)])
    )
    median, lower, upper, likeliest = values.T
    axes.fill_between(time, lower, upper, color=BAND, lw=0)
    for i, colour in reversed(list(enumerate(regime_colours(path)))):
        # A line runs on to the next slower point, so that a bout of one point is seen.
        own = likeliest == i
        own |= (likeliest < i) & (np.roll(own, 1) | np.roll(own, -1))
        axes.plot(time, np.where(own, median, np.nan), c=colour, lw=0.8 if i else 1.5)
    axes.set_ylim(bottom=0)


def _uncertainty(axes: Axes, path: PathFit) -> None:
    tidy(axes).set_ylabel(f"95% radius ({path.plane.unit})", fontsize=9)
    radius = REGION_95 * np.sqrt(np.mean(path.sd**2, axis=1))
    if np.isfinite(radius).all():
        axes.fill_between(*_broken(path, radius), color=BAND, ec=BLUE, lw=0.3)
        low, usual, high = np.quantile(radius, [0, 0.25, 1])
        if low > 0 and high > 20 * usual:  # or a few long gaps would flatten all the rest
            axes.set(yscale="log", ylim=(low / 2, 1.5 * high))
        else:
            axes.set_ylim(bottom=0)
    else:
        message = "this method states no uncertainty"
        axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", color=GREY)
        axes.set_yticks([])


def _departures(panels: list[Axes], path: PathFit, truth: Track | None) -> None:
    """The band is thin beside a whole trip, so take away the straight lines between fixes."""
    track = path._fit.track
    knots = interpolate(track.time, path._at.time, path.xy)
    line = interpolate(path._at.time, track.time, knots)
    time, values = _broken(path, np.column_stack([path.xy - line, Z95 * path.sd]))
    fixes = path.plane.project(path.fixes.position) - knots
    for i, axes in enumerate(panels):
        centre, half = values[:, i], values[:, i + 2]
        axes.axhline(0, color=GREY, lw=0.5)
        axes.fill_between(time, centre - half, centre + half, color=BAND, lw=0)
        if truth is not None:
            beside = interpolate(track.clock(truth.time), track.time, knots)
            real = path.plane.project(truth.position) - beside
            axes.plot(truth.time, real[:, i], color=INK, lw=0.6)
        axes.plot(time, centre, color=BLUE, lw=0.9)
        axes.plot(path.fixes.time, fixes[:, i], "o", color=INK, ms=2, mew=0)
        unit = " (m)" if path.plane.geographic else ""
        tidy(axes).set_ylabel("xy"[i] + unit, fontsize=9)
    panels[0].set_title("Departure from straight lines between fix times", loc="left", fontsize=10)


def _time_axis(upper: Axes, lower: Axes, time: np.ndarray) -> None:
    lower.sharex(upper)
    upper.tick_params(labelbottom=False)
    lower.set_xlabel("time (UTC)" if has_calendar(time) else "time (s)", fontsize=9)
    if has_calendar(time):
        locator = AutoDateLocator(minticks=3, maxticks=8)
        lower.xaxis.set_major_locator(locator)
        lower.xaxis.set_major_formatter(ConciseDateFormatter(locator))
