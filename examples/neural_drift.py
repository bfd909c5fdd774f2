"""Learn a drift with no formula: a small network, trained by optax through the extended filter."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxtrack.kernels import nonlinear

DT, rng = 0.1, np.random.default_rng(0)
paths = [rng.normal(size=(32, 1))]
for _ in range(199):  # two wells, at -1 and 1
    x = paths[-1]
    paths.append(x + DT * (x - x**3) + 0.7 * DT**0.5 * rng.normal(size=x.shape))
tracks = np.stack(paths, axis=1) + 0.2 * rng.normal(size=(32, 200, 1))


def drift(params: Any, x: jax.Array) -> jax.Array:
    return jnp.sum(params["out"] * jnp.tanh(params["in"] * x + params["bias"]))


def loss(params: Any) -> jax.Array:
    one = jnp.eye(1)
    Q, R = DT * jnp.exp(2 * params["log_step"]) * one, jnp.exp(2 * params["log_error"]) * one
    model = nonlinear.Model(
        jnp.zeros(1), one, lambda x: x + DT * drift(params, x), Q, lambda x: x, R
    )
    return -jax.vmap(partial(nonlinear.log_likelihood, model))(tracks).sum() / tracks.size


@jax.jit
def step(params: Any, state: Any) -> tuple[Any, Any]:
    updates, state = optimiser.update(jax.grad(loss)(params), state)
    return optax.apply_updates(params, updates), state


params = {"in": jnp.ones(8), "bias": jnp.linspace(-2, 2, 8), "out": jnp.zeros(8)}
params |= {"log_step": jnp.zeros(()), "log_error": jnp.zeros(())}
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 300))
state = optimiser.init(params)
for _ in range(300):
    params, state = step(params, state)

places = jnp.linspace(-1.5, 1.5, 7)
learnt = jax.vmap(partial(drift, params))(places)
print("learnt", learnt.round(2), "\ntrue  ", places - places**3)
