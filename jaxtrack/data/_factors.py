"""The value of one factor of a formula, such as `log(depth + 1)`.

Formulas come from users and from saved fits, so a factor is never run as Python. Its syntax tree
is walked, and only arithmetic, comparisons and the functions below have any meaning.
"""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._errors import InputError, check_positive, check_whole

State = dict[str, Any]
"""What a function learnt from the data that it first met, as JSON can hold it."""

_MOST_LEVELS = 50


class Basis(NamedTuple):
    """Several columns by name. The `penalised` ones have coefficients of one prior variance."""

    columns: dict[str, np.ndarray]
    penalised: tuple[str, ...] = ()


def _numbers(values: Any) -> np.ndarray:
    if not isinstance(values, np.ndarray | np.generic) or values.dtype.kind not in "biuf":
        raise InputError("it needs numbers, and was given text or categories")
    return np.asarray(values, float)


def _whole(name: str, value: Any, least: int, most: int) -> int:
    number = float(_numbers(value))
    check_whole(name, int(number) if number.is_integer() else number, least, most)  # type: ignore[arg-type]
    return int(number)


def _center(state: State, x: Any) -> np.ndarray:
    return _numbers(x) - float(state.setdefault("mean", float(np.mean(_numbers(x)))))


def _scale(state: State, x: Any) -> np.ndarray:
    return _center(state, x) / float(state.setdefault("sd", float(np.std(_numbers(x), ddof=1))))


def _poly(state: State, x: Any, degree: Any = np.float64(2)) -> Basis:  # noqa: B008
    standard = _scale(state, x)
    return Basis({str(d): standard**d for d in range(1, _whole("degree", degree, 1, 6) + 1)})


def _cosinor(_: State, x: Any, period: Any) -> Basis:
    check_positive("period", float(period))
    angle = 2 * np.pi * _numbers(x) / period
    return Basis({"cos": np.cos(angle), "sin": np.sin(angle)})


