"""What can go wrong, and the checks on options that every verb shares."""

import math
import numbers
import warnings
from collections.abc import Collection


class InputError(ValueError):
    """The data or the options cannot be used. The message names the place and the cause."""


class FitError(RuntimeError):
    """A fit gave no usable result."""


class JaxtrackWarning(UserWarning):
    """Something was dropped, assumed, or did not converge."""


def warn(message: str) -> None:
    warnings.warn(message, JaxtrackWarning, stacklevel=3)


def count(number: int, noun: str) -> str:
    """'1 fix', '2,000 fixes'."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('x') else 's'}"


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_positive(name: str, value: float | None, *, or_zero: bool = False) -> None:
    if value is not None and not (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise InputError(f"{name} must be {'zero or ' * or_zero}a positive number, not {value!r}")


def check_whole(name: str, value: int | None, least: int, most: float = math.inf) -> None:
    if value is not None and not (isinstance(value, numbers.Integral) and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
