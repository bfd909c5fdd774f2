"""Movement models for fixes alone, with errors per fix that may be heavy-tailed.

A `Process` says how an animal moves along one axis. `Movement` applies it to both axes and adds
the errors. Its `theta` holds the logs of the process's parameters, then one log factor for each
group of errors, then with `ellipses` the log of a round error added to the last group.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ..inference import roomy_bucket
from ..kernels import kalman, sde
from .statespace import Rows, StateModel, System, normal_prior


class Parameter(NamedTuple):
    """A positive parameter of a `Process`.

    Attributes:
        name: As the process's function takes it, and as it is reported.
        length: The power of length in its unit, such as 1 for a speed.
        time: The power of time in its unit, such as -1 for a speed.
        centre: The mean of the prior on its log, whose sd is 5, and where the search starts. The
            units are the track's median step and its median time between fixes.
    """

    name: str
    length: float = 0
    time: float = 0
    centre: float = 0.0


class Dynamics(NamedTuple):
    """How n states move over T steps: x[t+1] ~ N(F[t] x[t], Q[t]).

    Attributes:
        F: (T, n, n).
        Q: (T, n, n).
        P0: (n, n) the covariance at the start, about zero. The first state's is ignored, since
            its start is taken as wholly unknown.
    """

    F: Array
    Q: Array
    P0: Array


@dataclass(frozen=True)
class Process:
    """A model of movement along one axis, in continuous time. `smooth` takes one as its `model`.

    Attributes:
        name: For summaries.
        parameters: What is to be fitted.
        dynamics: A JAX function from the steps `dt` (T,), some of which are zero, and from each
            parameter as a keyword, to `Dynamics`. `jaxtrack.kernels.sde` has the usual parts.
        position: (n,) each state's weight in the position. The first must be one.
        velocity: (n,) each state's weight in the velocity, if the process has one.
    """

    name: str
    parameters: Sequence[Parameter]
    dynamics: Callable[..., Dynamics]
    position: Sequence[float]
    velocity: Sequence[float] | None = None

    def __post_init__(self) -> None:
        # As tuples, so that compiled code can be looked up by the process.
        for name in ("parameters", "position", "velocity"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(values))

    def at(self, theta: Array, dt: Array) -> Dynamics:
        """The dynamics, where `theta` begins with the logs of the parameters."""
        values = jnp.exp(theta[: len(self.parameters)])
        named = {parameter.name: values[i] for i, parameter in enumerate(self.parameters)}
        return Dynamics(*(jnp.asarray(a, theta.dtype) for a in self.dynamics(dt, **named)))


def _ctcrw(dt: Array, speed: Array, persistence: Array) -> Dynamics:
    """The states are position and velocity."""
    F, Q = sde.integrated_ornstein_uhlenbeck(1 / persistence, dt)
    return Dynamics(F, speed**2 * Q, jnp.diag(jnp.stack([0, speed**2])))


def _ctcrw_with_drift(
    dt: Array, speed: Array, persistence: Array, drift_speed: Array, drift_persistence: Array
) -> Dynamics:
    """The states are position, velocity and drift: the sum of two such walks."""

    def with_drift_last(a: Array) -> Array:
        return jnp.pad(a, ((0, 0), (0, 1), (0, 1)))

    def with_velocity_between(a: Array) -> Array:
        return jnp.insert(jnp.insert(a, 1, 0, axis=1), 1, 0, axis=2)

    fast, slow = _ctcrw(dt, speed, persistence), _ctcrw(dt, drift_speed, drift_persistence)
    F = (with_drift_last(fast.F) + with_velocity_between(slow.F)).at[:, 0, 0].set(1)
    Q = with_drift_last(fast.Q) + with_velocity_between(slow.Q)
    return Dynamics(F, Q, jnp.diag(jnp.stack([0, speed**2, drift_speed**2])))


def _brownian(dt: Array, diffusion_sd: Array) -> Dynamics:
    dt = dt[:, None, None]
    return Dynamics(jnp.ones_like(dt), diffusion_sd**2 * dt, jnp.zeros((1, 1), dt.dtype))


def _ornstein_uhlenbeck(dt: Array, range_sd: Array, return_time: Array) -> Dynamics:
    """The states are the centre, and the offset from it."""
    F, Q = sde.ornstein_uhlenbeck(1 / return_time, dt)
    before = ((0, 0), (1, 0), (1, 0))
    F, Q, start = jnp.pad(F, before), jnp.pad(Q, before), jnp.stack([0, range_sd**2])
    return Dynamics(F.at[:, 0, 0].set(1), range_sd**2 * Q, jnp.diag(start))


_WALK = Parameter("speed", length=1, time=-1), Parameter("persistence", time=1)
_DRIFT = (
    Parameter("drift_speed", length=1, time=-1, centre=-1.0),
    Parameter("drift_persistence", time=1, centre=4.0),
)
_RANGE = Parameter("range_sd", length=1), Parameter("return_time", time=1)
_DIFFUSION = (Parameter("diffusion_sd", length=1, time=-0.5),)
_PROCESSES = {
    process.name: process
    for process in (
        Process("ctcrw", _WALK, _ctcrw, position=(1, 0), velocity=(0, 1)),
        Process("ctcrw-drift", _WALK + _DRIFT, _ctcrw_with_drift, (1, 0, 0), velocity=(0, 1, 1)),
        Process("brownian", _DIFFUSION, _brownian, position=(1,)),
        Process("ou", _RANGE, _ornstein_uhlenbeck, position=(1, 1)),
    )
}
PARAMETERS = {name: tuple(p.name for p in each.parameters) for name, each in _PROCESSES.items()}


@dataclass(frozen=True)
class Movement(StateModel):
    """A process on both axes, seen through noisy fixes.

    Attributes:
        process: A `Process`, or a name. "ctcrw" is the continuous-time correlated random walk:
            velocity is Ornstein-Uhlenbeck with sd `speed` and time scale `persistence`.
            "ctcrw-drift" adds a second, slower such velocity. "brownian" is Brownian motion, and
            "ou" reverts to a centre.
        groups: How many error scales are learned. `Rows.setting` holds their priors' sds.
        ellipses: Whether the last group gets an added round error.
        coupled: Whether errors are not round, or the plane is distorted. If not,
            the axes are filtered apart, which is several times faster.
        tails: Degrees of freedom of Student's t errors, or None for Gaussian ones.
        regular: A promise that every fix's error has a positive definite covariance, which
            spares some compiling.
    """

    process: str | Process = "ctcrw"
    groups: int = 0
    ellipses: bool = False
    coupled: bool = False
    tails: float | None = None
    regular: bool = False

    @property
    def _memory(self) -> int:
        """With a weight for every fix, a long one costs more than filtering the axes apart."""
        return 20 if self.coupled else 8

    @property
    def definition(self) -> Process:
        """The process itself, even if it was given by name."""
        return _PROCESSES[self.process] if isinstance(self.process, str) else self.process

    @property
    def own(self) -> int:
        """How many parameters the process has."""
        return len(self.definition.parameters)

    @property
    def centre(self) -> tuple[float, ...]:
        """The prior means of the process's parameters."""
        return tuple(parameter.centre for parameter in self.definition.parameters)

    def fix_error(self, theta: Array, rows: Rows) -> Array:
        error = rows.error
        for group in range(self.groups):
            scaled = jnp.exp(2 * theta[self.own + group]) * rows.error
            if self.ellipses and group == self.groups - 1:
                scaled += jnp.exp(2 * theta[-1]) * jnp.eye(2, dtype=theta.dtype)[None]
            error = jnp.where((rows.group == group)[:, None, None], scaled, error)
        return error

    def predictive(self, rows: Rows) -> Rows:
        if self.tails is None:
            return rows
        # Variational weights average one, but a bivariate t holds only this share of a normal's
        # Fisher information. Without it the intervals are too narrow.
        return rows._replace(weight=rows.weight * (self.tails + 2) / (self.tails + 4))

    def system(self, theta: Array, rows: Rows) -> System:
        process = self.definition
        F, Q, P0 = process.at(theta, jnp.diff(rows.time))
        if rows.jumps is not None:
            Q = Q.at[:, 0, 0].add(jnp.diff(rows.jumps))
        R = self.fix_error(theta, rows) / rows.weight[:, None, None]
        readout = self._readout(theta.dtype)
        H, first = readout[: 1 + self.coupled], jnp.eye(len(P0), 1, dtype=theta.dtype)
        if not self.coupled:
            offsets, m0 = -rows.value.T[:, :, None], jnp.zeros_like(P0[0])
            model = kalman.Model(m0, P0, F, Q, H, R[:, :1, :1], d=offsets, diffuse=first)
            gaps = jnp.where(jnp.isnan(rows.value[:, :1]), rows.value[:, :1], 0)
            return System(model, gaps, readout)
        unit = jnp.eye(2, dtype=theta.dtype)
        stretch = jnp.sum(rows.axes[1:, :, None] * rows.axes[1:, None], axis=-1)
        P0, first = jnp.kron(P0, unit), jnp.kron(first, unit)
        F, Q = _kronecker(F, unit[None]), _kronecker(Q, stretch)
        model = kalman.Model(jnp.zeros_like(P0[0]), P0, F, Q, H, R, diffuse=first)
        return System(model, rows.value, readout)

    def _readout(self, dtype: DTypeLike) -> Array:
        """The map from the state to the position and any velocity."""
        process = self.definition
        weights = [w for w in (process.position, process.velocity) if w is not None]
        one_axis = jnp.array(weights, dtype)
        return jnp.kron(one_axis, jnp.eye(2, dtype=dtype)) if self.coupled else one_axis

    def _capacity(self, length: int) -> int:
        return roomy_bucket(length)

    def _block(self, constants: tuple[Array, Array], rows: Rows) -> tuple[kalman.Model, Array]:
        theta, setting = constants
        return self._as_sets(self.system(theta, rows._replace(setting=setting)))

    def _evidence(self, theta: Array, rows: Rows) -> Array:
        total = kalman.blocks.log_likelihood(
            self._block, *_in_blocks(theta, rows), regular=self.regular
        )
        return total + self._weight_prior(rows.weight)

    def _moments(self, theta: Array, rows: Rows) -> tuple[Array, Array]:
        def report(states: kalman.Gaussian) -> tuple[Array, Array]:
            return self._read_out(self._readout(states.mean.dtype), states)

        return kalman.blocks.smooth(
            self._block, report, *_in_blocks(theta, rows), regular=self.regular
        )

    def log_prior(self, theta: Array, rows: Rows) -> Array:
        return normal_prior(theta, self._priors(rows.setting))

    def _priors(self, setting: Any) -> list[tuple[float, float]]:
        """The mean and sd of each entry of `theta`."""
        # Wide enough to leave the data in charge, and to give a flat likelihood a mode.
        own = [(mean, 5.0) for mean in self.centre]
        return own + [(0.0, sd) for sd in setting] if self.groups else own


def _in_blocks(theta: Array, rows: Rows) -> tuple[tuple[Array, Array], Rows, Array]:
    """What has no time axis, what has one, and how many rows come before the padding."""
    matters = (rows.time[:-1] < rows.time[1:]) | ~jnp.isnan(rows.value[1:, 0])
    used = jnp.max(jnp.where(matters, jnp.arange(2, len(rows.time) + 1), 1), initial=1)
    return (theta, rows.setting), rows._replace(setting=None), used


def _kronecker(matrices: Array, plane: Array) -> Array:
    """Row by row, of (T, n, n) with (T or 1, 2, 2)."""
    steps, n, _ = matrices.shape
    return (matrices[:, :, None, :, None] * plane[:, None, :, None, :]).reshape(steps, 2 * n, 2 * n)
