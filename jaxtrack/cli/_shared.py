"""What every command shares: errors, warnings, JSON, options, and where results go."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from ..data._result import Result

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path, readable=False)


class Report(NamedTuple):
    """A command's outcome. With a `failure`, it exits with `code` after reporting."""

    facts: dict[str, Any]
    text: str
    failure: str | None = None
    code: int = 1


def combine(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, d: d(f), reversed(decorators), function)


def command(function: Callable[..., Report]) -> click.Command:
    """Make a command that takes --json, and exits 2 on bad input and 1 on a failed fit."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @functools.wraps(function)
    def run(as_json: bool, **arguments: Any) -> None:
        from ..data import FitError, InputError, JaxtrackWarning
        from ..io._write import FORMAT_VERSION, to_json

        said: list[str] = []

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            said.append(str(message))
            click.echo(f"warning: {message}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", JaxtrackWarning)
            warnings.showwarning = show
            try:
                report = function(**arguments)
            except (InputError, FitError, MemoryError) as error:
                failure = str(error) or "out of memory"
                report = Report({}, "", failure, 2 if isinstance(error, InputError) else 1)
        if as_json:
            error_key = {"error": report.failure} if report.failure else {}
            click.echo(
                to_json(
                    {
                        "format_version": FORMAT_VERSION,
                        **report.facts,
                        "warnings": said,
                        **error_key,
                    }
                )
            )
        elif report.text:
            click.echo(report.text)
        if report.failure:
            click.echo(f"error: {report.failure}", err=True)
            sys.exit(report.code)

    return click.command()(run)


def pairs(_: click.Context, option: click.Parameter, values: Iterable[str]) -> dict[str, str]:
    """A callback for a repeated NAME=VALUE."""
    if any("=" not in value for value in values):
        raise click.BadParameter(f"write it as {option.metavar}")
    return dict(value.split("=", 1) for value in values)


def column_option(flag: str, name: str, text: str) -> Decorator:
    return click.option(flag, name, multiple=True, metavar="ROLE=NAME", callback=pairs, help=text)


_READING: dict[str, dict[str, Any]] = {
    "timezone": {"help": "Zone of times that state none, such as Europe/Paris.  [default: UTC]"},
    "date_format": {"help": "dmy, mdy, ymd, or a strptime format."},
    "time_unit": {"help": "Of numeric times: s, ms, us, ns, min, h, d or excel."},
    "crs": {"help": "Of the position columns, such as EPSG:32602."},
    "length_unit": {"help": "Of planar x and y, to get metres: m, km, ft, mi or nmi."},
    "encoding": {"help": "Of the text, such as cp1250."},
    "separator": {"help": "Between fields."},
    "decimal": {"help": "The decimal mark."},
    "sheet": {"help": "The worksheet of an Excel file."},
    "max_speed": {"type": float, "help": "Drop fixes that need more than this many m/s."},
    "max_bytes": {"type": int, "help": "The largest file, packed or unpacked.  [default: 4 GiB]"},
}


def reading(*, without: tuple[str, ...] = (), zone_flag: str = "--timezone") -> Decorator:
    """Add the flags of `ReadOptions`, and pass them on as one argument, `options`."""
    names = [name for name in _READING if name not in without]

    def gather(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(**arguments: Any) -> Any:
            from ..io import ReadOptions

            values = {name: arguments.pop(f"read_{name}", None) for name in ("columns", *names)}
            given = {name: value for name, value in values.items() if value is not None}
            if given.get("separator") in ("tab", r"\t"):
                given["separator"] = "\t"
            return function(options=ReadOptions(**given), **arguments)

        return run

    columns = [
        column_option("--column", "read_columns", "Name a column, as in time=Stamp; repeatable.")
    ]
    spelled = {name: "--" + name.replace("_", "-") for name in names} | {"timezone": zone_flag}
    flags = [click.option(spelled[name], f"read_{name}", **_READING[name]) for name in names]
    return combine(*columns * ("columns" not in without), *flags, gather)


def listed(kind: Callable[[str], Any]) -> Callable[..., Any]:
    """A callback for values separated by commas."""

    def parse(_: click.Context, __: click.Parameter, text: str | None) -> list[Any] | None:
        try:
            return None if text is None else [kind(part.strip()) for part in text.split(",")]
        except ValueError:
            raise click.BadParameter("write numbers separated by commas") from None

    return parse


def number_or_word(_: click.Context, __: click.Parameter, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


hardware = combine(
    click.option(
        "--device", type=click.Choice(["cpu", "gpu", "tpu"]), help="[default: the best found]"
    ),
    click.option(
        "--dtype", type=click.Choice(["float64", "float32"]), default="float64", show_default=True
    ),
)


def computing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add --device and --dtype, and keep compiled code between runs."""

    @hardware
    @functools.wraps(function)
    def run(device: str | None, **arguments: Any) -> Any:
        from ..inference._compiled import use_cache
        from ..inference._devices import on_platform

        use_cache()
        with on_platform(device):
            return function(**arguments)

    return run


