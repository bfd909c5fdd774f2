"""Areas and spans of time as a reader would say them."""


def area_text(value: float, unit: str) -> str:
    """To three figures, in square kilometres where square metres would be too many."""
    if unit == "m" and value >= 1e5:
        value, unit = value / 1e6, "km"
    return f"{three_figures(value)} {unit}²"


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"


def span_text(seconds: float) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60}
    name, size = next(((n, s) for n, s in units.items() if seconds >= 2 * s), ("seconds", 1))
    return f"{three_figures(seconds / size)} {name}"
