"""Sphinx's settings for `make docs`. The site needs no network, to build or to read."""

import re

from sphinx.application import Sphinx

from jaxtrack import __version__

project, release, author = "jaxtrack", __version__, "The jaxtrack developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the two hyphens of a flag into a dash
highlight_language = "text"

default_role = "literal"  # as in the docstrings, where `x` is code
autodoc_default_options = {"members": True, "member-order": "bysource", "no-value": True}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxtrack {release}"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def as_plain_text(*event: object) -> None:
    """Outside backticks, a docstring's | and * are mathematics and not markup."""
    lines: list[str] = event[-1]
    lines[:] = [re.sub(r"(`[^`]*`)|[|*]", lambda m: m[1] or "\\" + m[0], line) for line in lines]
    if event[1] in ("property", "attribute", "data"):
        lines[:0] = ["..", ""]  # or all before a colon in the first line is taken for a type


def without_types(*event: object) -> None:
    """An attribute's type would be given by its private path, and a name before a space taken for one."""
    lines: list[str] = event[-1]
    kept = (line for line in lines if not line.startswith(":vartype "))
    lines[:] = [re.sub(r"^:ivar [^:]*", lambda m: m[0].replace(", ", ","), line) for line in kept]


def is_tuple_field(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """Such a field is described in its class's docstring."""
    return str(member.__doc__).startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", as_plain_text, priority=400)  # before napoleon
    app.connect("autodoc-process-docstring", without_types, priority=600)
    app.connect("autodoc-skip-member", is_tuple_field)
