"""The dynamic model's data, and its NumPyro form.

Over the last W rows, the total count of site s in row t is Poisson with the log rate

    η[t, s] = calendar[t, s] + Σ_m B[s, m] x_m[t] + own_s[t]

Each factor x_m and each site's own part is a sum of the processes of `_processes.py`, with
variances θ of its own, plus noise of variance θ_noise spread[t] v[t]. The multiple v is usually 1
and has a heavy tail, so an odd row counts for little. log θ and B are normal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from ...kernels import full_precision
from ._processes import MEMBERS, MULTIPLES, ODDS, TAILS


class Prior(NamedTuple):
    """Of S series."""

    mean: Array  # (S, C) of log θ
    sd: Array  # (S, C)
    spread: Array  # (W,)


class Data(NamedTuple):
    """What the sampler sees. `y` is a normal observation of η less the calendar."""

    y: Array  # (N, W)
    noise: Array  # (N, W) its variance, which is `UNSEEN` where there is no count
    pattern: Array  # (W, D)
    memory: Array  # (D,)
    kernels: Array  # (C - 1, W, W)
    roots: Array  # (D, W, W)
    sites: Prior
    factors: Prior
    loadings: Array  # (N, M) the prior mean
    loading_sd: Array  # (N, M)


class Ahead(NamedTuple):
    """The H rows to forecast."""

    offset: Array  # (N, H) the calendar's log count
    pattern: Array  # (H, D)
    site_spread: Array  # (H,)
    factor_spread: Array  # (H,)


@full_precision
def model(data: Data, ahead: Ahead | None = None, y: ArrayLike | None = None) -> None:
    """The model that `DynamicGibbs` samples, for `numpyro.infer.Predictive`.

    Given the kernel's samples, it draws the (N, H) total `counts` of the rows `ahead`. Without
    them it draws from the prior, and `y` is then a draw of the data. Pass `y=data.y` for the joint
    density. The processes are reversible, so they are drawn outwards from their last `state`.
    """
    loadings = numpyro.sample("loadings", dist.Normal(data.loadings, data.loading_sd).to_event(2))
    spreads = (None, None) if ahead is None else (ahead.site_spread, ahead.factor_spread)
    own, own_ahead = _series("", data.sites, data, ahead, spreads[0])
    common, common_ahead = _series("factor_", data.factors, data, ahead, spreads[1])
    observed = dist.Normal(own + loadings @ common, jnp.sqrt(data.noise))
    numpyro.sample("y", observed.to_event(2), obs=y)
    if ahead is not None:
        log_rate = numpyro.deterministic(
            "log_rate", ahead.offset + own_ahead + loadings @ common_ahead
        )
        numpyro.sample("counts", dist.Poisson(jnp.exp(log_rate)).to_event(2))


def _series(
    prefix: str, prior: Prior, data: Data, ahead: Ahead | None, spread: Array | None
) -> tuple[Array, Array]:
    """(S, W) and (S, H)."""
    logs = numpyro.sample(f"{prefix}log_variances", dist.Normal(prior.mean, prior.sd).to_event(2))
    number, memory = len(logs), jnp.asarray(data.memory)
    sd = jnp.exp(logs[:, MEMBERS] / 2)
    tail = numpyro.sample(
        f"{prefix}tail", dist.Categorical(logits=jnp.zeros((number, len(TAILS)))).to_event(1)
    )
    state = numpyro.sample(f"{prefix}state", dist.Normal(jnp.zeros_like(sd), sd).to_event(2))
    odds, rho = jnp.asarray(ODDS, logs.dtype)[tail], memory[:, None, None]

    def outwards(name: str, pattern: Array, spread: Array, first: int) -> Array:
        """Rows that lie `first`, `first` + 1, ... steps from the state."""
        rows = len(pattern)
        away = first + np.arange(rows)
        lag = np.subtract.outer(away, np.arange(1, rows + 1))[None]
        carried = jnp.where(lag >= 0, rho ** np.abs(lag) * jnp.sqrt(1 - rho**2), 0)
        unit = dist.Normal(jnp.zeros((), logs.dtype))
        steps = numpyro.sample(f"{name}_steps", unit.expand((*sd.shape, rows)).to_event(3))
        paths = state[..., None] * rho[None, :, 0] ** away[None, None] + sd[..., None] * jnp.einsum(
            "dtu,sdu->sdt", carried, steps
        )
        places = dist.Categorical(jnp.repeat(odds[:, None], rows, axis=1)).to_event(2)
        multiple = jnp.asarray(MULTIPLES, logs.dtype)[numpyro.sample(f"{name}_odd", places)]
        noise = numpyro.sample(f"{name}_noise", unit.expand((number, rows)).to_event(2))
        return (
            jnp.einsum("td,sdt->st", pattern, paths)
            + jnp.sqrt(jnp.exp(logs[:, :1]) * spread[None] * multiple) * noise
        )

    past = outwards(f"{prefix}past", data.pattern[::-1], prior.spread[::-1], 0)[:, ::-1]
    if ahead is None or spread is None:
        return past, past[:, :0]
    return past, outwards(f"{prefix}ahead", ahead.pattern, spread, 1)
