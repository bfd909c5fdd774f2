"""The command line. Nothing heavy is imported until a command is named."""

from typing import Any

import click

from .._version import __version__
from . import (
    _activity,
    _backtest,
    _batch,
    _behaviour,
    _compare,
    _demo,
    _devices,
    _field,
    _forecast,
    _inspect,
    _meld,
    _overlap,
    _reckon,
    _select,
    _smooth,
    _study,
)
from ._help import write_commands
from ._streams import tolerate_any_encoding


class _Main(click.Group):
    def main(self, *args: Any, **keywords: Any) -> Any:
        tolerate_any_encoding()
        return super().main(*args, **keywords)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_commands(self.commands, formatter)


@click.group(
    cls=_Main,
    commands=[
        _activity.activity,
        _backtest.backtest,
        _batch.batch,
        _behaviour.behaviour,
        _compare.compare,
        _demo.demo,
        _devices.devices,
        _field.field,
        _forecast.forecast,
        _inspect.inspect,
        _meld.meld,
        _overlap.overlap,
        _reckon.reckon,
        _select.select,
        _smooth.smooth,
        _study.study,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="jaxtrack")
def main() -> None:
    """Turn noisy, irregular locations into estimates with honest uncertainty."""
