"""The Kalman likelihood as the loss in your own optax loop: learn a fix's error from its signal."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxtrack.kernels import kalman

rng = np.random.default_rng(0)
signal = rng.uniform(-1, 1, (64, 200))
truth = 0.3 * rng.normal(size=signal.shape).cumsum(axis=1)
tracks = (truth + np.exp(-signal) * rng.normal(size=signal.shape))[..., None]


def log_likelihood(params: Any, signal: jax.Array, y: jax.Array) -> jax.Array:
    one, error_sd = jnp.eye(1), jnp.exp(params["offset"] + params["slope"] * signal)
    Q, R = jnp.exp(2 * params["log_step"]) * one, error_sd[:, None, None] ** 2
    return kalman.log_likelihood(kalman.Model(jnp.zeros(1), one, one, Q, one, R), y)


def loss(params: Any, signal: jax.Array, tracks: jax.Array) -> jax.Array:
    return -jax.vmap(log_likelihood, (None, 0, 0))(params, signal, tracks).sum() / signal.size


@jax.jit
def step(params: Any, state: Any, signal: jax.Array, tracks: jax.Array) -> tuple[Any, Any]:
    updates, state = optimiser.update(jax.grad(loss)(params, signal, tracks), state)
    return optax.apply_updates(params, updates), state


optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 300))
params = dict.fromkeys(("offset", "slope", "log_step"), jnp.zeros(()))
state = optimiser.init(params)
for _ in range(300):
    rows = rng.choice(len(tracks), 16, replace=False)
    params, state = step(params, state, signal[rows], tracks[rows])
print({name: round(float(value), 2) for name, value in params.items()})
