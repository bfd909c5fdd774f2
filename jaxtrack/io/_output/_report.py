"""A self-contained HTML page, which makes no network request and runs no script."""

import base64
import html
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from ._write import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Block: TypeAlias = "str | pd.DataFrame | Figure"

_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;color:#222}"
    "img{width:100%}table{border-collapse:collapse;font-variant-numeric:tabular-nums}"
    "td,th{padding:.15rem .9rem;text-align:right;border:0;border-bottom:1px solid #ddd}h2{margin-top:2rem}"
)


def _block(item: Block) -> str:
    if isinstance(item, str):
        return f"<p>{html.escape(item)}</p>"
    if isinstance(item, pd.DataFrame):
        return item.to_html(index=False, border=0, na_rep="", float_format="{:.6g}".format)
    picture = io.BytesIO()
    item.savefig(
        picture,
        format="png",
        dpi=110,
        metadata={"Software": None},
        pil_kwargs={"compress_level": 1},
    )
    titles = html.escape("; ".join(filter(None, (axes.get_title("left") for axes in item.axes))))
    return f'<img alt="{titles}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def html_page(title: str, sections: Iterable[tuple[str, Iterable[Block]]]) -> str:
    """Each section is a heading and its paragraphs, tables and matplotlib figures."""
    body = "\n".join(
        f"<h2>{html.escape(name)}</h2>\n" + "\n".join(map(_block, items))
        for name, items in sections
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f'<meta name="format_version" content="{FORMAT_VERSION}"><meta name="viewport" content="width=device-width">\n'
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title><style>{_STYLE}</style></head>\n'
        f"<body><h1>{html.escape(title)}</h1>\n{body}\n</body></html>\n"
    )
