"""A traced function of tiny arrays, restated as a list of operations on scalars."""

import itertools
import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend import core


class Value:
    """A scalar that is known only when the program runs."""


Scalar = Value | float
Index = tuple[int, ...]


class Operation(NamedTuple):
    primitive: core.Primitive
    options: tuple[tuple[str, object], ...]
    operands: tuple[Scalar, ...]
    dtypes: tuple[jnp.dtype, ...]


_FOLDED = {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")}
_FOLDED |= {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_FOLDED |= {"and": operator.and_, "or": operator.or_, "not": operator.not_}
_ELEMENTWISE = {*_FOLDED, "div", "min", "max", "exp", "log", "sqrt", "rsqrt", "square"}
_ELEMENTWISE |= {"integer_pow", "is_finite", "select_n", "convert_element_type"}
_ELEMENTWISE |= {"bitcast_convert_type", "shift_right_logical"}
_REDUCTIONS = {"reduce_sum": lax.add_p, "reduce_prod": lax.mul_p}
_REDUCTIONS |= {"reduce_or": lax.or_p, "reduce_and": lax.and_p}


class Program:
    """Operations in order. An array is the list of its entries, row by row."""

    def __init__(self) -> None:
        self._results: dict[Operation, Value] = {}
        self._doubled: dict[Scalar, Scalar] = {}

    def record(
        self, traced: core.ClosedJaxpr, arguments: Sequence[Sequence[Scalar]]
    ) -> list[Sequence[Scalar]]:
        if traced.consts:
            raise NotImplementedError("a closed-over array cannot be written out entry by entry")
        arrays = dict(zip(traced.jaxpr.invars, arguments, strict=True))

        def read(variable: core.Var | core.Literal) -> Sequence[Scalar]:
            if isinstance(variable, core.Literal):
                return [_type(variable).dtype.type(variable.val).item()]
            return arrays[variable]

        for equation in traced.jaxpr.eqns:
            operands = [read(variable) for variable in equation.invars]
            if equation.primitive.name == "jit":
                results = self.record(equation.params["jaxpr"], operands)
            else:
                results = [self._array_operation(equation, operands)]
            arrays.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in traced.jaxpr.outvars]

    def needed_for(self, wanted: list[Value]) -> tuple[dict[Value, Operation], set[Scalar]]:
        """The operations, and the values, on which `wanted` depend."""
        needed: set[Scalar] = set(wanted)
        for operation, result in reversed(self._results.items()):
            if result in needed:
                needed.update(operation.operands)
        return {x: operation for operation, x in self._results.items() if x in needed}, needed

    def _array_operation(
        self, equation: core.JaxprEqn, operands: list[Sequence[Scalar]]
    ) -> Sequence[Scalar]:
        name, options = equation.primitive.name, equation.params
        unknown = NotImplementedError(f"{name} cannot be written out entry by entry")
        if equation.primitive.multiple_results or (name == "reshape" and options["dimensions"]):
            raise unknown
        shapes = [_type(variable).shape for variable in equation.invars]
        dtypes = tuple(_type(variable).dtype for variable in equation.invars)
        tables = [
            dict(zip(_indices(s), x, strict=True)) for s, x in zip(shapes, operands, strict=True)
        ]
        places = _indices(_type(equation.outvars[0]).shape)
        if name in ("reshape", "squeeze", "copy"):
            return operands[0]
        if name == "iota":
            return [i[options["dimension"]] for i in places]
        if name in ("broadcast_in_dim", "slice", "transpose"):
            return [tables[0][_source(equation, i)] for i in places]
        if name == "concatenate":
            axis, offset = options["dimension"], 0
            joined: dict[Index, Scalar] = {}
            for table, shape in zip(tables, shapes, strict=True):
                joined |= {
                    (*i[:axis], i[axis] + offset, *i[axis + 1 :]): x for i, x in table.items()
                }
                offset += shape[axis]
            return [joined[i] for i in places]
        if name in _REDUCTIONS:
            neutral = int(name in ("reduce_prod", "reduce_and"))
            terms: dict[Index, list[Scalar]] = {i: [neutral] for i in places}
            for i, x in tables[0].items():
                terms[tuple(k for axis, k in enumerate(i) if axis not in options["axes"])].append(x)
            join = partial(self._scalar_operation, _REDUCTIONS[name], (), dtypes * 2)
            return [reduce(join, terms[i]) for i in places]
        of_matrices = name == "dot_general" and list(map(len, shapes)) == [2, 2]
        if of_matrices and options["dimension_numbers"] == (((1,), (0,)), ((), ())):
            add, times = (
                partial(self._scalar_operation, p, (), dtypes) for p in (lax.add_p, lax.mul_p)
            )
            (left, right), inner = tables, range(shapes[1][0])
            return [reduce(add, (times(left[i, k], right[k, j]) for k in inner)) for i, j in places]
        if name in _ELEMENTWISE:
            settings = () if name in ("add", "mul") else tuple(options.items())
            apply = partial(self._scalar_operation, equation.primitive, settings, dtypes)
            pairs = list(zip(tables, shapes, strict=True))
            return [apply(*(table[_clipped(i, shape)] for table, shape in pairs)) for i in places]
        raise unknown

    def _scalar_operation(
        self,
        primitive: core.Primitive,
        options: tuple[tuple[str, object], ...],
        dtypes: tuple[jnp.dtype, ...],
        *operands: Scalar,
    ) -> Scalar:
        """The result of one operation, which is recorded unless it is known or was seen before."""
        name, first, last = primitive.name, operands[0], operands[-1]
        if name in _FOLDED and not any(isinstance(x, Value) for x in operands):
            return _FOLDED[name](*operands)
        if name == "convert_element_type" and not isinstance(first, Value):
            return first
        if name == "select_n" and not isinstance(first, Value):
            return operands[1 + int(first)]
        if name == "select_n" and operands[1] == last:
            return last
        logical = name in ("and", "or") and dtypes[0].name == "bool"
        if (name == "mul" or (logical and name == "and")) and 0 in operands:
            return 0
        if logical or name in ("add", "mul"):
            neutral = int(name in ("mul", "and"))
            if neutral in operands:
                return last if first == neutral else first
            if known := self._results.get(Operation(primitive, options, (last, first), dtypes)):
                return known
        if name == "sub" and last == 0:
            return first
        if name == "sub" and first == 0:
            return self._scalar_operation(lax.neg_p, (), dtypes[:1], last)
        if name == "div" and last == 2 and (half := self._doubled.get(first)):
            return half  # the diagonal of (a + aᵀ) / 2
        result = self._results.setdefault(Operation(primitive, options, operands, dtypes), Value())
        if name == "add" and first is last:
            self._doubled[result] = first
        return result


def evaluate(
    operations: dict[Value, Operation],
    inputs: list[Value],
    wanted: list[Value],
    scalars: Sequence[Array],
) -> list[Array]:
    """Run operations on JAX scalars."""
    values = dict(zip(inputs, scalars, strict=True))
    for result, (primitive, options, operands, dtypes) in operations.items():
        pairs = zip(operands, dtypes, strict=True)
        typed = [values[x] if isinstance(x, Value) else dtype.type(x) for x, dtype in pairs]
        if primitive is lax.mul_p:  # whose options differ between versions of JAX
            values[result] = lax.mul(*typed)
        else:
            values[result] = primitive.bind(*typed, **dict(options))
    return [values[x] for x in wanted]


def _type(variable: core.Var | core.Literal) -> ShapedArray:
    assert isinstance(variable.aval, ShapedArray)
    return variable.aval


def _indices(shape: Sequence[int]) -> list[Index]:
    return list(itertools.product(*map(range, shape)))


def _clipped(index: Index, shape: Sequence[int]) -> Index:
    """The entry of an operand that is broadcast."""
    return tuple(k if size > 1 else 0 for k, size in zip(index, shape, strict=False))


def _source(equation: core.JaxprEqn, index: Index) -> Index:
    """Which entry of its operand a rearrangement puts at `index`."""
    name, options, shape = equation.primitive.name, equation.params, _type(equation.invars[0]).shape
    if name == "broadcast_in_dim":
        return _clipped(tuple(index[axis] for axis in options["broadcast_dimensions"]), shape)
    if name == "transpose":
        return tuple(index[options["permutation"].index(axis)] for axis in range(len(shape)))
    starts, strides = options["start_indices"], options["strides"] or [1] * len(shape)
    return tuple(a + k * step for a, k, step in zip(starts, index, strides, strict=True))
