"""The BYM2 model of disease mapping (Riebler and others), in NumPyro, run by NUTS."""

import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import shapely
from numpyro.infer import MCMC, NUTS
from scipy.sparse.csgraph import connected_components


class Run(NamedTuple):
    draws: dict[str, np.ndarray]  # (chains, draws, ...)
    seconds: float  # of CPU, with the warm-up and without compiling


def neighbours(polygons: np.ndarray) -> np.ndarray:
    """(n, n) which areas touch. Islands are joined to the nearest land until the map is one piece."""
    gaps = shapely.distance(polygons[:, None], polygons[None])
    touching = (gaps < 1e-6 * gaps.max()) & ~np.eye(len(gaps), dtype=bool)
    while (parts := connected_components(touching))[0] > 1:
        apart = np.where(parts[1][:, None] != parts[1], gaps, np.inf)
        i, j = np.unravel_index(apart.argmin(), apart.shape)
        touching[i, j] = touching[j, i] = True
    return touching


def fit(
    cases: np.ndarray, expected: np.ndarray, x: np.ndarray, touching: np.ndarray, form: str
) -> Run:
    """`form` is "pairs", the differences of Morris and others, or "whitened", in the eigenbasis."""
    values, vectors = np.linalg.eigh(np.diag(touching.sum(axis=1)) - touching)
    root, (first, second) = vectors[:, 1:] / np.sqrt(values[1:]), np.nonzero(np.triu(touching))
    scale, n = np.exp(np.mean(np.log(np.sum(root**2, axis=1)))) ** 0.5, len(cases)

    def model() -> None:
        beta = numpyro.sample("beta", dist.Normal(0, 5).expand([x.shape[1] + 1]))
        sd, share = (
            numpyro.sample("sd", dist.HalfNormal(1)),
            numpyro.sample("share", dist.Beta(0.5, 0.5)),
        )
        if form == "whitened":
            field = root @ numpyro.sample("white", dist.Normal().expand([n - 1]))
        else:
            field = numpyro.sample("field", dist.ImproperUniform(dist.constraints.real, (), (n,)))
            rough, off_centre = jnp.sum((field[first] - field[second]) ** 2), field.mean() / 0.001
            numpyro.factor("icar", -(rough + off_centre**2) / 2)
        own = numpyro.sample("own", dist.Normal().expand([n]))
        mixed = jnp.sqrt(share) * field / scale + jnp.sqrt(1 - share) * own
        risk = numpyro.deterministic("risk", jnp.exp(beta[0] + x @ beta[1:] + sd * mixed))
        numpyro.deterministic("overdispersion_sd", sd * jnp.sqrt(1 - share))
        numpyro.sample("cases", dist.Poisson(expected * risk), obs=cases)

    def chain(key: jax.Array) -> dict[str, jax.Array]:
        sampler = MCMC(NUTS(model), num_warmup=500, num_samples=1500, progress_bar=False)
        sampler.run(key)
        return {name: sampler.get_samples()[name] for name in ("beta", "risk", "overdispersion_sd")}

    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(0))
        compiled, start = jax.jit(chain).lower(keys[0]).compile(), time.process_time()
        chains = [jax.device_get(compiled(key)) for key in keys]
    return Run(jax.tree.map(lambda *each: np.stack(each), *chains), time.process_time() - start)
