"""What all pictures share. Each family draws its own, which `result.plot()` gives."""

from ..data import land
from ._choropleth import beyond_shore, choropleth, outline, shape_of
from ._map import base_map
from ._style import BAND, BLUE, GREY, INK, ORANGE, canvas, literal, tidy

__all__: list[str] = []
