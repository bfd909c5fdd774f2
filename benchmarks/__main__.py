"""Run the speed cases, each in a process of its own, and write JSON and a chart."""

import json
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import click

from .harness import run_case

MODULES = (
    "kalman",
    "nonlinear",
    "paths",
    "behaviour",
    "batch",
    "activity",
    "factor",
    "selection",
    "fields",
    "reading",
)


def _cases() -> dict[str, Any]:
    modules = {name: import_module(f"benchmarks.speed.{name}") for name in MODULES}
    return {f"{name}.{case}": run for name, m in modules.items() for case, run in m.CASES.items()}


def _line(record: dict[str, Any]) -> str:
    parts = [
        f"warm {record['warm']:.4g} s, first {record['first']:.3g} s, peak {record['peak_mb']:.0f} MB"
    ]
    parts += [
        f"{p['ratio']:.1f}x {name} ({p['warm']:.3g} s)" for name, p in record["peers"].items()
    ]
    parts += [f"{name} {value:.4g}" for name, value in record["facts"].items()]
    return f"{record['case']}: {record['label']}\n    " + "; ".join(parts)


def _chart(records: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    bars = {f"{r['label']}: {n}": p["ratio"] for r in records for n, p in r["peers"].items()}
    figure = Figure(figsize=(11, 1.2 + 0.28 * len(bars)), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", xlabel=f"times faster than the peer, on {records[0]['device']}"
    )
    axes.bar_label(
        axes.barh(list(bars), list(bars.values()), color="#1769aa"), fmt="%.1f", padding=3
    )
    axes.axvline(1, color="black", lw=0.8)
    axes.margins(x=0.1, y=0.01)
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)


@click.command()
@click.argument("names", nargs=-1)
@click.option(
    "--scale",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    help="Multiply every problem's size.",
)
@click.option("--device", type=click.Choice(["cpu", "gpu", "tpu"]))
@click.option("--peers", help="Only these, separated by commas; 'none' for none.")
@click.option("--out", type=click.Path(path_type=Path), default="results", show_default=True)
def main(
    names: tuple[str, ...], scale: float, device: str | None, peers: str | None, out: Path
) -> None:
    """Time the cases whose names start with NAMES, or all."""
    cases = _cases()
    chosen = [name for name in cases if name.startswith(names or "")]
    if not chosen:
        raise click.UsageError(f"the cases are {', '.join(cases)}")
    wanted = tuple(peers.lower().split(",")) if peers else None
    machine = {
        "platform": platform.platform(),
        "cores": os.cpu_count(),
        "jax": metadata.version("jax"),
    }
    records, failed = [], {}
    out.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                records.append(pool.submit(run_case, name, device, scale, wanted).result())
            click.echo(_line(records[-1]))
        except Exception as error:
            advice = "; install the bench extra, or set --peers" * isinstance(error, ImportError)
            failed[name] = f"{type(error).__name__}: {error}{advice}"
            click.echo(f"{name}: {failed[name]}", err=True)
        report = {"machine": machine, "scale": scale, "results": records, "failed": failed}
        (out / "speed.json").write_text(json.dumps({"format_version": 1} | report, indent=1))
    if any(record["peers"] for record in records):
        _chart(records, out / "speed.png")
    if failed:
        raise click.ClickException(f"these cases failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
