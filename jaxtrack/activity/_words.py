"""Areas as a reader would say them."""

from ..data import plain


def area_text(value: float, unit: str) -> str:
    """To three figures, in square kilometres where square metres would be too many."""
    if unit == "m" and value >= 1e5:
        value, unit = value / 1e6, "km"
    return f"{plain(value)} {unit}²"
