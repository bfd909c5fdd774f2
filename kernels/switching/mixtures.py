"""A switching state as one Gaussian for each regime, filtered in time and met from both sides.

This is the interacting multiple model filter (Blom and Bar-Shalom 1988), written entry by entry.
Every entry is an array (..., A, K, L): A independent axes that share their regime, K regimes and
L series. The first p entries of the state are observed, and are measured from the observation.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .._small import computed_once, roundoff
from .entries import (
    Entry,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    inverse_root,
    matmul,
    minus,
    plus,
    sandwich,
    symmetric,
    times,
    transpose,
)

__all__: list[str] = []

_Tree = TypeVar("_Tree")

FLOOR = 1e-15
"""No hypothesis falls below this share of the best, so that none is lost to underflow."""


class Normal(NamedTuple):
    mean: Vector
    cov: Matrix


class Mixture(NamedTuple):
    """Each regime's chance, and the mean and the lower triangle of its state's covariance."""

    chances: Array
    mean: Vector
    lower: Matrix

    @classmethod
    def of(cls, chances: Array, state: Normal) -> "Mixture":
        return cls(chances, state.mean, [row[: i + 1] for i, row in enumerate(state.cov)])

    @property
    def state(self) -> Normal:
        return Normal(self.mean, symmetric(len(self.mean), lambda i, j: self.lower[i][j]))


class Switch(NamedTuple):
    """The weight from regime j to regime k is stay_j·[j = k] + out_j·into_k."""

    stay: Array
    out: Array
    into: Array


class Move(NamedTuple):
    """x' = F x + c + N(0, Q)."""

    F: Matrix
    Q: Matrix
    c: Vector


class Row(NamedTuple):
    """A switch, a move, and an observation, whose `error` has an axis of classes before A."""

    switch: Switch
    move: Move
    error: Matrix


def over_regimes(a: Array) -> Array:
    return jnp.sum(a, axis=-2, keepdims=True)


def over_axes(a: Array, join: Callable[[Array, Array], Array]) -> Array:
    return a if a.shape[-3] == 1 else join(*jnp.split(a, 2, axis=-3))


def interact(mixture: Mixture, switch: Switch) -> Mixture:
    """Each regime's chance and state after the switch, by matching moments.

    All that leave a regime enter the next alike, so they are pooled once, and not pair by pair.
    """
    leaving = mixture.chances * switch.out + FLOOR
    left = over_regimes(leaving)
    staying, entering = mixture.chances * switch.stay, left * switch.into + FLOOR
    chances = staying + entering
    weight, old = leaving / left, staying / chances
    offset = [a - over_regimes(weight * a) for a in mixture.mean]

    def cov(i: int, j: int) -> Array:
        own, scatter = mixture.lower[i][j], offset[i] * offset[j]
        pooled = over_regimes(weight * (own + scatter))
        return (staying * own + entering * (pooled + old * scatter)) / chances

    mean = [a - entering * b / chances for a, b in zip(mixture.mean, offset, strict=True)]
    return Mixture.of(chances, Normal(mean, symmetric(len(mean), cov)))


def predict(state: Normal, move: Move) -> Normal:
    mean = [plus(a, c) for a, c in zip(apply(move.F, state.mean), move.c, strict=True)]
    return Normal(mean, add(sandwich(move.F, state.cov), move.Q))


def inverse(a: Matrix) -> tuple[Matrix, Entry]:
    """The inverse, and the square root of its determinant."""
    root, determinant = inverse_root(a, 4 * float(roundoff(a[0][0])))
    columns = transpose(root)
    return symmetric(len(a), lambda i, j: dot(columns[i], columns[j])), determinant


def _observe(state: Normal, error: Matrix, shares: Array) -> tuple[Normal, Array, Array]:
    """The observed entries given that they were seen at zero, over all classes of error.

    The observation's density in each regime is the second result times the exponential of the third.
    """
    prior, cov = jax.tree.map(lambda a: a[None], state)
    precision, root = inverse(add(cov, error))
    slope = apply(precision, prior)
    exponent = -over_axes(dot(slope, prior), jnp.add) / 2
    largest = jax.lax.stop_gradient(exponent[-1:]).max(axis=-2, keepdims=True)
    # The gradient ignores this floor, so it is as low as the precision allows.
    floor = min(FLOOR, roundoff(exponent) ** 2)
    densities = shares * over_axes(root, jnp.multiply) * (jnp.exp(exponent - largest) + floor)
    density = jnp.sum(densities, axis=0)
    weights, means = densities / density[None], apply(error, slope)
    mean = [jnp.sum(weights * each, axis=0) for each in means]
    offset = [each - pooled[None] for each, pooled in zip(means, mean, strict=True)]
    kept = matmul(error, precision)  # R (P + R)⁻¹ P keeps its digits, however much the two differ

    def pooled(i: int, j: int) -> Array:
        return jnp.sum(weights * (dot(kept[i], cov[j]) + offset[i] * offset[j]), axis=0)

    return Normal(mean, symmetric(len(mean), pooled)), density, largest[0]


