"""The map that pans and zooms: its controls, and the data that `map.js` draws.

The script is our own, and small. Leaflet's makers publish no Python package from which to take it,
and the maps of Bokeh and Plotly add megabytes and cannot be moved from the keyboard.
"""

from html import escape
from typing import Any

import numpy as np
import shapely

from ...plot import land
from ._view import View

_GRID, _POINTS, _TICKS = 200_000, 400_000, 100_000  # across the map, in all paths, and in time
_MOST_MARKS, _MOST_SWITCHES = 5000, 40
_LAYERS = {
    "paths": "Paths",
    "ranges": "Each 95% region",
    "pooled": "Pooled use or corridor",
    "colonies": "Colonies",
    "stopovers": "Stays",
    "encounters": "Encounters",
    "land": "Coast",
}


def map_data(view: View) -> dict[str, Any]:
    """Positions are whole steps of `cell` from the south-west, and each is given less the one before."""
    members = view.members
    paths = [view.path(m, int(np.clip(_POINTS // len(members), 100, 5000))) for m in members]
    outlines = {id: view.rings(region) for id, region in view.outlines.items()}
    every = np.vstack(
        [*(xy for _, xy in paths), *(r for rings in outlines.values() for r in rings)]
    )
    low, size = every.min(axis=0), np.ptp(every, axis=0)
    cell = (size.max() or 1.0) / _GRID
    start, end = min(time[0] for time, _ in paths), max(time[-1] for time, _ in paths)

    def steps(values: np.ndarray) -> list[int]:
        whole = np.round(values).astype(np.int64)
        return list(np.diff(whole, axis=0, prepend=0 * whole[:1]).ravel().tolist())

    def line(xy: np.ndarray) -> list[int]:
        return steps((xy - low) / cell)

    shores = [
        (is_land, shapely.get_coordinates(shapely.LineString(ring).simplify(size.max() / 4000)))
        for is_land, ring in land(view.plane, low - size.max() / 2, low + size + size.max() / 2)
        if np.ptp(ring, axis=0).max() > size.max() / 2000
    ]
    individuals = [
        {
            "id": member.id,
            "switch": (member.group or "no group") if view.groups else member.id,
            "colour": view.colours[member.id],
            "path": line(xy),
            "time": steps((time - start) / (end - start) * _TICKS),
            "rings": list(map(line, outlines.get(member.id, ()))),
        }
        for member, (time, xy) in zip(members, paths, strict=True)
    ]
    return {
        "size": (size / cell).tolist(),
        "cell": cell,
        "metres": view.plane.unit == "m",
        "dated": members[0].individual.dated,
        "span": [start, end],
        "ticks": _TICKS,
        "individuals": individuals,
        "pooled": [list(map(line, view.rings(r))) for r in view.space.regions if r.pooled],
        "land": [[is_land, line(ring)] for is_land, ring in shores],
        **{
            name: line(view.places(name)[:_MOST_MARKS])
            for name in ("colonies", "stopovers", "encounters")
        },
    }


def map_html(data: dict[str, Any]) -> str:
    present = data | {"paths": True, "ranges": any(each["rings"] for each in data["individuals"])}
    crowded = len(data["individuals"]) > 100
    off = {
        "encounters",
        *["paths"] * (crowded and present["ranges"]),
        *["ranges"] * bool(data["pooled"]),
    }
    layers = "".join(
        f'<label><input type="checkbox" data-layer="{name}"{" checked" * (name not in off)}> {text}</label>'
        for name, text in _LAYERS.items()
        if present[name]
    )
    colours = {each["switch"]: each["colour"] for each in data["individuals"]}
    switches = "".join(
        f'<label><input type="checkbox" data-switch="{escape(name)}" checked> '
        f'<span style="color:{colour}" aria-hidden="true">■</span> {escape(name)}</label>'
        for name, colour in colours.items()
        if len(colours) <= _MOST_SWITCHES
    )
    options = "".join(f"<option>{escape(each['id'])}</option>" for each in data["individuals"])
    return f"""<div class="map">
<canvas id="map" tabindex="0" role="application" aria-label="Map of all individuals"
 aria-describedby="map-help"></canvas>
<div class="buttons"><button id="closer" aria-label="Zoom in">+</button>
<button id="further" aria-label="Zoom out">−</button><button id="whole">All</button></div></div>
<p id="map-help" class="small">Drag to pan, and scroll or pinch to zoom. On the keyboard, use the arrows,
+ and −, and 0 for the whole map.</p>
<p class="row"><label for="time">Time</label>
<input id="time" type="range" min="0" max="1000" value="1000"><output id="when" for="time"></output></p>
<p class="row"><label for="find">Go to</label><select id="find"><option>everyone</option>{options}</select></p>
<fieldset><legend>Layers</legend>{layers}</fieldset>
{f"<fieldset><legend>Show</legend>{switches}</fieldset>" if switches else ""}
<noscript><p>This map needs scripts. The same map is among the figures below.</p></noscript>"""
