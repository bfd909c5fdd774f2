"""An option is declared once, and reaches the function, the command and the batch."""

import inspect
import re
from dataclasses import dataclass

import click
import pytest
from click.testing import CliRunner

import jaxtrack
from jaxtrack import InputError
from jaxtrack._batching._fingerprint import fingerprint
from jaxtrack._batching._jobs import VERBS
from jaxtrack.cli import _help, main
from jaxtrack.cli._flags import flags_of
from jaxtrack.data import Flag, declarations, keywords_of, listed, option
from jaxtrack.paths import SmoothOptions


def extended():
    @dataclass(frozen=True, kw_only=True)
    class Extended(SmoothOptions):
        max_turn: float = option(90.0, "The sharpest turn.")
        side: str = option("left", "Which way.", choices=("left", "right"))
        knots: tuple = option((1, 2), "Where.", flag=Flag(listed(int)))

    Extended.__name__ = "SmoothOptions"  # as if the fields had been added in place
    return Extended


def test_a_new_option_is_a_keyword_with_help():
    @keywords_of(extended())
    def verb(fixes, **choices):
        """Args:"""

    assert inspect.signature(verb).parameters["max_turn"].default == 90
    assert "side: Which way. One of 'left', 'right'." in verb.__doc__
    with pytest.raises(InputError, match="side must be one of left, right, not 'up'"):
        extended()(side="up")


def test_a_new_option_is_a_flag():
    options = extended()
    command = click.Command("verb", params=flags_of(options))
    given = command.make_context("verb", ["--max-turn", "5", "--modal", "--gps-sd", "3"]).params
    assert options(**given) == options(max_turn=5, integrate=False, error_sd=3, knots=[1, 2])


def test_a_new_option_spoils_no_finished_batch_until_it_is_used():
    assert fingerprint(extended()()) == fingerprint(SmoothOptions())
    assert fingerprint(extended()(max_turn=5.0)) != fingerprint(SmoothOptions())


@pytest.mark.parametrize("job", VERBS)
def test_the_function_the_command_and_the_batch_take_the_same_options(job):
    declared = declarations(VERBS[job].options)
    assert {each.name for each in declared} <= set(
        inspect.signature(VERBS[job].function).parameters
    )
    for command in (main.commands[job], main.commands["batch"].commands[job]):
        assert {each.name for each in declared if each.flag} <= {p.name for p in command.params}


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="evry"):
        jaxtrack.smooth("absent.csv", evry="1h")


def test_the_help_lists_every_command_once_under_its_job():
    text = CliRunner().invoke(main, ["--help"]).output
    assert sorted(name for names in _help.JOBS.values() for name in names) == sorted(main.commands)
    assert text.index("Paths:") < text.index("\n  meld ") < text.index("Counts through time:")


@pytest.mark.parametrize("name", _help.COMMON)
def test_a_commands_help_has_its_common_flags_first_and_loses_none(name):
    text = CliRunner().invoke(main, [name, "--help"]).output
    first, rest = text.split("Less common options:")
    flags = {flag for each in main.commands[name].params for flag in each.opts if flag[0] == "-"}
    common = {f"--{flag}" for flag in _help.COMMON[name].split()} - {"--dr"}  # a batch's own
    assert common <= set(re.findall(r"^  (--[\w-]+)", first, re.M))
    assert flags <= set(re.findall(r"--[\w-]+", text)) and re.search(r"^  --device", rest, re.M)
