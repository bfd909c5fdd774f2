"""The model in state-space form. Between rows the DR path is taken as straight."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ...kernels import kalman, sde
from ..statespace import Rows, StateModel, System, normal_prior

# Each parameter's log has a normal prior with this mean and sd, in units of a typical step.
PRIORS = {
    "noise_by_time": (-1.5, 2.0),
    "noise_by_distance": (-1.5, 2.0),
    "speed_drift": (-1.5, 1.5),
    "heading_drift": (-2.5, 1.5),
    "drift_time": (2.0, 1.5),
    "current": (-1.5, 2.0),
    "current_time": (2.0, 1.5),
}
_ERROR_PRIOR = (-0.5, 1.2)
PARAMETERS = (*PRIORS, "gps_sd")
_DRIFTS = np.isin(PARAMETERS, ["speed_drift", "heading_drift", "current"])


class Setting(NamedTuple):
    """`gain` is a rough ratio of true to reckoned steps, the unit of a; `pace` the mean |dX|/dt."""

    gain: ArrayLike
    pace: ArrayLike


@dataclass(frozen=True)
class Calibrated(StateModel):
    """`theta` is the logs of `PRIORS`, or of its first two if not `varying`.

    The path has four columns: η, then a. `tails` gives dW Student's t increments between fixes.
    With `learns_error`, `theta` ends with the log of a factor on the error sd of group 0's fixes.
    """

    varying: bool = True
    tails: float | None = None
    learns_error: bool = False

    @property
    def priors(self) -> list[tuple[float, float]]:
        priors = list(PRIORS.values())
        if not self.varying:
            priors = priors[:2]
        return [*priors, _ERROR_PRIOR] if self.learns_error else priors

    def fix_error(self, theta: Array, rows: Rows) -> Array:
        if not self.learns_error:
            return rows.error
        return jnp.where(rows.group == 0, jnp.exp(2 * theta[-1]), 1)[:, None, None] * rows.error

    def system(self, theta: Array, rows: Rows) -> System:
        size, (gain, pace) = jnp.exp(theta), rows.setting
        # A compiler that fuses the times' scaling into their difference leaves equal ones unequal.
        dt = jnp.where(rows.time[1:] == rows.time[:-1], 0, jnp.diff(rows.time))
        step = gain * jnp.diff(rows.reckoned, axis=0)
        # Multiplication by the complex step, as a matrix.
        turn = jnp.stack([step, jnp.stack([-step[:, 1], step[:, 0]], axis=1)], axis=2)
        zero = jnp.zeros_like(turn)
        one = zero + jnp.eye(2, dtype=dt.dtype)[None]
        swum = jnp.abs(jnp.diff(rows.swum))  # rounding can put two rows of one time out of order
        noise = (size[0] ** 2 * dt + size[1] ** 2 * swum / pace) / rows.weight[1:]
        F = {(0, 0): one, (0, 1): turn, (1, 1): one}
        Q = {(0, 0): one * noise[:, None, None]}
        start = [jnp.array([0, 0, 4, 4], dt.dtype)]
        if self.varying:
            velocity = turn / jnp.where(dt > 0, dt, 1)[:, None, None]
            processes = (
                (2, velocity, size[2:4] ** 2, size[4]),
                (3, one, size[5:6].repeat(2) ** 2, size[6]),
            )
            for i, effect, variances, duration in processes:
                flow, spread = sde.integrated_ornstein_uhlenbeck(1 / duration, dt)
                flow, spread = flow[..., None, None], spread[..., None, None]
                cross = effect * variances[None, None]
                F[0, i], F[i, i] = effect * flow[:, 0, 1], one * flow[:, 1, 1]
                Q[0, 0] += jnp.sum(cross[:, :, None] * effect[:, None], axis=-1) * spread[:, 0, 0]
                Q[0, i] = cross * spread[:, 0, 1]
                Q[i, i] = one * variances[None, None] * spread[:, 1, 1]
                Q[i, 0] = Q[0, i].swapaxes(1, 2)
                start.append(variances)
        P0 = jnp.diag(jnp.concatenate(start))
        states, blocks = jnp.eye(len(P0), dtype=dt.dtype), range(len(P0) // 2)
        F_full, Q_full = (
            jnp.block([[a.get((i, j), zero) for j in blocks] for i in blocks]) for a in (F, Q)
        )
        model = kalman.Model(
            jnp.zeros_like(P0[0]),
            P0,
            F_full,
            Q_full,
            states[:2],
            self.fix_error(theta, rows),
            diffuse=states[:, :2],
        )
        return System(model, rows.value, states[:4])

    def log_prior(self, theta: Array, rows: Rows) -> Array:
        return normal_prior(theta, self.priors)


class Form(NamedTuple):
    """A `Setting`, and whether the form is the varying one."""

    gain: Array
    pace: Array
    varies: Array


@dataclass(frozen=True)
class EitherForm(Calibrated):
    """The varying form, whose drifts and heavy tails a `Form` in the rows can turn off.

    One compiled program then serves both forms. The path has two more columns, for b.
    """

    tails: float | None = 4.0
    learns_error: bool = True
    _method = "compact"

    def system(self, theta: Array, rows: Rows) -> System:
        gain, pace, varies = rows.setting
        theta = jnp.where(varies | ~_DRIFTS, theta, -jnp.inf)
        rows = rows._replace(setting=Setting(gain, pace), weight=jnp.where(varies, rows.weight, 1))
        return super().system(theta, rows)._replace(readout=jnp.eye(6, 8, dtype=theta.dtype))

    def free(self, rows: Rows) -> Array:
        """(8,) which of the `PARAMETERS` the likelihood depends on."""
        moving = rows.setting.varies | (np.arange(len(PRIORS)) < 2)
        return jnp.append(moving, jnp.any(rows.group == 0))


MODEL = EitherForm()
