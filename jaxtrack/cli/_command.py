"""What every command shares: errors, warnings, JSON and exit codes."""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from ._flags import READING, Parameters
from ._glance import Glance
from ._help import write_flags
from ._protect import protect

_OUTPUTS = ("out", "plot", "residuals", "bouts")


class Report(NamedTuple):
    """A command's outcome. With a `failure`, it exits with `code` after reporting."""

    facts: dict[str, Any]
    text: str
    failure: str | None = None
    code: int = 1


class _Command(click.Command):
    """Its flags come from a verb's options, which are imported only when they are needed."""

    def __init__(
        self,
        body: Callable[..., Report],
        parameters: Callable[[], Parameters],
        ahead: Callable[[Glance], object] | None,
    ) -> None:
        super().__init__(body.__name__, callback=partial(_run, body), help=body.__doc__)
        del self.params
        self._parameters, self._ahead = parameters, ahead

    @cached_property
    def params(self) -> Parameters:  # type: ignore[override]
        as_json = click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object.")
        return [*self._parameters(), as_json]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_flags(self, ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        line = Glance.at(args)
        is_plain = (
            line.files and not {"-h", "--help", "--"} & set(args) and not line.may_hide_a_file()
        )
        if self._ahead and is_plain and "jax" not in sys.modules and not ctx.resilient_parsing:
            ctx.with_resource(_read_ahead(partial(self._ahead, line), "--json" in args))
        return super().parse_args(ctx, args)


def _read_ahead(read: Callable[[], object], as_json: bool) -> ExitStack:
    """Exits if the input is bad. Otherwise the verb is handed what was read."""
    from ..data import InputError
    from ..io import read_ahead

    stack = ExitStack()
    try:
        stack.enter_context(read_ahead(read))
    except InputError as error:
        _finish(Report({}, "", str(error), 2), as_json, [])
    except (click.UsageError, MemoryError):
        pass  # the command itself says so, in its own way
    return stack


def command(
    parameters: Callable[[], Parameters], ahead: Callable[[Glance], object] | None = None
) -> Callable[[Callable[..., Report]], click.Command]:
    """Make a command that takes --json, and exits 2 on bad input and 1 on a failed fit.

    `ahead` reads its files as the verb will, but before JAX is imported.
    """
    return lambda body: _Command(body, parameters, ahead)


def _run(body: Callable[..., Report], as_json: bool, **arguments: Any) -> None:
    from tqdm import tqdm

    from ..data import FitError, InputError, JaxtrackWarning, doing

    said: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        said.append(str(message))
        tqdm.write(f"warning: {message}", sys.stderr)  # above any line of progress

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxtrackWarning)
        warnings.showwarning = show
        try:
            with doing(None if arguments.get("progress") is False else "working"):
                report = _call(body, arguments)
        except (InputError, FitError, MemoryError) as error:
            failure = str(error) or "out of memory"
            report = Report({}, "", failure, 2 if isinstance(error, InputError) else 1)
    _finish(report, as_json, said)


def _finish(report: Report, as_json: bool, said: list[str]) -> None:
    from ..io import FORMAT_VERSION, to_json

    if as_json:
        facts = {"format_version": FORMAT_VERSION, **report.facts, "warnings": said}
        if report.failure:
            facts["error"] = report.failure
        click.echo(to_json(facts))
    elif report.text:
        click.echo(report.text)
    if report.failure:
        click.echo(f"error: {report.failure}", err=True)
        sys.exit(report.code)


def _call(body: Callable[..., Report], arguments: dict[str, Any]) -> Report:
    """With the flags for reading as one argument, `options`, and on any --device."""
    from ..io import ReadOptions

    reading = [name for name in arguments if name.startswith(READING)]
    if reading:
        given = {name.removeprefix(READING): arguments.pop(name) for name in reading}
        arguments["options"] = ReadOptions(**given)
        outputs = [path for name in _OUTPUTS if isinstance(path := arguments.get(name), Path)]
        if table := given.get("individuals"):
            protect([table], [path for path in outputs if not path.is_dir()])
    if "device" not in arguments:
        return body(**arguments)

    from ..inference import on_platform

    with on_platform(arguments.pop("device")):
        return body(**arguments)
