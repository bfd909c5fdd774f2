"""`make gpu-report`, or `python -m benchmarks.gpu_report` where jax[cuda12] is installed."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce

import click
import jax

from jaxtrack import JaxtrackWarning
from jaxtrack.inference import _memory

from .cases import CASES
from .compiler import compiled_for_h100
from .costs import Cost, Listing
from .jobs import JOBS
from .loops import places
from .recording import Call, Recording, record, rehearse

_COLUMNS = (
    "Device calls",
    "Launches",
    "Compiling, CPU s",
    "Memory, MB",
    "Modelled time, s",
    "Left out",
)


@click.command()
@click.argument("prefixes", nargs=-1)
@click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64")
@click.option("--programs", is_flag=True, help="Also list each job's programs and their loops.")
def main(prefixes: tuple[str, ...], dtype: str, programs: bool) -> None:
    """Compile the jobs and cases whose names start with PREFIXES for an H100, and count their work."""
    jobs, cases = ([n for n in names if n.startswith(prefixes or "")] for names in (JOBS, CASES))
    if not jobs + cases:
        raise click.UsageError(f"no such job or case; there are {', '.join([*JOBS, *CASES])}")
    jax.config.update("jax_platforms", "cpu")  # so that no driver is looked for
    warnings.simplefilter("ignore", JaxtrackWarning)
    click.echo(f"Compiled for an H100 by jax {jax.__version__}, in {dtype}.")
    click.echo("Nothing is run on a GPU: these are counts, and the time is a model.")
    if jobs:
        _report_jobs(jobs, dtype, programs)
    if cases:
        with jax.enable_x64(dtype == "float64"):
            _report_cases(cases)


def _header(*names: str) -> None:
    click.echo()
    _row(*names)
    _row(*["---"] * len(names))


def _row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


def _report_jobs(names: Sequence[str], dtype: str, each_program: bool) -> None:
    @cache
    def rehearsed(sample: Callable[[str], object]) -> Recording:
        return rehearse(partial(sample, dtype), keep_results=True)

    _header("Job", *_COLUMNS)
    for label, run, sample in map(JOBS.__getitem__, names):
        calls, unseen = record(partial(run, dtype), rehearsed(sample) if sample else None)
        _row(label, *_totals(calls, unseen))
        for program in dict.fromkeys(call.program for call in calls if each_program):
            own = [call for call in calls if call.program is program]
            _row(f"· `{program.name}`, {program.lanes:,} wide", *_totals(own, 0))
            for tag in own[0].turns:
                most = max(call.turns.get(tag, 0) for call in own)
                _row(f"· · {places[tag]}: up to {most:.0f} turns", *[""] * len(_COLUMNS))


def _totals(calls: Sequence[Call], unseen: int) -> list[str]:
    cost, programs = (
        reduce(Cost.plus, (call.cost for call in calls), Cost()),
        {c.program for c in calls},
    )
    times = [program.compile_seconds for program in programs]
    missing = {"loops' turns": len(cost.uncounted), "programs": unseen}
    return [
        f"{len(calls):,}",
        f"{cost.launches:,.0f}",
        f"{sum(times):.0f}" + (f", at most {max(times):.0f} each" if len(times) > 1 else ""),
        f"{max((program.megabytes for program in programs), default=0):,.0f}",
        f"{cost.seconds:.2g}" if cost.seconds < 10 else f"{cost.seconds:,.0f}",
        ", ".join(f"{count} {what}" for what, count in missing.items() if count),
    ]


def _report_cases(names: Sequence[str]) -> None:
    _header("Case", "Launches", "On side streams", "Loops of unknown length", "Memory, MB")
    for name in names:
        label, function, arguments = CASES[name]()
        compiled = compiled_for_h100(function, *arguments)
        launches, side, _, uncounted = Listing(compiled.as_text()).cost({})
        megabytes = _memory.needed_by(compiled) / 2**20
        _row(label, f"{launches:,}", f"{side:,}", len(uncounted), f"{megabytes:,.0f}")


if __name__ == "__main__":
    main()
