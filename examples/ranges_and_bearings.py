"""Follow a boat from a shore station's ranges and bearings, of which some are missing."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtrack.kernels import nonlinear

rng = np.random.default_rng(0)
seconds = rng.uniform(5, 15, 199)
turn = np.r_[0, seconds.cumsum()] / 300
truth = np.c_[-300 + 900 * np.cos(turn), 600 * np.sin(turn)]  # right round the station
seen = np.c_[np.hypot(*truth.T), np.arctan2(*truth.T)] + [10, 0.05] * rng.normal(size=(200, 2))
seen[80:100, 0] = np.nan  # bearings alone


def move(x: jax.Array, dt: jax.Array) -> jax.Array:
    """The state is metres east and north, and then the velocity."""
    return x.at[:2].add(dt * x[2:])


def sight(x: jax.Array) -> jax.Array:
    return jnp.array([jnp.hypot(x[0], x[1]), jnp.arctan2(x[0], x[1])])


model = nonlinear.Model(
    m0=jnp.array([500.0, 0, 0, 0]),
    P0=jnp.diag(jnp.array([200.0, 200, 5, 5]) ** 2),
    f=move,
    Q=np.array(
        [np.kron([[t**3 / 3, t**2 / 2], [t**2 / 2, t]], 0.005 * np.eye(2)) for t in seconds]
    ),
    h=sight,
    R=jnp.diag(jnp.array([10, 0.05]) ** 2),
    f_inputs=seconds,
    period=jnp.array([0, 2 * jnp.pi]),
)
live, afterwards = nonlinear.filter(model, seen), nonlinear.smooth(model, seen)
assert afterwards.converged

errors = [np.hypot(*(found.mean[:, :2] - truth).T).mean() for found in (live, afterwards)]
print("mean error: {:.0f} m as it happens, and {:.0f} m afterwards".format(*errors))
