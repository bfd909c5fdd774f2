"""The Kalman likelihood inside your own NumPyro model: do larger animals roam faster?"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

from jaxtrack.kernels import kalman

rng = np.random.default_rng(0)
size = rng.normal(size=8)
steps = np.exp(0.5 * size)[:, None, None] * rng.normal(size=(8, 100, 1))
tracks = steps.cumsum(axis=1) + 0.5 * rng.normal(size=steps.shape)
tracks[0, 60:] = np.nan  # a shorter track is padded with NaN


def log_likelihood(step_sd: jax.Array, error_sd: jax.Array, y: jax.Array) -> jax.Array:
    one = jnp.eye(1)
    walk = kalman.Model(jnp.zeros(1), 10 * one, one, step_sd**2 * one, one, error_sd**2 * one)
    return kalman.log_likelihood(walk, y)


def model(size: jax.Array, tracks: jax.Array) -> None:
    base, slope = (numpyro.sample(name, dist.Normal(0, 1)) for name in ("base", "slope"))
    error_sd = numpyro.sample("error_sd", dist.HalfNormal(1))
    each = jax.vmap(log_likelihood, (0, None, 0))(jnp.exp(base + slope * size), error_sd, tracks)
    numpyro.factor("tracks", each.sum())  # the paths themselves are integrated out


mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
mcmc.run(jax.random.key(0), size, tracks)
mcmc.print_summary()
