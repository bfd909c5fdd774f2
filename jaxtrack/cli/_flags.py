"""Flags, made from the options that each verb declares."""

from collections.abc import Collection
from dataclasses import MISSING
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

if TYPE_CHECKING:
    from ..data import Declaration, Flag, Options

Parameters: TypeAlias = list[click.Parameter]

FILE = click.Path(path_type=Path, readable=False)
READING = "read_"
"""Marks the arguments that belong to `ReadOptions`, some of which a verb has too."""
OF_FIXES = ("max_speed", "keep_strays", "error_unit", "error_level", "individuals")
OF_TRACKS = (*OF_FIXES, "file_timezone", "since", "until")


def flags_of(kind: "type[Options]", *, without: Collection[str] = ()) -> Parameters:
    from ..data import declarations

    wanted = [each for each in declarations(kind) if each.name not in without]
    return [_flag(each, each.flag, each.name) for each in wanted if each.flag]


def reading_flags(*, without: Collection[str] = ()) -> Parameters:
    from ..data import declarations
    from ..io import ReadOptions

    wanted = [each for each in declarations(ReadOptions) if each.name not in without]
    return [_flag(each, each.flag, READING + each.name) for each in wanted if each.flag]


def _flag(option: "Declaration", flag: "Flag", argument: str) -> click.Option:
    name, default = option.name.replace("_", "-"), option.default
    if isinstance(default, bool) and flag.parse is None:
        names = flag.names or (f"--{name}/--no-{name}" if default else f"--{name}",)
        return click.Option([*names, argument], is_flag=True, default=default, help=option.help)

    settings: dict[str, Any] = {"type": flag.parse, "metavar": flag.metavar, "help": option.help}
    if option.choices is not None:
        settings["type"] = click.Choice(list(option.choices))
    elif flag.metavar is None and flag.parse not in (None, int, float):
        settings["metavar"] = "TEXT"
    if default is MISSING:
        settings["required"] = True
    elif collect := flag.collect:
        settings["help"] += " Repeatable."
        settings |= {"multiple": True, "callback": lambda _, __, values: collect(values)}
    elif typed := flag.default or _as_typed(default):
        settings |= {"default": typed, "show_default": True}
    elif default is not None:  # one that cannot be typed, such as an empty list
        settings["callback"] = lambda _, __, value: value or default
    if settings["type"] is None and isinstance(default, int | float):
        settings["type"] = type(default)
    return click.Option([*(flag.names or [f"--{name}"]), argument], **settings)


def _as_typed(default: object) -> str | None:
    if isinstance(default, tuple):
        return ",".join(map(str, default))
    return None if default is None or default is False else str(default)


def files(*names: str) -> Parameters:
    return [click.Argument([name], type=FILE) for name in names]


def out_flag(help: str, *, required: bool = True) -> click.Option:
    return click.Option(["--out"], type=FILE, required=required, help=help)


PLOT = click.Option(["--plot"], type=FILE, help="Also draw it, as .png, .pdf or .svg.")
DEVICE = click.Option(
    ["--device"], type=click.Choice(["cpu", "gpu", "tpu"]), help="By default, the best found."
)
