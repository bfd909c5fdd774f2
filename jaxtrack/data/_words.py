"""Numbers and spans of time as a reader would say them."""

import numpy as np

# The least span for each unit, the unit's seconds, and its short and its full name.
_SPANS = (172_800, 86_400, "days", "day"), (3600, 3600, "h", "hour"), (60, 60, "min", "minute")


def plain(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) >= 1000:
        return f"{rounded:,.0f}"
    return np.format_float_positional(round(rounded, 12), trim="-")


def span_text(seconds: float, *, in_full: bool = False) -> str:
    """Such as "1.5 h", or `in_full` "1.5 hours"."""
    size, short, name = next((u[1:] for u in _SPANS if seconds >= u[0]), (1, "s", "second"))
    number = plain(seconds / size)
    return f"{number} {name}{'s' * (number != '1')}" if in_full else f"{number} {short}"