def _smooth(state: State, x: Any, k: Any = np.float64(8), period: Any = None) -> Basis:  # noqa: B008
    """Waves that are scaled so that the squares of their coefficients add up to ∫ f''².

    That is the penalty of a natural cubic spline, or of a cyclic one. Past the ends it is straight.
    """
    x, waves = _numbers(x), _whole("k", k, 3, 20)
    if period is not None:
        columns = {
            f"{name}{j}": column / j**2
            for j in range(1, waves // 2 + 1)
            for name, column in _cosinor(state, j * x, period).columns.items()
        }
        return Basis(columns, tuple(columns))
    low, high = map(float, state.setdefault("range", [float(x.min()), float(x.max())]))
    place = (x - low) / (high - low)
    columns = {str(j): np.sin(j * np.pi * place.clip(0, 1)) / j**2 for j in range(1, waves)}
    return Basis({"linear": place, **columns}, tuple(columns))


def _b_spline(state: State, x: Any, df: Any = np.float64(4)) -> Basis:  # noqa: B008
    from formulaic.transforms import basis_spline

    df = _whole("df", df, 3, 20)
    found = basis_spline(_numbers(x), df=df, extrapolation="clip", _state=state)
    return Basis({str(j): np.asarray(column) for j, column in found.items()})


def _label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def categories(state: State, x: Any, reference: Any = None) -> pd.Categorical:
    codes, distinct = pd.factorize(np.atleast_1d(x), sort=True)
    labels = [_label(value) for value in distinct]
    if len(labels) > _MOST_LEVELS:
        raise InputError(f"it has {len(labels):,} categories, and the most is {_MOST_LEVELS}")
    if "levels" not in state:
        first = labels[0] if reference is None else _label(reference)
        if first not in labels:
            raise InputError(f"{first!r} is none of its categories, {', '.join(labels)}")
        state["levels"] = [first, *(label for label in labels if label != first)]
    levels = list(map(str, state["levels"]))
    if new := [label for label in labels if label not in levels]:
        raise InputError(f"the fit never met the category {new[0]!r}, only {', '.join(levels)}")
    return pd.Categorical.from_codes(pd.Index(levels).get_indexer(labels)[codes], levels)


def _plain(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[State, Any], np.ndarray]:
    return lambda _, x: function(_numbers(x))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "s": _smooth,
    "cosinor": _cosinor,
    "C": categories,
    "factor": categories,
    "scale": _scale,
    "center": _center,
    "poly": _poly,
    "bs": _b_spline,
    "I": _plain(np.positive),
}
FUNCTIONS |= {
    name: _plain(getattr(np, name))
    for name in ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Expression:
    """A factor's text, checked. `variables` are the names of the columns that it reads."""

    def __init__(self, text: str, *, is_name: bool) -> None:
        self.text, self.variables = text, list[str]()
        self._quoted = [text] if is_name else re.findall(r"`([^`]*)`", text)
        numbers = iter(range(len(self._quoted)))
        code = "_0_" if is_name else re.sub(r"`[^`]*`", lambda _: f"_{next(numbers)}_", text)
        try:
            tree = ast.parse(code.replace("^", "**"), mode="eval")
        except (SyntaxError, ValueError):
            raise InputError(f"cannot read {text!r}") from None
        self._value = self._reader(tree.body)

    def _reader(self, node: ast.expr) -> Callable[[Mapping[str, Any], State], Any]:
        """A function of the columns and of what was learnt, which gives this node's value."""
        text = ast.unparse(node)
        if isinstance(node, ast.Constant) and isinstance(node.value, str | int | float):
            constant = node.value if isinstance(node.value, str) else np.float64(str(+node.value))
            return lambda *_: constant
        if text in ("pi", "np.pi"):
            return lambda *_: np.float64(np.pi)
        if isinstance(node, ast.Name | ast.Attribute) and re.fullmatch(r"[\w.]+", text):
            name = {f"_{i}_": quoted for i, quoted in enumerate(self._quoted)}.get(text, text)
            self.variables.append(name)
            return lambda columns, _: np.asarray(columns[name])
        if isinstance(node, ast.Call):
            return self._call(node, text)
        operator, operands = None, list[ast.expr]()
        if isinstance(node, ast.BinOp):
            operator, operands = type(node.op), [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            operator, operands = type(node.op), [node.operand]  # type: ignore[assignment]
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            operator, operands = type(node.ops[0]), [node.left, *node.comparators]  # type: ignore[assignment]
        if operator not in (*_ARITHMETIC, ast.Eq, ast.NotEq):
            raise InputError(f"{text!r} is not arithmetic on columns, so a formula cannot hold it")
        parts = [self._reader(each) for each in operands]
        if operator in _ARITHMETIC:
            return lambda *given: _ARITHMETIC[operator](*(_numbers(p(*given)) for p in parts))
        return lambda *given: (parts[0](*given) == parts[1](*given)) == (operator is ast.Eq)

    def _call(self, node: ast.Call, text: str) -> Callable[[Mapping[str, Any], State], Any]:
        name = ast.unparse(node.func).removeprefix("np.")
        if name not in FUNCTIONS:
            raise InputError(f"there is no function {name!r}; there are {', '.join(FUNCTIONS)}")
        ordered = [self._reader(each) for each in node.args]
        named = {str(each.arg): self._reader(each.value) for each in node.keywords}
        signature = inspect.signature(FUNCTIONS[name])
        try:
            signature.bind({}, *ordered, **named)
        except TypeError:
            raise InputError(
                f"{name} takes ({', '.join(list(signature.parameters)[1:])})"
            ) from None
        return lambda columns, state: FUNCTIONS[name](
            state.setdefault(text, {}),
            *(each(columns, state) for each in ordered),
            **{key: each(columns, state) for key, each in named.items()},
        )

    def value(self, columns: pd.DataFrame, state: State) -> np.ndarray | pd.Categorical | Basis:
        """Numbers, categories or a basis. What is not yet in `state` is learnt, and put there."""
        try:
            with np.errstate(all="ignore"):
                found = self._value(columns, state)
            if not isinstance(found, pd.Categorical | Basis) and np.ndim(found) != 1:
                raise InputError("it names no column")
            if isinstance(found, np.ndarray) and found.dtype.kind not in "biuf":
                found = categories(state.setdefault("", {}), found)
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            raise InputError(f"{self.text}: {error}") from None
        if isinstance(found, pd.Categorical):
            return found
        arrays = list(found.columns.values()) if isinstance(found, Basis) else [_numbers(found)]
        if (bad := ~np.isfinite(arrays).all(axis=0)).any():
            row = columns.iloc[np.argmax(bad)]
            where = " and ".join(f"{name} is {_label(row[name])}" for name in set(self.variables))
            raise InputError(
                f"{self.text} has no finite value in {bad.sum():,} rows, as where {where}"
            )
        return found if isinstance(found, Basis) else arrays[0]
