"""Tiny matrices as lists of rows, whose entries are arrays that broadcast, or plain numbers.

Products with a plain zero or one drop out while tracing, so a sparse or symmetric matrix costs
what it should, and every operation that is left runs across all regimes and series at once.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import jax

__all__: list[str] = []

Entry: TypeAlias = Any  # an array, or a float
Vector: TypeAlias = Sequence[Entry]
Matrix: TypeAlias = Sequence[Vector]


def _is(entry: Entry, number: float) -> bool:
    return isinstance(entry, float) and entry == number


def plus(a: Entry, b: Entry) -> Entry:
    return b if _is(a, 0) else a if _is(b, 0) else a + b


def minus(a: Entry, b: Entry) -> Entry:
    return a if _is(b, 0) else -b if _is(a, 0) else a - b


def times(a: Entry, b: Entry) -> Entry:
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else a * b


def total(entries: Iterable[Entry]) -> Entry:
    return reduce(plus, entries, 0.0)


def dot(a: Vector, b: Vector) -> Entry:
    return total(times(x, y) for x, y in zip(a, b, strict=True))


def transpose(a: Matrix) -> Matrix:
    return list(zip(*a, strict=True))


def apply(a: Matrix, x: Vector) -> Vector:
    return [dot(row, x) for row in a]


def matmul(a: Matrix, b: Matrix) -> Matrix:
    return [apply(transpose(b), row) for row in a]


def symmetric(size: int, entry: Callable[[int, int], Entry]) -> Matrix:
    """Each `entry(i, j)` is computed once, for j ≤ i."""
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(size)]
    return [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]


def sandwich(a: Matrix, middle: Matrix) -> Matrix:
    """a · middle · aᵀ."""
    left = matmul(a, middle)
    return symmetric(len(a), lambda i, j: dot(left[i], a[j]))


def add(a: Matrix, b: Matrix) -> Matrix:
    """Of two symmetric matrices."""
    return symmetric(len(a), lambda i, j: plus(a[i][j], b[i][j]))


def inverse_root(a: Matrix, floor: float = 0.0) -> tuple[Matrix, Entry]:
    """L⁻¹ and its determinant, where L Lᵀ = a. No pivot falls below `floor` times its diagonal."""
    rows: list[Vector] = []
    for i, row in enumerate(a):
        known = apply(rows, row)
        pivot = minus(row[i], dot(known, known))
        scale = jax.lax.rsqrt(jax.lax.max(pivot, floor * row[i]) if i and floor else pivot)
        back = [times(-scale, dot(known, [each[j] for each in rows])) for j in range(i)]
        rows.append([*back, scale, *[0.0] * (len(a) - i - 1)])
    return rows, reduce(times, (row[i] for i, row in enumerate(rows)))
