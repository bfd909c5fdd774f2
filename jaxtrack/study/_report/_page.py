"""`report.html`: one file that needs no network, and whose only script is the map's."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Iterator
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from ..._batching import file_name
from ...io import FORMAT_VERSION, filling, write_text
from ._map import map_data, map_html
from ._panels import panel
from ._pictures import pictures_of
from ._view import NAMES, View, bracket, rounded
from ._words import findings, methods

_MOST_ROWS = 30
_PICTURES = ("map", "ranges", "distance", "budget", "places", "trips", "migration", "contacts")


def _items(sentences: Iterable[str]) -> str:
    return (
        "<ul>" + "".join(f"<li>{escape(s[:1].upper() + s[1:])}</li>" for s in sentences) + "</ul>"
    )


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d %H:%M")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return rounded(value) if isinstance(value, float) else escape(str(value))


def _table(title: str, file: str, columns: dict[str, Any], total: int) -> str:
    if not total:
        return ""
    frame = pd.DataFrame(columns).astype(object)
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in columns)
    body = "".join(
        f"<tr><td>{'</td><td>'.join(map(_cell, row))}</td></tr>" for row in frame.to_numpy()
    )
    part = (
        f"These are {len(frame):,} of the {total:,} rows of" if len(frame) < total else "It is from"
    )
    return (
        f'<h3>{title}</h3><div class="table" tabindex="0" role="region" aria-label="{title}"><table>'
        f'<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div><p class="small">{part} '
        f"{file}.csv, which has more columns.</p>"
    )


def _said(view: View, table: pd.DataFrame, column: str, quantity: str | None = None) -> list[str]:
    values = table.reindex(columns=[column, f"{column}_lower", f"{column}_upper"]).to_numpy(float)
    return [view.said(quantity or column, *row) for row in values]


def _population(view: View) -> str:
    table, means, spreads = view.tables["population"], [], []
    for row in table.itertuples():
        limits, spread = (
            (row.estimate, row.lower, row.upper),
            (row.spread, row.spread_lower, row.spread_upper),
        )
        ratio = rounded(row.estimate) + bracket(row.lower, row.upper)
        said = ratio if row.unit == "ratio" else view.said(row.quantity, *limits)
        means.append(said.replace("%", " points") if row.unit == "difference" else said)
        kind = "sd " if row.unit == "share" else "CV "
        spreads.append(kind + view.said("share_", *spread) if row.spread >= 0 else "")
    columns = {"quantity": table.quantity.map(NAMES), "group": table.group, "mean": means}
    columns |= {"spread between individuals": spreads, "individuals": table.individuals}
    return _table("The population", "population", columns, len(table))


def _tables(view: View) -> Iterator[str]:
    yield _population(view)
    wanted = {
        "individuals": (
            "Individuals",
            "id group status pattern fixes days home_range_95 daily_distance",
        ),
        "trips": ("Trips", "id start end hours max_distance length bearing complete"),
        "stopovers": ("Residences and stopovers", "id kind start end days lon lat x y"),
        "legs": ("Legs", "id start end days displacement length bearing"),
        "contacts": (
            "Contacts",
            "first second days share_together share_expected encounters attraction",
        ),
    }
    measured = ("home_range", "daily_distance", "max_distance", "length", "displacement", "share_")
    for name, (title, names) in wanted.items():
        whole = view.tables[name]
        if name == "contacts":
            whole = whole.sort_values("share_together", ascending=False, kind="stable")
        table = whole[:_MOST_ROWS]
        columns: dict[str, Any] = {}
        for column in (column for column in names.split() if column in table):
            values = (
                _said(view, table, column)
                if column.startswith(measured)
                else table[column].tolist()
            )
            if column in ("lon", "lat"):
                values = [f"{value:.3f}" for value in values]
            is_time = table[column].dtype.kind == "M"
            columns[NAMES.get(column, column.replace("_", " ")) + " (UTC)" * is_time] = values
        yield _table(title, name, columns, len(whole))


def _figures(view: View, folder: Path) -> Iterator[str]:
    """Each is also saved alone: as PDF for a paper, and as the page's PNG."""
    every = [f"{name}.{suffix}" for name in _PICTURES for suffix in ("png", "pdf")]
    with filling(folder, every) as scratch:
        for name, (draw, caption) in pictures_of(view).items():
            figure, picture = draw(), io.BytesIO()
            figure.savefig(picture, format="png", dpi=200, metadata={"Software": None})
            figure.set_layout_engine("none")
            figure.savefig(scratch / f"{name}.pdf", metadata={"CreationDate": None})
            (scratch / f"{name}.png").write_bytes(picture.getvalue())
            source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
            yield (
                f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption} It is saved as '
                f"figures/{name}.pdf and .png.</figcaption></figure>"
            )


