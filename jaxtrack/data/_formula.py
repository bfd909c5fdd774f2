"""Formulas, and the design matrices that they stand for.

formulaic reads the terms and codes categories and interactions. It is handed each factor's values
under a made-up name, so it evaluates nothing that a user or a file wrote.
"""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._errors import InputError, about
from ._factors import Basis, Expression, State

_LONGEST, _MOST_TERMS, _MOST_COLUMNS = 2000, 40, 100
_RANDOM = re.compile(r"\(((?:[^()|]|\((?:[^()|]|\([^()|]*\))*\))*)\|\|?([^()|]*)\)")


def _outside_calls(text: str) -> str:
    """With each call and each quoted name blanked."""
    while (shorter := re.sub(r"`[^`]*`|\{[^{}]*\}|\w\([^()]*\)", "x", text)) != text:
        text = shorter
    return text


def _terms(text: str) -> list[list[Expression]]:
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula
    from formulaic.errors import FormulaicError

    # Expanding a power of a sum takes time without bound.
    powers = re.findall(r"(?:\*\*|\^)\s*(\S\d*)", outer := _outside_calls(text))
    if (
        len(powers) + outer.count("*") - 2 * outer.count("**") > 8
        or len(powers) > 1
        or set(powers) - set("23")
    ):
        raise InputError("it has too many interactions; write a power of a column as I(x**2)")
    if re.search(r"\w\s*(\*\*|\^)", outer):
        raise InputError("write a power of a column as I(x**2), or use poly(x, 2)")
    try:
        parsed = Parsed(text.strip() or "1", _ordering="none")
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = re.sub("has insuf.*", "needs a term on each side", str(error).partition("\n")[0])
        raise InputError(f"cannot be read: {cause[:120]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError("cannot be read; write random effects as (1 + x | id)")
    if "1" not in map(str, parsed):
        raise InputError("the intercept cannot be left out")
    if len(parsed) > _MOST_TERMS:
        raise InputError(f"it has {len(parsed)} terms, and the most is {_MOST_TERMS}")
    return [
        [Expression(f.expr, is_name=f.eval_method.value == "lookup") for f in term.factors]
        for term in parsed
        if str(term) != "1"
    ]


def _name(term: list[Expression]) -> str:
    return ":".join(factor.text for factor in term)


class Formula:
    """A formula that has been checked, such as `step ~ light * forest + s(hour) + (1 | id)`.

    Attributes:
        response: What stands before the ~, or nothing.
        terms: Without the intercept, which every formula has.
        random: The names of the terms that differ between individuals, with "" for the intercept.
        variables: The columns that it reads.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise InputError(f"a formula must be text of at most {_LONGEST:,} characters")
        left, _, right = text.rpartition("~")
        self.text, self.response, self.random = text, left.strip().strip("`"), list[str]()
        with about(f"the formula {text!r}"):
            try:
                terms = _terms(_RANDOM.sub("1", right))
                for inside, group in _RANDOM.findall(right):
                    if group.strip().lower() != "id":
                        raise InputError("effects can differ only by individual, as in (1 | id)")
                    terms += (own := _terms(inside))
                    self.random += ["", *map(_name, own)]
            except RecursionError:
                raise InputError("it is nested too deeply") from None
        self.terms = list({_name(term): term for term in terms}.values())
        read = (name for term in self.terms for factor in term for name in factor.variables)
        self.variables = list(dict.fromkeys(read))


class Column(NamedTuple):
    """One column of a design.

    Attributes:
        term: The term that it belongs to.
        curve: For a smooth term, which curve it is part of, since each category may have its own.
        penalised: Whether its coefficient is shrunk, with the others of that curve.
    """

    name: str
    term: str
    curve: str | None = None
    penalised: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    """A formula with what it learnt from its first data: categories, centres and ranges."""

    text: str
    state: Mapping[str, State]
    columns: tuple[Column, ...]

    @classmethod
    def learn(cls, formula: Formula, table: pd.DataFrame) -> "Design":
        """Refuses a column that is constant, or that others add up to.

        The first category of an ordered categorical column is its reference.
        """
        state: dict[str, State] = {
            name: {"": {"levels": list(table[name].cat.categories)}}
            for name in formula.variables
            if name in table and getattr(table[name].dtype, "ordered", False)
        }
        with about(f"the formula {formula.text!r}"):
            matrix, columns = _expanded(formula, table, state)
            _check_rank(matrix, columns)
        return cls(formula.text, state, columns)

    @cached_property
    def formula(self) -> Formula:
        return Formula(self.text)

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        """(N, C) for any rows, without the intercept."""
        with about(f"the formula {self.text!r}"):
            matrix, columns = _expanded(self.formula, table, copy.deepcopy(dict(self.state)))
            if columns != self.columns:
                raise InputError("a column holds numbers where the fit had text, or the reverse")
        return matrix

    @property
    def curves(self) -> list[list[int]]:
        """For each smooth curve, its penalised columns."""
        names = dict.fromkeys(each.curve for each in self.columns if each.penalised)
        return [
            [i for i, each in enumerate(self.columns) if each.penalised and each.curve == name]
            for name in names
        ]

    def to_json(self) -> dict[str, Any]:
        columns = [each._asdict() for each in self.columns]
        return {"formula": self.text, "state": self.state, "columns": columns}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Design":
        columns = tuple(Column(**each) for each in saved["columns"])
        return cls(Formula(saved["formula"]).text, dict(saved["state"]), columns)


def _expanded(
    formula: Formula, table: pd.DataFrame, state: dict[str, State]
) -> tuple[np.ndarray, tuple[Column, ...]]:
    from formulaic import Formula as Parsed

    if not formula.terms:
        return np.zeros((len(table), 0)), ()
    factors = {factor.text: factor for term in formula.terms for factor in term}
    values = [factor.value(table, state.setdefault(text, {})) for text, factor in factors.items()]
    texts, plain, bases = list(factors), {}, {}
    for i, value in enumerate(values):
        if isinstance(value, Basis):
            bases[f"f{i}"] = dict(enumerate(value.columns.values()))
        elif isinstance(value, pd.Categorical):
            if len(value.categories) < 2:
                raise InputError(f"{texts[i]} is always {value.categories[0]!r}")
            plain[f"f{i}"] = value.rename_categories(range(len(value.categories)))
        else:
            plain[f"f{i}"] = value
    places = [[texts.index(factor.text) for factor in term] for term in formula.terms]
    if sum(np.prod([_width(values[i]) for i in term]) for term in places) > 2 * _MOST_COLUMNS:
        raise InputError(f"it makes over {_MOST_COLUMNS} columns")
    coded = Parsed(" + ".join(":".join(f"f{i}" for i in term) for term in places))
    frame = pd.DataFrame(plain | {"rows": np.zeros(len(table))})
    matrix = coded.get_model_matrix(frame, context=bases, output="numpy", na_action="ignore")
    spec, columns = matrix.model_spec, []
    for term, indices in list(spec.term_indices.items())[1:]:
        name = ":".join(texts[int(factor.expr[1:])] for factor in term.factors)
        columns += [_column(spec.column_names[i], name, texts, values) for i in indices]
    return np.asarray(matrix, float)[:, 1:], tuple(columns)


def _width(value: object) -> int:
    if isinstance(value, Basis):
        return len(value.columns)
    return len(value.categories) if isinstance(value, pd.Categorical) else 1


def _column(coded: str, term: str, texts: list[str], values: list[Any]) -> Column:
    """From formulaic's name for it, such as f0[T.1]:f2[3]."""
    names, curve, penalised = [], [], []
    for number, index in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", coded):
        text, value = texts[int(number)], values[int(number)]
        labels = (
            list(value.columns) if isinstance(value, Basis) else getattr(value, "categories", ())
        )
        names.append(f"{text}[{labels[int(index)]}]" if index else text)
        if isinstance(value, Basis) and value.penalised:
            penalised.append(labels[int(index)] in value.penalised)
            curve.append(text)
        else:
            curve.append(names[-1])
    if len(penalised) > 1:
        raise InputError(f"{term}: two smooth terms cannot interact")
    return Column(":".join(names), term, ":".join(curve) if penalised else None, any(penalised))


def _check_rank(matrix: np.ndarray, columns: tuple[Column, ...]) -> None:
    free = [i for i, each in enumerate(columns) if not each.penalised]
    if len(columns) > _MOST_COLUMNS or len(free) >= len(matrix):
        raise InputError(f"it makes {len(columns)} columns, which is too many")
    for i in free:
        if np.ptp(matrix[:, i]) <= 1e-12 * np.abs(matrix[:, i]).max():
            raise InputError(f"{columns[i].name} never varies")
    if free:
        centred = matrix[:, free] - matrix[:, free].mean(axis=0)
        left = np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
        if left.min() < 1e-6:
            name = columns[free[np.argmax(left < 1e-6)]].name
            raise InputError(f"{name} follows from the terms before it, so its effect is unknown")
