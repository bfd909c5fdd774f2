"""A first look at a command line, before the verb's own flags are known.

Those come from the verb's options, which import JAX. That takes seconds, so the files are read first.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from ._flags import READING, Parameters

if TYPE_CHECKING:
    from ..io import ReadOptions


class Glance(NamedTuple):
    """Attributes:
    files: The arguments that cannot be a flag's value.
    typed: What followed each flag, every time that it was given.
    """

    files: list[Path]
    typed: Mapping[str, list[str]]

    @classmethod
    def at(cls, arguments: Sequence[str]) -> "Glance":
        files, typed, flag = [], dict[str, list[str]](), None
        for argument in arguments:
            if argument.startswith("--"):
                flag, equals, value = argument.partition("=")
                typed.setdefault(flag, []).extend([value] * bool(equals))
                flag = None if equals else flag
            elif flag:
                typed[flag].append(argument)
                flag = None
            else:
                files.append(Path(argument))
        return cls(files, typed)

    def value(self, flag: str) -> str | None:
        return next(reversed(self.typed.get(flag, [])), None)

    def may_hide_a_file(self) -> bool:
        """Whether a switch, such as --json, could have been taken for a flag with a file as value."""
        with_files = (
            "--out --plot --totals --individuals --sites --neighbours --regressors --holidays"
        )
        with_files += " --checkpoint --calibration --moving --residuals --bouts --fit"
        values = (
            v for flag, given in self.typed.items() if flag not in with_files.split() for v in given
        )
        return any(map(os.path.exists, values))

    def options(self, flags: Parameters) -> "ReadOptions":
        """Those of the reading `flags`, as the command will parse them."""
        from ..io import ReadOptions

        arguments = []
        for flag in flags:
            for name in set(flag.opts) & self.typed.keys():
                switch = getattr(flag, "is_flag", False)
                arguments += [name] if switch else [f"{name}={value}" for value in self.typed[name]]
        given = click.Command(None, params=flags).make_context("", arguments).params
        return ReadOptions(**{name.removeprefix(READING): value for name, value in given.items()})
