"""More noise-free series than shocks.

The first such series then determine the state, and the rest add nothing. But the recursion that
recovers the state from the first alone may be unstable, and then rounding errors grow until the
rest seem to contradict it. So this filter also carries the covariance of the mean's rounding error,
and takes each redundant series as an observation of that error. In exact arithmetic it changes nothing.
"""

import jax.numpy as jnp
from jax import Array

from .. import _small as small
from . import _series
from ._series import Innovation, Observation, Series


def possible(series: Series, *, tiny: bool) -> bool:
    """Whether to compile this filter too. A track's two axes, at irregular times, are spared that."""
    p, irregular = series.y.shape[1], any(_series.varies(series, name) for name in "FQHR")
    return p > 2 or (p == 2 and not (tiny and irregular))


def with_probes(mean: Array) -> Array:
    """n more columns, which a step turns into the effects of an error in each state."""
    return jnp.concatenate([mean, jnp.eye(len(mean), dtype=mean.dtype)], axis=1)


def corrected(
    mean: Array, scale: Array, innovation: Innovation, observed: Observation, rounding: Array
) -> tuple[Array, Innovation, Array]:
    """After a step `with_probes`: the mean and the innovation without them, and the new `rounding`.

    That is the (n, n) covariance of the mean's error, over the square of the dtype's precision.
    """
    n = len(mean)
    redundant = innovation.seen & (innovation.variances == 0)
    error = jnp.where(redundant[:, None], innovation.error, 0)
    mean, carried, shown = mean[:, :-n], mean[:, -n:], error[:, -n:]
    fresh = scale + jnp.sum(mean[:, : observed.sets] ** 2, axis=1)
    noise = jnp.diag(small.matvec(observed.H * observed.H, fresh))
    gain = small.divide(
        small.matmul(small.matmul(carried, rounding), shown.T),
        small.sandwich(shown, rounding) + noise,
    )
    left = small.sandwich(carried - small.matmul(gain, shown), rounding)
    return (
        mean - small.matmul(gain, error[:, :-n]),
        innovation._replace(error=innovation.error[:, :-n]),
        small.symmetric(left + small.sandwich(gain, noise)) + jnp.diag(fresh),
    )
