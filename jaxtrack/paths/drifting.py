"""Melding in a field: `bridge` for both axes at once, with a drift that depends on the place.

    true path       dη = (drift(η) + v) dt + σ_H dW,  with v flat, as in a bridge
    dead reckoning  dX = dη + d(a polynomial) + σ_D dW'

`theta` is (4,): log σ²_H and log σ²_D for x, and then for y. As in `bridge`, they are judged at the
fixes' times alone. For the path, each step is conditioned on its dX, which leaves the DR error out
of the state. What dX says of the drift remains as an observation.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..inference import Grid, Solution, fence, grid, laplace, maximize
from ..kernels import kalman, nonlinear

_FLAT = 1e6  # a variance, in the fixes' typical steps


class Field(NamedTuple):
    """The (G, G, 2) `velocity` at `corner` + `spacing` · (i, j). Past its edge, it is the edge's."""

    corner: Array
    spacing: Array
    velocity: Array

    def at(self, position: Array) -> Array:
        """By Catmull and Rom's cubic, whose slope is continuous."""
        size = len(self.velocity)
        place = jnp.clip((position - self.corner) / self.spacing, 1, size - 2)
        cell = jnp.minimum(jnp.floor(place), size - 3)
        u, v = place - cell, 1 + cell - place
        weights = jnp.stack(
            [-u * v * v, v * (2 + u * (2 - 3 * u)), u * (2 + v * (2 - 3 * v)), -v * u * u]
        )
        first = cell.astype(jnp.int32) - 1
        near = jax.lax.dynamic_slice(self.velocity, (*first, jnp.int32(0)), (4, 4, 2))
        return jnp.sum(weights[:, None, :1] * weights[None, :, 1:] * near, axis=(0, 1)) / 4


class Rows(NamedTuple):
    """T times that are close enough to follow the field. Pad by repeating the last with no fix.

    Attributes:
        time: (T,) increasing.
        position, error: (T, 2) a fix or NaN, and (T, 2, 2) its covariance.
        reckoned: (T, 2) the DR path.
    """

    time: Array
    position: Array
    error: Array
    reckoned: Array


class Path(NamedTuple):
    """`mean` (T, 2) and `cov` (T, 2, 2), and whether the smoother `converged`."""

    mean: Array
    cov: Array
    converged: Array


def _bias_terms(time: Array, order: int) -> Array:
    """(T, order - 1) Chebyshev polynomials."""
    angle = jnp.arccos(jnp.clip(2 * (time - time[0]) / (time[-1] - time[0]) - 1, -1, 1))
    return jnp.cos(jnp.arange(1, order, dtype=time.dtype)[None] * angle[:, None])


def _carried(field: Field, x: Array, dt: Array) -> Array:
    """How far η moves, by the midpoint rule. The state starts with η and v."""
    return dt * (field.at(x[:2] + dt / 2 * (field.at(x[:2]) + x[2:4])) + x[2:4])


