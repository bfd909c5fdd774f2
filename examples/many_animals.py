"""A hierarchical model in NumPyro: each animal's speed is drawn from its population's."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

from jaxtrack.inference.distributions import StateSpace
from jaxtrack.kernels import kalman, sde

ANIMALS, FIXES = 20, 80


def track(speed: jax.Array, persistence: jax.Array, hours: jax.Array) -> kalman.Model:
    """A correlated random walk on one axis, seen with an error of 0.3 after these gaps."""
    F, Q = sde.integrated_ornstein_uhlenbeck(1 / persistence, hours)
    start = jnp.diag(jnp.array([1, speed**2]))
    return kalman.Model(jnp.zeros(2), start, F, speed**2 * Q, jnp.eye(1, 2), 0.09 * jnp.eye(1))


def model(hours: jax.Array, fixes: jax.Array | None = None) -> jax.Array:
    typical = numpyro.sample("typical", dist.LogNormal(0, 1))
    spread = numpyro.sample("spread", dist.HalfNormal(1))
    persistence = numpyro.sample("persistence", dist.LogNormal(0, 1))
    with numpyro.plate("animals", len(hours)):
        speed = numpyro.sample("speed", dist.LogNormal(jnp.log(typical), spread))
        tracks = jax.vmap(track, (0, None, 0))(speed, persistence, hours)
        return numpyro.sample("fixes", StateSpace(tracks, FIXES), obs=fixes)


truth = {"typical": 1.5, "spread": 0.4, "persistence": 3.0}
hours = np.random.default_rng(0).exponential(size=(ANIMALS, FIXES - 1))
fixes = numpyro.handlers.seed(numpyro.handlers.substitute(model, truth), 0)(hours)
fixes = fixes.at[0, 10:].set(jnp.nan)  # a tag that failed borrows from the others

mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
mcmc.run(jax.random.key(1), hours, fixes)
mcmc.print_summary()
