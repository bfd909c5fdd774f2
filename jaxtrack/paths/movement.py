"""Movement models for fixes alone, with errors per fix that may be heavy-tailed.

`theta` holds the process's own parameters, then one log factor for each group of errors, then
with `ellipses` the log of a round error added to the last group.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..kernels import kalman, sde
from .statespace import Rows, StateModel, System, normal_prior

PARAMETERS = {
    "ctcrw": ("speed", "persistence"),
    "ctcrw-drift": ("speed", "persistence", "drift_speed", "drift_persistence"),
    "brownian": ("diffusion_sd",),
    "ou": ("range_sd", "return_time"),
}


@dataclass(frozen=True)
class Movement(StateModel):
    """Attributes:
    process: "ctcrw" is the continuous-time correlated random walk: velocity is Ornstein-
        Uhlenbeck with sd `speed` and time scale `persistence`. "ctcrw-drift" adds a second,
        slower such velocity. "brownian" is Brownian motion, and "ou" reverts to a centre.
    groups: How many error scales are learned. `Rows.setting` holds their priors' sds.
    ellipses: Whether the last group gets an added round error.
    coupled: Whether errors are not round, or the plane is distorted. If not,
        the axes are filtered apart, which is several times faster.
    tails: Degrees of freedom of Student's t errors, or None for Gaussian ones.
    """

    process: str = "ctcrw"
    groups: int = 0
    ellipses: bool = False
    coupled: bool = False
    tails: float | None = None

    @property
    def _memory(self) -> int:
        """With a weight for every fix, a long one costs more than filtering the axes apart."""
        return 20 if self.coupled else 8

    @property
    def own(self) -> int:
        return len(PARAMETERS[self.process])

    @property
    def centre(self) -> tuple[float, ...]:
        """The prior means of the process's own parameters."""
        return (0.0, 0.0, -1.0, 4.0)[: self.own]

    def _axis(self, theta: Array, dt: Array) -> tuple[Array, Array, Array, Array]:
        """F, Q, the variances at the start, and the map to position and any velocity."""
        size, one = jnp.exp(theta[: self.own]), jnp.ones(1, dt.dtype)
        if self.process == "brownian":
            return (
                jnp.ones_like(dt)[:, None, None],
                size[0] ** 2 * dt[:, None, None],
                0 * one,
                one[None],
            )
        if self.process == "ou":  # the centre, and the offset from it
            F, Q = (
                jnp.pad(a, ((0, 0), (1, 0), (1, 0)))
                for a in sde.ornstein_uhlenbeck(1 / size[1], dt)
            )
            start = jnp.stack([0, size[0] ** 2])
            return F.at[:, 0, 0].set(1), size[0] ** 2 * Q, start, jnp.ones((1, 2), dt.dtype)
        F, Q = sde.integrated_ornstein_uhlenbeck(1 / size[1], dt)
        Q = size[0] ** 2 * Q
        if self.process == "ctcrw-drift":  # the states are position, velocity and drift
            slow, noise = (
                jnp.insert(jnp.insert(a, 1, 0, axis=1), 1, 0, axis=2)
                for a in sde.integrated_ornstein_uhlenbeck(1 / size[3], dt)
            )
            F, Q = (jnp.pad(a, ((0, 0), (0, 1), (0, 1))) for a in (F, Q))
            F, Q = (F + slow).at[:, 0, 0].set(1), Q + size[2] ** 2 * noise
        position = jnp.eye(1, F.shape[1], dtype=dt.dtype)
        return F, Q, jnp.append(0 * one, size[::2] ** 2), jnp.concatenate([position, 1 - position])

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
        F, Q, start, readout = self._axis(theta, jnp.diff(rows.time))
        R = self.fix_error(theta, rows) / rows.weight[:, None, None]
        P0, H, first = jnp.diag(start), readout[:1], jnp.eye(len(start), 1, dtype=theta.dtype)
        if not self.coupled:
            offsets = -rows.value.T[:, :, None]
            model = kalman.Model(0 * start, P0, F, Q, H, R[:, :1, :1], d=offsets, diffuse=first)
            return System(model, 0 * rows.value[:, :1], readout)
        unit = jnp.eye(2, dtype=theta.dtype)
        stretch = jnp.sum(rows.axes[1:, :, None] * rows.axes[1:, None], axis=-1)
        P0, H, first, readout = (jnp.kron(a, unit) for a in (P0, H, first, readout))
        model = kalman.Model(
            0 * P0[0], P0, _kronecker(F, unit[None]), _kronecker(Q, stretch), H, R, diffuse=first
        )
        return System(model, rows.value, readout)

    def log_prior(self, theta: Array, rows: Rows) -> Array:
        # Wide enough to leave the data in charge, and to give a flat likelihood a mode.
        total = normal_prior(theta[: self.own], [(mean, 5) for mean in self.centre])
        if self.groups:
            total += normal_prior(theta[self.own :], jnp.stack([0 * rows.setting, rows.setting], 1))
        return total


def _kronecker(matrices: Array, plane: Array) -> Array:
    """Row by row, of (T, n, n) with (T or 1, 2, 2)."""
    steps, n, _ = matrices.shape
    return (matrices[:, :, None, :, None] * plane[:, None, :, None, :]).reshape(steps, 2 * n, 2 * n)
