"""Inference for any path model that is linear and Gaussian given a few parameters.

A model is a `StateModel`, such as `calibrated.Calibrated`, `paths.gou.GOU` or one of
`paths.movement`'s. The models are hashable and static; everything else is arrays. Give times and
lengths centred, and in units of about one step between fixes, which the priors assume.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..inference import Grid, Solution, axial, bucket, fence, laplace, maximize, mixture
from ..kernels import kalman

# That of float64, in any precision. A wild fix's weight has a slope of only about one however wrong
# it is, so at float32's own tolerance a long track would count as converged far from its mode.
_TOLERANCE = 2 ** (-52 / 3)


class Rows(NamedTuple):
    """N times in order, on p axes. Pad by repeating the last row with a NaN `value`.

    Attributes:
        time: (N,).
        value: (N, p) the fix, or NaN at a time that is only to be predicted.
        error: (N, p, p) its covariance.
        reckoned: (N, p) the DR path.
        swum: (N,) distance along the DR path.
        weight: (N,) the latent precision of a heavy-tailed term; one unless fitted.
        group: (N,) which of the model's error scales applies, or -1 for none.
        axes: (N, p, p) ground directions on the plane.
        setting: Any arrays that the model needs and that have no time axis.
        jumps: (N,) for a track that is split at gaps, a running total of variance. What it gains
            over a step is added to the position's, which cuts the link between the two sides.
    """

    time: Array
    value: Array
    error: Array
    reckoned: Array
    swum: Array
    weight: Array
    group: Array
    axes: Array
    setting: Any = None
    jumps: Array | None = None


class System(NamedTuple):
    """A Kalman model, its observations, and the (m, n) or (N, m, n) map from state to path.

    Two axes that share a model are given as a zero `y` with its gaps, and their data as the
    negative of an offset `d` of shape (2, N, 1). Their covariances are then computed once.
    """

    model: kalman.Model
    y: Array
    readout: Array


class StateModel(ABC):
    tails: float | None = None
    """Degrees of freedom of the terms that `Rows.weight` scales, if they are Student's t."""

    _method: ClassVar[Literal["auto", "compact"]] = "auto"
    _chunk: ClassVar[int] = 2**14  # about how many times are predicted at once

    @abstractmethod
    def system(self, theta: Array, rows: Rows) -> System: ...

    @abstractmethod
    def log_prior(self, theta: Array, rows: Rows) -> Array: ...

    def fix_error(self, theta: Array, rows: Rows) -> Array:
        """(N, p, p) the covariance, or Student's scale, of a fix about the path."""
        return rows.error

    def predictive(self, rows: Rows) -> Rows:
        """The rows as prediction should weight them."""
        return rows

    def rule(self, log_density: Callable[[Array], Array], mode: Array) -> Grid:
        """The points on which to integrate over the parameters."""
        return axial(log_density, mode)

    @property
    def _memory(self) -> int:
        """How many steps L-BFGS remembers."""
        return 20

    def _capacity(self, length: int) -> int:
        """The length to which this many rows are padded."""
        return bucket(length)

    def _evidence(self, theta: Array, rows: Rows) -> Array:
        model, y = self._as_sets(self.system(theta, rows))
        total = kalman.shared.log_likelihood(model, y, method=self._method)
        return total + self._weight_prior(rows.weight)

    def _moments(self, theta: Array, rows: Rows) -> tuple[Array, Array]:
        system = self.system(theta, rows)
        states = kalman.shared.smooth(*self._as_sets(system), method=self._method)
        return self._read_out(system.readout, states[:2])

    @staticmethod
    def _as_sets(system: System) -> tuple[kalman.Model, Array]:
        """The model, and its data as (N, p, parts) for the independent parts that share it."""
        model, y, _ = system
        if model.d is None:
            return model, y[:, :, None]
        return model._replace(d=None), jnp.moveaxis(y[None] - model.d, 0, -1)

    def _weight_prior(self, weight: Array) -> Array:
        if self.tails is None:
            return jnp.zeros((), weight.dtype)
        return self.tails / 2 * jnp.sum(jnp.log(weight) - weight + 1)

    @staticmethod
    def _read_out(readout: Array, states: tuple[Array, Array]) -> tuple[Array, Array]:
        """From the states' means (N, n, parts), and the covariances that the parts share."""
        mean, cov = jnp.moveaxis(states[0], -1, 0), states[1][None]
        readout, parts = _by_row(readout, mean), jnp.eye(len(mean), dtype=mean.dtype)
        mean = _apply(readout, mean[..., None])[..., 0]
        cov = _apply(readout, _apply(readout, cov).swapaxes(2, 3))
        # Independent axes interleave, so that the order is x, y, then any velocities.
        size = mean.shape[0] * mean.shape[2]
        joint = jnp.moveaxis(cov, 0, 2)[..., None] * parts[None, None, :, None, :]
        return jnp.moveaxis(mean, 0, -1).reshape(-1, size), joint.reshape(-1, size, size)


