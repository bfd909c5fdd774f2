"""Each individual's small picture, as SVG. A thousand of matplotlib's would not fit in one page."""

from html import escape

import numpy as np

from .._parts import Member
from ._view import View, rounded

_SIDE, _MARGIN, _BARS = 300, 14, 110
_LEFT, _RIGHT, _TOP, _BOTTOM = 350, 630, 40, 250  # of the bars


def _line(points: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.0f},{y:.0f}" for x, y in points)


def _text(x: float, y: float, words: object, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(str(words))}</text>'


def _map(view: View, member: Member, points: int) -> list[str]:
    colour, region = view.colours[member.id], view.outlines.get(member.id)
    path, rings = view.path(member, points)[1], view.rings(region, 120) if region else []
    everything = np.vstack([path, *rings])
    low, high = everything.min(axis=0), everything.max(axis=0)
    scale = (_SIDE - 3 * _MARGIN) / (np.max(high - low) or 1.0)

    def placed(xy: np.ndarray) -> np.ndarray:
        return (xy - (low + high) / 2) * [scale, -scale] + [_SIDE / 2, (_SIDE - _MARGIN) / 2]

    outline = "".join(_line(placed(ring)) + "Z" for ring in rings)
    bar = 10 ** np.floor(np.log10(_SIDE / 2 / scale))
    return [
        f'<path d="{outline}" fill="{colour}" fill-opacity=".15" fill-rule="evenodd" stroke="{colour}"/>',
        f'<path d="{_line(placed(path))}" fill="none" stroke="{colour}" stroke-width=".6"/>',
        f'<path d="M{_MARGIN},{_SIDE - 8}h{bar * scale:.0f}" stroke="#222" stroke-width="2"/>',
        _text(_MARGIN + bar * scale + 6, _SIDE - 4, view.said("distance", bar)),
    ]


def _days(view: View, member: Member) -> list[str]:
    """A bar for each day, or for the mean of a few. Those that were poorly seen are grey."""
    days, (factor, unit) = member.days, view.unit_of("distance")
    bar = np.arange(len(days)) // -(-len(days) // _BARS)
    height, good = (
        np.bincount(bar, v) / np.bincount(bar) for v in (days.distance, days.status == "good")
    )
    most, width = height.max() or 1.0, (_RIGHT - _LEFT) / len(height)
    parts = []
    for rows, colour in ((good >= 0.5, view.colours[member.id]), (good < 0.5, "#bbb")):
        strokes = "".join(
            f"M{_LEFT + (i + 0.5) * width:.1f},{_BOTTOM}v-{height[i] / most * (_BOTTOM - _TOP):.0f}"
            for i in np.flatnonzero(rows)
        )
        parts.append(f'<path d="{strokes}" stroke="{colour}" stroke-width="{0.8 * width:.1f}"/>')
    return [
        *parts,
        f'<path d="M{_LEFT},{_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="#222"/>',
        _text(_LEFT, _TOP - 16, f"daily distance ({unit}); grey if poorly seen"),
        _text(_LEFT - 4, _TOP + 4, rounded(factor * most), "end"),
        _text(_LEFT - 4, _BOTTOM, 0, "end"),
        _text(_LEFT, _BOTTOM + 18, days.date.iloc[0]),
        _text(_RIGHT, _BOTTOM + 18, days.date.iloc[-1], "end"),
    ]


def panel(view: View, member: Member) -> str:
    points = int(np.clip(200_000 // len(view.members), 150, 2000))
    label = escape(f"The path and the daily distances of {member.id}")
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {_SIDE}" role="img" '
        f'aria-label="{label}" font-family="sans-serif" font-size="13">'
        f"{''.join([*_map(view, member, points), *_days(view, member)])}</svg>"
    )