def variances(
    theta: Array, field: Field, rows: Rows, path: Array, *, order: int = 1, integrate: bool = True
) -> tuple[Solution, Grid]:
    """Search from `theta`, with the field linearised along the (T, 2) `path`.

    The state is η, v, each bias term's coefficient and the DR error, in pairs.
    """
    n, dtype, dt = 2 * order + 4, path.dtype, jnp.diff(rows.time)
    near, unit, pair = (
        jnp.pad(path[:-1], ((0, 0), (0, n - 2))),
        jnp.eye(n, dtype=dtype),
        jnp.eye(2, dtype=dtype),
    )
    slope = jax.vmap(jax.jacfwd(_carried, 1), (None, 0, 0))(field, near, dt)
    c = jax.vmap(_carried, (None, 0, 0))(field, near, dt) - jnp.sum(slope * near[:, None], axis=2)
    F, c = (
        unit[None] + jnp.pad(slope, ((0, 0), (0, n - 2), (0, 0))),
        jnp.pad(c, ((0, 0), (0, n - 2))),
    )
    one = jnp.ones_like(rows.time)[:, None]
    terms = jnp.hstack([one, 0 * one, _bias_terms(rows.time, order), one])
    H = jnp.kron(jnp.stack([terms.at[:, 1:].set(0), terms], axis=1), pair[None])
    R = jnp.pad(rows.error, ((0, 0), (0, 2), (0, 2)))
    y = jnp.hstack([rows.position, jnp.where(jnp.isnan(rows.position), jnp.nan, rows.reckoned)])
    start = (0 * unit[0]).at[:2].set(path[0]).at[-2:].set(rows.reckoned[0] - path[0])

    def objective(new: Array) -> Array:
        own, added = jnp.exp(new).reshape(2, 2).T
        Q = (
            dt[:, None, None]
            * jnp.diag(jnp.pad(own, (0, n - 2)) + jnp.pad(added, (n - 2, 0)))[None]
        )
        model = kalman.Model(start, 0 * unit, F, Q, H, R, c, diffuse=unit)
        return kalman.shared.log_likelihood(model, y[..., None], method="compact") + fence(
            new, -16, 30
        )

    solution = maximize(objective, theta, max_move=2)
    rule = partial(grid, step=1.5) if integrate else laplace
    return solution, rule(objective, solution.params)


def _model(
    theta: Array, field: Field, rows: Rows, start: Array, order: int
) -> tuple[nonlinear.Model, Array, kalman.Gaussian]:
    """The state is η, v and each bias term's coefficient. Also the data, and the start's states."""
    (own, added), n, dtype = jnp.exp(theta).reshape(2, 2).T, 2 * order + 2, start.dtype
    share, known = own / (own + added), (rows.time, _bias_terms(rows.time, order), rows.reckoned)
    steps = jax.tree.map(lambda a: jnp.diff(a, axis=0, append=a[-1:]), known)

    def changes(x: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """Of the path, and of the bias."""
        bias = jnp.sum(step[1][:, None] * x[4:].reshape(-1, 2), axis=0)
        return _carried(field, x, step[0]), bias

    def f(x: Array, step: tuple[Array, Array, Array]) -> Array:
        carried, bias = changes(x, step)
        return jnp.concatenate([x[:2] + (1 - share) * carried + share * (step[2] - bias), x[2:]])

    def h(x: Array, step: tuple[Array, Array, Array]) -> Array:
        return jnp.concatenate([x[:2], jnp.add(*changes(x, step))])

    dt = steps[0][:, None, None]
    Q = dt[:-1] * jnp.diag(jnp.pad(share * added, (0, n - 2)))[None]
    R = (
        jnp.pad(rows.error, ((0, 0), (0, 2), (0, 2)))
        + dt * jnp.diag(jnp.pad(own + added, (2, 0)))[None]
    )
    y = jnp.concatenate([rows.position, jnp.where(dt[:, 0] > 0, steps[2], jnp.nan)], axis=1)
    states, moves = jnp.pad(start, ((0, 0), (0, n - 2))), jax.tree.map(lambda a: a[:-1], steps)
    model = nonlinear.Model(states[0], _FLAT * jnp.eye(n, dtype=dtype), f, Q, h, R, moves, steps)
    return model, y, kalman.Gaussian(states, None)  # type: ignore[arg-type]


def smooth(theta: Array, field: Field, rows: Rows, start: Array, *, order: int = 1) -> Path:
    """The most probable path, searched for from the (T, 2) path `start`."""
    model, y, states = _model(theta, field, rows, start, order)
    found = nonlinear.smooth(model, y, start=states, tolerance=0.01)
    return Path(found.mean[:, :2], found.cov[:, :2, :2], found.converged)


def sample(
    key: Array, theta: Array, field: Field, rows: Rows, mode: Array, *, order: int = 1
) -> Array:
    """One path, (T, 2), from the model linearised at the `mode` that `smooth` gave."""
    model, y, states = _model(theta, field, rows, mode, order)
    return kalman.sample(key, nonlinear.linearise(model, y, states), y)[:, :2]
