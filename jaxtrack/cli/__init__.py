"""The command line. Nothing heavy is imported until a command runs."""

import click

from .. import __version__
from . import _activity, _batch, _devices, _field, _forecast, _inspect, _paths, _select


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="jaxtrack")
def main() -> None:
    """Turn noisy, irregular locations into estimates with honest uncertainty."""


for _module in (
    _paths,
    _inspect,
    _activity,
    _batch,
    _devices,
    _field,
    _forecast,
    _select,
    _batch,
    _devices,
):
    for _value in vars(_module).values():
        if isinstance(_value, click.Command):
            main.add_command(_value)
