"""Liu's Tables 4.1, 4.4, 4.5 and 6.2 for Trip 1, beside ours: leave-five-out, in km."""

from functools import cache
from typing import Any

import jaxtrack

from . import data

GPS, DR = (data("fur_seal") / f"trip1_{name}.csv" for name in ("gps", "dr"))


@cache
def fit(model: str, **options: Any) -> Any:
    if model.startswith("ctcrw"):
        return jaxtrack.smooth(GPS, model=model, error_sd=250, tails=None, cv=5)[0]
    return jaxtrack.meld(GPS, DR, model=model, gps_sd=250, cv=5, **options)[0]


def row(name: str, thesis: str, north: Any, east: Any = None) -> None:
    cells = []
    for path, axis in ((north, "y"), (east or north, "x")):
        facts = path.cv.summary()
        coverage = facts[f"coverage_{axis}"]
        cells.append(
            f"{facts[f'rmse_{axis}'] / 1000:.3f}" + (f" ({100 * coverage:.1f})" if coverage else "")
        )
    print(f"  {name:<32}{thesis:<30}{' / '.join(cells)}", flush=True)


def main() -> None:
    print(f"{'RMSE (coverage %), north / east':<34}{'thesis':<30}ours\nTable 4.1")
    printed = [
        "0.80 (94.9) / 0.75 (97.8)",
        "0.80 (95.2) / 0.75 (98.2)",
        *2 * ["0.80 (95.6) / 0.76 (97.8)"],
    ]
    for order, thesis in enumerate(printed, 1):
        row(f"bridge, Q = {order}", thesis, fit("bridge", bias_order=order))
    print("Table 4.4")
    row("linear", "1.16 / 1.13", fit("linear"))
    row("CTCRW with drift", "1.12 (94.1) / 1.28 (93.8)", fit("ctcrw-drift"))
    row("conventional", "1.25 / 1.04", fit("conventional"))
    row("bridge", printed[0], fit("bridge", bias_order=1))
    row("downscaling RW1-RW1", "0.95 (95.6) / 0.75 (98.9)", fit("downscale"))
    print("Table 4.5: km travelled. Our DR path has a point every 10 minutes, so it is shorter.")
    for model, thesis in (("linear", 418.25), ("bridge", 585.95), ("conventional", 815.36)):
        path = fit(model, **{"bias_order": 1} if model == "bridge" else {})
        print(f"  {model:<32}{thesis:<30}{path.distance / 1000:.2f}")
    print("Table 6.2")
    north, east = (fit("gou", splines=splines) for splines in ((5, 2, 6, 4), (6, 4, 4, 2)))
    row("GOU, the thesis's splines", "0.80 (95.2) / 0.68 (97.4)", north, east)
    row("GOU, chosen within each fold", "", fit("gou"))
    print("Beyond the thesis")
    row("calibrated", "", fit("calibrated"))
    pooled = fit("calibrated").cv.summary()
    print(
        f"  {'both axes pooled':<32}{'0.742 at best':<30}{pooled['rmse'] / 1000:.3f} ({100 * pooled['coverage']:.1f})"
    )


if __name__ == "__main__":
    main()
