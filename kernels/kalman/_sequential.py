"""The sequential form: each pass is one `lax.scan` over time."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from .. import _loop
from . import _steps
from ._steps import Evidence, Filtered, Gaussian

Keep = Literal["nothing", "states", "everything"]


class Series(NamedTuple):
    """A step's inputs. Each is in one of the two, and None in the other."""

    varying: Any
    constant: Any


class Forward(NamedTuple):
    end: Gaussian  # predicted, one step past the last observation
    evidence: Evidence  # summed over time
    steps: Filtered  # with a time axis; None in the fields not kept


def _merge(varying: Any, constant: Any) -> Any:
    return type(varying)(*(b if a is None else a for a, b in zip(varying, constant, strict=True)))


def forward(init: Gaussian, series: Series, keep: Keep, *, size: int | None) -> Forward:
    def step(constant: Any, carry: Any, x: Any) -> tuple[Any, Any]:
        state, total, lost = carry
        state, filtered = _steps.forward(state, _merge(x, constant))
        if state.mean.dtype == jnp.float64:
            total = jax.tree.map(jnp.add, total, filtered.evidence)
        else:  # Kahan's sum: a million plain float32 additions lose the likelihood's third digit
            term = jax.tree.map(jnp.subtract, filtered.evidence, lost)
            before, total = total, jax.tree.map(jnp.add, total, term)
            lost = jax.tree.map(lambda a, b, c: (a - b) - c, total, before, term)
        kept = {"nothing": 0, "states": 2, "everything": 3}[keep]
        return (state, total, lost), Filtered._make(filtered[:kept] + (None,) * (3 - kept))

    k, dtype = init.mean.shape[1], init.mean.dtype
    zero = Evidence(jnp.zeros((k, k), dtype), jnp.zeros((), dtype), jnp.zeros(k, dtype))
    carry = (init, zero, None if dtype == jnp.float64 else zero)
    (end, total, _), steps = _loop.scan(step, series.constant, carry, series.varying, size=size)
    return Forward(end, total, steps)


def backward(init: Gaussian, series: Series, *, size: int | None) -> tuple[Gaussian, Gaussian]:
    def step(constant: Any, later: Gaussian, x: Any) -> tuple[Gaussian, Gaussian]:
        return _steps.backward(later, _merge(x, constant))

    return _loop.scan(step, series.constant, init, series.varying, size=size, reverse=True)
