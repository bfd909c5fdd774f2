"""The model, its shape checks, and padding into batches."""

from collections.abc import Sequence
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Model(NamedTuple):
    """A linear Gaussian state-space model with n states and p observed coordinates.

        x[0]   ~ N(m0 + diffuse δ, P0),      δ flat
        x[t+1] ~ N(F[t] x[t] + c[t], Q[t])
        y[t]   ~ N(H[t] x[t] + d[t], R[t])

    `F`, `Q` and `c` are constant or have a leading axis of T-1; `H`, `R` and `d` are constant
    or have a leading axis of T. Every covariance may be singular.

    Attributes:
        m0: (n,) mean of the state at the first observation.
        P0: (n, n) its covariance; zero for a known start.
        F: (n, n) transition.
        Q: (n, n) transition noise.
        H: (p, n) observation matrix.
        R: (p, p) observation noise.
        c: (n,) optional transition offset.
        d: (p,) optional observation offset.
        diffuse: (n, k) optional directions in which the start is wholly unknown, such as
            `jnp.eye(n)`. The likelihood is then ∫ p(y | δ) dδ. The scale of the columns only
            shifts it by a constant; rounding is least when they are about as long as one
            observation's error.
    """

    m0: Array
    P0: Array
    F: Array
    Q: Array
    H: Array
    R: Array
    c: Array | None = None
    d: Array | None = None
    diffuse: Array | None = None


class Posterior(NamedTuple):
    """Gaussian marginals of the states: `mean` (T, n), `cov` (T, n, n), and log p(y)."""

    mean: Array
    cov: Array
    log_likelihood: Array


# For each field that may vary in time: its rank when constant, and T less its leading axis.
_VARYING = {"F": (2, 1), "Q": (2, 1), "c": (1, 1), "H": (2, 0), "R": (2, 0), "d": (1, 0)}


def checked(model: Model, y: ArrayLike) -> tuple[Model, Array]:
    """Check the shapes, and bring everything to one floating dtype."""
    model, y = Model._make(None if a is None else jnp.asarray(a) for a in model), jnp.asarray(y)
    dtype = jnp.result_type(y, *jax.tree.leaves(model), float)
    model, y = jax.tree.map(lambda a: a.astype(dtype), (model, y))
    chex.assert_rank(y, 2, custom_message="y must be (T, p)")
    chex.assert_rank(model.m0, 1, custom_message="m0 must be (n,)")
    chex.assert_axis_dimension_gt(y, 0, 0, custom_message="y needs at least one row")
    (steps, p), n = y.shape, len(model.m0)
    shapes = {"P0": (n, n), "F": (n, n), "Q": (n, n), "H": (p, n), "R": (p, p)}
    for name, shape in (shapes | {"c": (n,), "d": (p,), "diffuse": (n, None)}).items():
        if (value := getattr(model, name)) is None:
            continue
        if name in _VARYING and value.ndim > len(shape):
            shape = (steps - _VARYING[name][1], *shape)
        chex.assert_shape(value, shape, custom_message=f"{name}, for T={steps}, n={n}, p={p}")
    return model, y


def pad(model: Model, y: ArrayLike, length: int) -> tuple[Model, Array]:
    """Extend a series to `length` rows without changing its likelihood or posterior.

    The added rows are missing and the state stands still through them. Every field that can
    vary in time gets its time axis.
    """
    model, y = checked(model, y)
    extra = length - len(y)
    if extra < 0:
        raise ValueError(f"cannot pad {len(y)} rows to {length}")
    fields = {}
    for name, (rank, short) in _VARYING.items():
        if (value := getattr(model, name)) is not None:
            shape = value.shape[-rank:]
            fill = jnp.eye(shape[0], dtype=y.dtype) if name == "F" else jnp.zeros(shape, y.dtype)
            parts = (value, len(y) - short), (fill, extra)
            fields[name] = jnp.concatenate([jnp.broadcast_to(a, (k, *shape)) for a, k in parts])
    return model._replace(**fields), jnp.pad(y, ((0, extra), (0, 0)), constant_values=jnp.nan)


def stack(models: Sequence[Model], ys: Sequence[ArrayLike]) -> tuple[Model, Array]:
    """Pad series of unequal length to the longest, and stack them for `jax.vmap`."""
    length = max(jnp.shape(y)[0] for y in ys)
    padded = [pad(model, y, length) for model, y in zip(models, ys, strict=True)]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *padded)