def _panels(view: View, folder: Path) -> Iterator[str]:
    table, taken = view.tables["individuals"].set_index("id"), set[str]()
    quantities = [name for name in NAMES if name in table]
    said = pd.DataFrame({name: _said(view, table, name) for name in quantities}, table.index)
    with filling(folder, [file.name for file in folder.glob("*.svg")]) as scratch:
        for member in view.members:
            picture, row = panel(view, member), table.loc[member.id]
            (scratch / f"{file_name(member.id, taken)}.svg").write_text(picture, encoding="utf-8")
            about = ", ".join(filter(None, [member.group, member.pattern, f"{row.fixes:,} fixes"]))
            facts = [
                f"{NAMES[str(name)]}: {text}" for name, text in said.loc[member.id].items() if text
            ]
            remarks = [*member.individual.notes, *member.notes]
            notes = (
                f'<div class="small">Notes:{_items(f"{note}." for note in remarks)}</div>'
                if remarks
                else ""
            )
            yield (
                f"<details{' open' * (len(view.members) <= 12)}><summary><b>{escape(member.id)}</b>: "
                f"{escape(about)}</summary>{picture}{_items(facts)}{notes}</details>"
            )


def write_report(view: View, path: Path, figures: Path) -> None:
    own = resources.files(__package__)
    script, style = (own.joinpath(name).read_text("utf-8") for name in ("map.js", "page.css"))
    data = map_data(view)
    paragraph, references = methods(view, coast=bool(data["land"]))
    trust = (
        _items(f"{note}." for note in view.notes)
        if view.notes
        else "<p>Every fit converged, and nothing calls for a caution.</p>"
    )
    if view.left_out:
        reasons = (f"{part}, since {why}." for part, why in view.left_out.items())
        trust += f"<p>These parts are left out:</p>{_items(reasons)}"
    units = "" if view.plane.unit == "m" else " A unit is that of the fixes' x and y."
    sections = {
        "What was found": f'{_items(findings(view))}<p class="small">Brackets hold 95% intervals.{units}</p>',
        "How far to trust it": trust,
        "Map": map_html(data),
        "Tables": "".join(_tables(view)),
        "Figures": "".join(_figures(view, figures)),
        "Individuals": "".join(_panels(view, figures / "individuals")),
        "Methods": f"<p>{escape(paragraph)}</p>{_items(references)}",
    }
    links = " ".join(f'<a href="#part-{i}">{name}</a>' for i, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="part-{i}">{name}</h2>\n{content}'
        for i, (name, content) in enumerate(sections.items())
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # With no "<" in it, no name in the data can close its element.
    inert = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    write_text(
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="format_version" content="{FORMAT_VERSION}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,"><title>Tracking study</title><style>{style}</style></head>\n'
        f"<body><h1>Tracking study</h1><nav>{links}</nav><main>\n{body}\n</main>\n"
        f'<script id="map-data" type="application/json">{inert}</script>\n'
        f"<script>{script}</script></body></html>\n",
        path,
    )