def update(state: Normal, error: Matrix, shares: Array) -> tuple[Normal, Array, Array]:
    """As `_observe`, for the whole state: the rest follows by its regression on what is observed."""
    (mean, cov), p = state, len(error)
    before = Normal(mean[:p], [row[:p] for row in cov[:p]])
    after, density, largest = _observe(before, error, shares)
    slope = matmul([row[:p] for row in cov[p:]], inverse(before.cov)[0])
    change = [a - b for a, b in zip(after.mean, before.mean, strict=True)]
    cross = matmul(slope, after.cov)

    def entry(i: int, j: int) -> Entry:
        if j < p:
            return after.cov[i][j] if i < p else cross[i - p][j]
        unexplained = minus(cov[i][j], dot(slope[i - p], cov[j][:p]))
        if i == j:
            unexplained = jnp.maximum(unexplained, roundoff(unexplained) * cov[i][i])
        return plus(unexplained, dot(cross[i - p], slope[j - p]))

    rest = [plus(a, b) for a, b in zip(mean[p:], apply(slope, change), strict=True)]
    return Normal([*after.mean, *rest], symmetric(len(mean), entry)), density, largest


def filter(rows: Row, start: Mixture, shares: Array) -> tuple[Array, Mixture]:
    """Each row's log density given those before it, up to a constant, and the mixture after it.

    The arrays of `rows` have time first. `shares` (C, 1, 1, 1) are the probabilities of the classes of
    error, with the widest last. It is exact with one regime and one class.
    """
    entries, tree = jax.tree.flatten(rows)
    arrays = {id(a): a for a in entries if not isinstance(a, float)}  # each of them once

    def step(mixture: Mixture, sliced: list[Array]) -> tuple[Mixture, tuple[Array, Array, Mixture]]:
        now = dict(zip(arrays, sliced, strict=True))
        row = jax.tree.unflatten(tree, [now.get(id(a), a) for a in entries])
        mixture = interact(mixture, row.switch)
        state, density, largest = update(
            computed_once(predict(mixture.state, row.move)), row.error, shares
        )
        joint = mixture.chances * density
        likelihood = over_regimes(joint)
        mixture = Mixture.of(joint / likelihood, state)
        return mixture, (likelihood, largest, mixture)

    again = jax.checkpoint(step, prevent_cse=False)
    _, (likelihood, largest, mixtures) = jax.lax.scan(again, start, list(arrays.values()))
    return jnp.log(likelihood) + largest, mixtures


def meet(past: Normal, future: Normal, p: int) -> tuple[Normal, Array, Array]:
    """The state given both sides, each of which was filtered towards it from the same prior.

    That prior is flat in the first p entries and standard normal in the rest, and must count only
    once. The two sides' joint density is the second result times the exponential of the third.
    """
    n, floor = len(past.mean), 4 * float(roundoff(past.cov[0][0]))
    root, density = inverse_root(add(past.cov, future.cov), floor)
    first, second = (transpose(matmul(root, side.cov)) for side in (past, future))
    a, b = apply(root, past.mean), apply(root, future.mean)
    apart = [minus(x, y) for x, y in zip(a, b, strict=True)]
    mean = [plus(dot(second[i], a), dot(first[i], b)) for i in range(n)]
    cov, exponent = symmetric(n, lambda i, j: dot(first[i], second[j])), -dot(apart, apart)
    for k in range(p, n):  # dividing by N(0, 1) is observing zero with a variance of minus one
        scale = jax.lax.rsqrt(jnp.maximum(1 - cov[k][k], 1 / 4))
        column, z = [times(row[k], scale) for row in cov], mean[k] * scale
        mean = [plus(m, times(c, z)) for m, c in zip(mean, column, strict=True)]
        cov = add(cov, sandwich([[c] for c in column], [[1.0]]))
        density, exponent = density * scale, exponent + z * z
    return Normal(mean, cov), density, exponent / 2
