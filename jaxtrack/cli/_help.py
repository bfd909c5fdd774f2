"""The layout of `--help`: the commands by job, and each command's common flags before its rare ones."""

from collections.abc import Mapping

import click

from ._flags import READING

JOBS = {
    "Start": ("demo", "inspect", "devices"),
    "Paths": ("smooth", "reckon", "meld", "compare"),
    "Behaviour, ranges and habitat": ("behaviour", "activity", "overlap", "field"),
    "Many individuals": ("study", "batch"),
    "Counts through time": ("forecast", "backtest"),
    "Effects over a map": ("select",),
}

COMMON = {
    "smooth": "every error-sd cv behaviour distance barrier",
    "reckon": "calibration speed every place",
    "meld": "dr gps-sd cv distance",
    "compare": "dr gps-sd cv",
    "behaviour": "states formula random every",
    "activity": "id timezone levels by barrier",
    "overlap": "level",
    "field": "covariate categorical model",
    "study": "individuals by colony timezone people barrier",
    "forecast": "days until holidays totals sites",
    "backtest": "origins days holidays",
    "select": "responses covariates coords exposure cv",
}
"""What most runs of a command need, beside `_ALWAYS`. All flags of any other command are common."""

_ALWAYS = ("out", "plot", "json", "help")


def write_commands(commands: Mapping[str, click.Command], formatter: click.HelpFormatter) -> None:
    width = max(map(len, commands))
    for job, names in JOBS.items():
        with formatter.section(job):
            formatter.write_dl(
                [(name.ljust(width), commands[name].get_short_help_str(200)) for name in names]
            )


def write_flags(command: click.Command, ctx: click.Context, formatter: click.HelpFormatter) -> None:
    common = COMMON.get(str(command.name))
    sections: dict[str, list[tuple[str, str]]] = {
        "Options": [],
        "Less common options": [],
        "Reading the input": [],
    }
    first, rare, reading = sections.values()
    for flag in command.get_params(ctx):
        if isinstance(flag, click.Option) and (record := flag.get_help_record(ctx)):
            names = {name.removeprefix("--") for name in flag.opts}
            is_common = common is None or names & {*common.split(), *_ALWAYS}
            (
                first if is_common else reading if str(flag.name).startswith(READING) else rare
            ).append(record)
    for title, records in sections.items():
        if records:
            with formatter.section(title):
                formatter.write_dl(records)
