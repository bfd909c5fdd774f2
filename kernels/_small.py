"""Linear algebra on one small matrix, in elementwise operations.

Inside a time loop a call to BLAS or LAPACK costs more than the arithmetic. These forms fuse,
vectorise under `vmap`, and keep full precision on accelerators.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

LARGEST = 12
"""Past this many rows, a real matrix product is faster."""


_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def full_precision(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Trace a function with exact matrix products. Accelerators default to 8 or 11 bits."""

    @wraps(function)
    def traced(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Returned:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **options)

    return traced


def roundoff(x: Array) -> float:
    """The relative size below which a difference of variances is rounding error."""
    return 8 * float(jnp.finfo(x.dtype).eps)


def matmul(a: Array, b: Array) -> Array:
    if a.shape[1] > LARGEST:
        return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)
    return jnp.sum(a[:, :, None] * b[None, :, :], axis=1)


def matvec(a: Array, x: Array) -> Array:
    return jnp.sum(a * x[None, :], axis=1)


def outer(x: Array, y: Array) -> Array:
    return x[:, None] * y[None, :]


def sandwich(a: Array, p: Array) -> Array:
    """a p aᵀ."""
    return matmul(matmul(a, p), a.T)


def symmetric(p: Array) -> Array:
    return (p + p.T) / 2


def diagonal(p: Array) -> Array:
    # `jnp.diagonal` gathers, which does not fuse.
    return jnp.sum(jnp.where(jnp.eye(len(p), dtype=bool), p, 0), axis=1)


def nonnegative(p: Array) -> Array:
    """Replace variances that rounding pushed below zero by zero."""
    return jnp.where(jnp.eye(len(p), dtype=bool) & (p < 0), 0, p)


def reciprocal(x: Array) -> Array:
    """1/x, and zero with a finite gradient at zero."""
    return jnp.where(x == 0, 0, 1 / jnp.where(x == 0, 1, x))


def root(x: Array) -> Array:
    """√x, and zero with a finite gradient at or below zero."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def eliminate(a: Array, b: Array, scale: Array | None = None) -> tuple[Array, Array, Array]:
    """Factor a semi-definite `a` as L diag(d) Lᵀ, and return L, d and L⁻¹b.

    A pivot within rounding of zero, relative to `scale` (by default the diagonal of `a`), is
    set to zero and its column of L to a unit vector. So L⁻ᵀ diag(d)⁺ L⁻¹ is a generalised
    inverse, and no jitter is needed.
    """
    rows = jnp.arange(len(a))
    floor = roundoff(a) * jnp.abs(diagonal(a) if scale is None else scale)
    lower, pivots = jnp.eye(len(a), dtype=a.dtype), jnp.zeros(len(a), a.dtype)
    for i in range(len(a)):
        pivot = jnp.where(jnp.abs(a[i, i]) <= floor[i], 0, a[i, i])
        column = jnp.where(rows > i, a[i], 0) * reciprocal(pivot)
        a, b = a - outer(column, a[i]), b - outer(column, b[i])
        lower = jnp.where((rows == i)[None, :], lower + column[:, None], lower)
        pivots = jnp.where(rows == i, pivot, pivots)
    return lower, pivots, b


def divide(b: Array, a: Array) -> Array:
    """b a⁻, for a semi-definite `a` whose range holds the rows of `b`."""
    _, pivots, whiten = eliminate(a, jnp.eye(len(a), dtype=a.dtype))
    weights = reciprocal(jnp.maximum(pivots, 0))
    return matmul(matmul(b, whiten.T) * weights[None, :], whiten)


def square_root(a: Array, scale: Array | None = None) -> Array:
    """A Cholesky factor of a matrix that may be singular."""
    lower, pivots, _ = eliminate(a, a[:, :0], scale)
    return lower * root(pivots)[None, :]