def normal_prior(theta: Array, priors: Array | Sequence[tuple[float, float]]) -> Array:
    """Independent normals on log parameters, from (d, 2) means and sds."""
    mean, sd = jnp.asarray(priors, theta.dtype).T
    return fence(theta, -14, 20) - jnp.sum(((theta - mean) / sd) ** 2) / 2


def _each(function: Callable[..., Any], system: System, *extra: Array) -> Any:
    """`function(*extra, model, y)` with a leading axis for the independent parts."""
    model, y, _ = system
    if model.d is None:
        return jax.tree.map(lambda a: a[None], function(*(a[0] for a in extra), model, y))
    return jax.vmap(lambda d, *a: function(*a, model._replace(d=d), y))(model.d, *extra)


@partial(jax.jit, static_argnames="model")
def log_density(theta: Array, rows: Rows, *, model: StateModel) -> Array:
    """The log posterior of the parameters, up to a constant.

    With heavy tails it is the variational lower bound at `rows.weight`.
    """
    return model._evidence(theta, rows) + model.log_prior(theta, rows)


@partial(jax.jit, static_argnames="model")
def fit(
    rows: Rows, start: Array, stride: Array, max_steps: int | Array = 3000, *, model: StateModel
) -> tuple[Solution, Array]:
    """The modal parameters, and with heavy tails the best weights, starting from `rows.weight`.

    `stride` (d, d) is a rough square root of the posterior covariance; it only speeds the search.
    """

    def unpack(z: tuple[Array, Array]) -> tuple[Array, Rows]:
        theta = start + jnp.sum(stride * z[0][None], axis=1)
        if model.tails is None:
            return theta, rows
        return theta, rows._replace(weight=rows.weight * jnp.exp(z[1] * (2 / model.tails) ** 0.5))

    weights = 0 if model.tails is None else len(rows.time)
    origin = jnp.zeros_like(start), jnp.zeros(weights, start.dtype)
    solution = maximize(
        lambda z: log_density(*unpack(z), model=model),
        origin,
        max_steps=max_steps,
        memory=model._memory,
        tolerance=_TOLERANCE,
        max_move=1 / jnp.max(jnp.abs(stride)) + 1,
    )
    theta, weighted = unpack(solution.params)
    return solution._replace(params=theta), weighted.weight


@partial(jax.jit, static_argnames=("model", "integrate"))
def around(mode: Array, rows: Rows, *, model: StateModel, integrate: bool = True) -> Grid:
    """Integration points about the mode, or the mode alone with its covariance."""
    rule = model.rule if integrate else laplace
    return rule(lambda theta: log_density(theta, rows, model=model), mode)


def _by_row(readout: Array, states: Array) -> Array:
    return jnp.broadcast_to(readout, (states.shape[1], *readout.shape[-2:]))


def moments(theta: Array, rows: Rows, *, model: StateModel) -> tuple[Array, Array]:
    """The path's mean (N, m) and covariance (N, m, m) at fixed parameters."""
    return model._moments(theta, rows)


def _apply(readout: Array, states: Array) -> Array:
    """(N, m, n) times (parts, N, n, k). As `jnp.sum` of a product, jax 0.10.2 miscompiles it."""
    terms = (readout[None, :, :, i, None] * states[:, :, None, i] for i in range(states.shape[2]))
    return jnp.asarray(sum(terms))


@partial(jax.jit, static_argnames="model")
def predict(grid: Grid, rows: Rows, *, model: StateModel) -> tuple[Array, Array]:
    """The path's mean (N, m) and covariance (N, m, m), integrated over the grid."""
    return mixture(partial(moments, rows=model.predictive(rows), model=model), grid)


@partial(jax.jit, static_argnames="model")
def sample(key: Array, grid: Grid, rows: Rows, *, model: StateModel) -> Array:
    """One posterior path, (N, m), with parameters drawn from the grid."""
    grid_key, path_key = jax.random.split(key)
    theta = jax.random.choice(grid_key, grid.points, p=grid.weights)
    system = model.system(theta, model.predictive(rows))
    states = _each(kalman.sample, system, jax.random.split(path_key))
    path = _apply(_by_row(system.readout, states), states[..., None])[..., 0]
    return jnp.moveaxis(path, 0, -1).reshape(len(rows.time), -1)
