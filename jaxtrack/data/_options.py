"""How a verb's options are declared, once, for its function, its command and a batch."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Hashable
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

from ._errors import check_choice

Verb = TypeVar("Verb", bound=Callable[..., object])


class Flag(NamedTuple):
    """How an option is typed on the command line, where its name and default do not tell.

    Attributes:
        parse: From the typed text to the value. By default, the type of the default, or text.
        metavar: What stands for the value in the help.
        names: The flag's spellings. By default `max_gap` is `--max-gap`.
        default: As it would be typed, if the default is not a plain number or word.
        collect: Lets the flag repeat, and makes one value of all that were given.
    """

    parse: Callable[[str], object] | None = None
    metavar: str | None = None
    names: tuple[str, ...] = ()
    default: str | None = None
    collect: Callable[[Any], object] | None = None


class Declaration(NamedTuple):
    name: str
    default: object  # MISSING if the option is required
    help: str
    choices: Collection[str] | None
    flag: Flag | None


_PLAIN_FLAG = Flag()


def option(
    default: object,
    help: str,
    *,
    choices: Collection[str] | None = None,
    flag: Flag | None = _PLAIN_FLAG,
) -> Any:
    """A field of an `Options`. With `flag=None` it is offered in Python only.

    A word that is not among the `choices` is refused.
    """
    metadata = {"declared": (default, help, choices, flag)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """A verb's options, as they were given. Making one checks them, and reads no file."""

    def __post_init__(self) -> None:
        for name, default, _, choices, _ in declarations(type(self)):
            value = getattr(self, name)
            if choices is not None and value is not default and not self._is_custom(name):
                check_choice(name, value, choices)

    def _is_custom(self, name: str) -> bool:
        """Whether this option holds the user's own object, in place of one of its choices."""
        return False

    def keywords(self) -> dict[str, Any]:
        """The options as the verb takes them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


def declarations(kind: type[Options]) -> tuple[Declaration, ...]:
    """A class's own options, and then those that it shares with other verbs."""
    return _declarations(cast(Hashable, kind))


@cache
def _declarations(kind: Any) -> tuple[Declaration, ...]:
    declared = {
        each.name: Declaration(each.name, *each.metadata["declared"]) for each in fields(kind)
    }
    names = [name for base in kind.__mro__ for name in inspect.get_annotations(base)]
    return tuple(declared[name] for name in dict.fromkeys(names))


def documented(docstring: str | None, kind: type[Options]) -> str:
    """The docstring, followed by an indented entry for each option."""
    lines = [inspect.cleandoc(docstring or "")]
    for name, _, text, choices, _ in declarations(kind):
        if choices is not None:
            text += f" One of {', '.join(map(repr, choices))}."
        entry = f"{name}: {text}"
        lines += textwrap.wrap(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(lines)


def keywords_of(kind: type[Options]) -> Callable[[Verb], Verb]:
    """Show these options in the signature and the docstring of a verb that takes `**choices`.

    The docstring must end with its list of arguments.
    """
    types = {each.name: each.type for each in fields(kind)}

    def describe(verb: Verb) -> Verb:
        signature = inspect.signature(verb)
        parameters = list(signature.parameters.values())[:-1]
        for name, default, *_ in declarations(kind):
            if name not in signature.parameters:
                parameters.append(
                    inspect.Parameter(
                        name,
                        inspect.Parameter.KEYWORD_ONLY,
                        default=inspect.Parameter.empty if default is MISSING else default,
                        annotation=types[name],
                    )
                )
        verb.__doc__ = documented(verb.__doc__, kind)
        verb.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return verb

    return describe


def listed(kind: Callable[[str], object]) -> Callable[[str], list[object]]:
    """A parser of values separated by commas."""

    def parse(text: str) -> list[object]:
        try:
            return [kind(part.strip()) for part in text.split(",")]
        except ValueError:
            raise ValueError("write numbers separated by commas") from None

    return parse


def named(text: str) -> list[str]:
    """The two sides of NAME=VALUE."""
    if "=" not in text:
        raise ValueError("write it as NAME=VALUE")
    return text.split("=", 1)


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
