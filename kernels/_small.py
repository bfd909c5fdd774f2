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

UNROLLED = 8
"""Past this many rows, a factorisation is a loop, which compiles more quickly."""


_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_Carry = TypeVar("_Carry")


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


def least(x: Array) -> float:
    """A positive number that is too small to matter, and still safe to divide by."""
    return 4 * float(jnp.finfo(x.dtype).tiny)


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
    return matmul(matmul(a, p), turned(a) if min(a.shape) > LARGEST else a.T)


def turned(a: Array) -> Array:
    """A transpose that is carried out: on a CPU, a product that does it itself takes twice as long."""
    return jax.lax.optimization_barrier(a.T)


def computed_once(arrays: _Returned) -> _Returned:
    """The same arrays, which XLA will then keep, and not work out again at each use.

    For a GPU a barrier does that. For a CPU it repeats any amount of cheap arithmetic but never a
    division, so they are also divided by a one that it cannot see through.
    """
    one = jnp.ones((), jax.tree.leaves(arrays)[0].dtype)
    arrays, one = jax.lax.optimization_barrier(arrays), jax.lax.optimization_barrier(one)
    return jax.tree.map(lambda a: a / one, arrays)  # type: ignore[no-any-return]


def symmetric(p: Array) -> Array:
    return (p + p.T) / 2


def mirrored(p: Array) -> Array:
    """The symmetric matrix with the lower triangle of `p`. Written out, it costs no arithmetic."""
    rows = jnp.arange(len(p))
    return jnp.where(rows[:, None] >= rows[None, :], p, p.T)


def weighted_square(a: Array, weights: Array) -> Array:
    """a diag(weights) aᵀ."""
    return mirrored(matmul(a * weights[None, :], a.T))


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


def widen(a: Array, columns: int) -> Array:
    """Append columns of zeros, up to this many in all."""
    return jnp.concatenate([a, jnp.zeros((len(a), columns - a.shape[1]), a.dtype)], axis=1)


def each_row(
    turn: Callable[..., tuple[_Carry, _Returned]], carry: _Carry, count: int, most: int = UNROLLED
) -> tuple[_Carry, _Returned]:
    """`lax.scan` over 0, 1, ..., unrolled if there are at most `most` turns."""
    if not 0 < count <= most:
        return jax.lax.scan(turn, carry, jnp.arange(count))
    outputs = []
    for i in range(count):
        carry, output = turn(carry, i)
        outputs.append(output)
    return carry, jax.tree.map(lambda *rows: jnp.concatenate([a[None] for a in rows]), *outputs)


def eliminate(
    a: Array,
    *,
    scale: Array | None = None,
    amplified: bool = False,
    regular: bool = False,
    rolled: bool = False,
) -> tuple[Array, Array, Array]:
    """Factor a semi-definite `a` as L diag(d) Lᵀ, and return L, d and L⁻¹.

    A pivot within rounding of zero, relative to `scale` (by default the diagonal of `a`), is
    set to zero and its column of L to a unit vector. So L⁻ᵀ diag(d)⁺ L⁻¹ is a generalised
    inverse, and no jitter is needed. `amplified` also allows for the rounding that earlier pivots
    magnify, which finds the rank more surely. `regular` takes every pivot as it comes. `rolled`
    makes a loop of it however small the matrix is, which compiles more quickly.
    """
    if not len(a):
        return a, diagonal(a), a
    rows = jnp.arange(len(a))
    floors = roundoff(a) * jnp.abs(diagonal(a) if scale is None else scale)

    def turn(
        both: tuple[Array, Array], i: int | Array
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        rest, inverse = both
        pivot = rest[i][i]
        if regular:
            weight = 1 / (pivot + least(a))
        else:
            floor = jnp.sum(inverse[i] * floors * inverse[i]) if amplified else floors[i]
            negligible = jnp.abs(pivot) <= floor
            weight = jnp.where(negligible, 0, 1 / jnp.where(negligible, 1, pivot))
            pivot = jnp.where(negligible, 0, pivot)
        column = jnp.where(rows > i, rest[i], 0) * weight
        both = rest - outer(column, rest[i]), inverse - outer(column, inverse[i])
        return both, (jnp.where(rows == i, 1, column), pivot)

    identity = jnp.where(jnp.eye(len(a), dtype=bool), 1, jnp.zeros_like(a))
    most = 1 if rolled else UNROLLED if amplified else LARGEST
    (_, inverse), (columns, pivots) = each_row(turn, (a, identity), len(a), most)
    return columns.T, pivots, inverse


def divide(b: Array, a: Array) -> Array:
    """b a⁻, for a semi-definite `a` whose range holds the rows of `b`."""
    _, pivots, whiten = eliminate(a)
    weights = reciprocal(jnp.maximum(pivots, 0))
    return matmul(matmul(b, whiten.T) * weights[None, :], whiten)


def square_root(a: Array, scale: Array | None = None) -> Array:
    """A Cholesky factor of a matrix that may be singular."""
    lower, pivots, _ = eliminate(a, scale=scale)
    return lower * root(pivots)[None, :]


def definite(a: Array, slack: Array) -> Array:
    """Whether the symmetric `a` is positive definite once `slack` (n,) is added to its diagonal."""
    rest = jnp.where(jnp.eye(len(a), dtype=bool), a + slack[None, :] + jnp.finfo(a.dtype).tiny, a)
    if len(a) > UNROLLED:
        return jnp.all(diagonal(jax.lax.linalg.cholesky(rest, symmetrize_input=False)) > 0)
    positive = rest[0, 0] > 0
    for _ in range(len(a) - 1):
        rest = rest[1:, 1:] - outer(rest[0, 1:] * (1 / rest[0, 0]), rest[0, 1:])
        positive &= rest[0, 0] > 0
    return positive
