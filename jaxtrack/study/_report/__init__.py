"""A study's figures, and the page that holds them."""

from ._page import write_report
from ._pictures import pictures_of
from ._view import View
from ._words import findings

__all__: list[str] = []