def protect(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that would replace an input or cannot be a file."""
    from ..data import InputError

    sources = [path for path in inputs if path and path.exists()]
    for output in filter(None, outputs):
        if os.path.isdir(output):  # noqa: PTH112 (unlike pathlib's, this never raises)
            raise InputError(f"{output}: this is a folder; name a file")
        if os.path.exists(output) and any(map(output.samefile, sources)):  # noqa: PTH110
            raise InputError(f"{output}: the output would replace an input; choose another name")


def check_picture(path: Path | None) -> None:
    from ..io._save import check_suffix

    if path:
        check_suffix(path, (".png", ".pdf", ".svg", ".jpg"))


def report_on(result: "Result", written: Iterable[Path | None]) -> Report:
    files = [str(path) for path in written if path]
    text = "\n".join([repr(result), *(f"wrote {name}" for name in files)])
    return Report(result.summary() | {"files": files}, text)


def deliver_table(
    compute: Callable[[], "Result"],
    inputs: Iterable[Path | None],
    out: Path | None,
    plot: Path | None,
    more_suffixes: tuple[str, ...] = (),
) -> Report:
    from ..io import _save
    from ..io._write import write_figure

    if out:
        _save.check_suffix(out, _save.TABLE_SUFFIXES + more_suffixes)
    check_picture(plot)
    protect(inputs, [out, plot])
    result = compute()
    if out:
        result.save(out)
    if plot:
        write_figure(result.plot(), plot)
    return report_on(result, [out, plot])


def deliver_folder(
    kind: str, compute: Callable[[], "Result"], inputs: list[Any], out: Path
) -> Report:
    from ..data import InputError
    from ..io._save import folder_writer

    if os.path.isfile(out):  # noqa: PTH113
        raise InputError(f"{out}: this is a file; name a folder")
    files = [out / name for name in folder_writer(kind).FILES]
    protect(inputs, files)
    result = compute()
    if kind == "Field" and not result.converged:  # as for paths; poor mixing only warns
        result.save(out / "unconverged")
        return report_on(result, [])._replace(
            failure=f"the fit did not converge; see {out / 'unconverged'}"
        )
    result.save(out)
    return report_on(result, [file for file in files if file.exists()])


plotting = click.option("--plot", type=FILE, help="Also draw it, as .png, .pdf or .svg.")


def sampling(warmup: int, draws: int) -> Decorator:
    """The flags of the MCMC driver."""
    return combine(
        click.option("--chains", default=2, show_default=True),
        click.option("--warmup", default=warmup, show_default=True, help="Sweeps to discard."),
        click.option("--draws", default=draws, show_default=True, help="Kept from each chain."),
        click.option("--thin", default=1, show_default=True, help="Sweeps for each kept draw."),
        click.option("--seed", default=0, show_default=True),
        click.option("--checkpoint", type=FILE, help="Save progress here, and resume from it."),
    )
