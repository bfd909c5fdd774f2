"""A user's functions as parts of a model that passes through `jit`, `vmap` and `grad`."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs
from jax.tree_util import Partial

from ._small import LARGEST

_Class = TypeVar("_Class", bound=type)


def holds_functions(kind: _Class) -> _Class:
    """Register a named tuple as a pytree in which a bare function is static, and not a leaf."""

    def flatten(fields: tuple) -> tuple[list, tuple]:
        bare = tuple(
            each if callable(each) and jax.tree_util.all_leaves([each]) else None for each in fields
        )
        return [each if own is None else None for each, own in zip(fields, bare, strict=True)], bare

    def unflatten(bare: tuple, children: list) -> tuple:
        pairs = zip(children, bare, strict=True)
        return kind(*(child if own is None else own for child, own in pairs))  # type: ignore[no-any-return]

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)  # type: ignore[arg-type]
    return kind


def opened(function: Callable[..., Array], *examples: Any) -> tuple[Partial, bool]:
    """The function as a pytree whose leaves are all the arrays that it closes over.

    Also whether it computes only small arrays, as a native loop needs.
    """
    traced = jax.make_jaxpr(function)(*examples)
    jaxpr = traced.jaxpr

    def call(constants: list[Array], *arguments: Any) -> Array:
        return jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(arguments))[0]  # type: ignore[no-any-return]

    return Partial(call, list(map(jax.numpy.asarray, traced.consts))), all(
        map(_is_small, _equations(jaxpr))
    )


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    yield from jaxpr.eqns
    for inner in subjaxprs(jaxpr):
        yield from _equations(inner)


def _is_small(equation: JaxprEqn) -> bool:
    shapes = [getattr(each.aval, "shape", ()) for each in (*equation.invars, *equation.outvars)]
    return all(math.prod(s) <= LARGEST**2 and max(s, default=1) <= LARGEST for s in shapes)
