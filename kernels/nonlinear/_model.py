"""The nonlinear model, and its checks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._functions import holds_functions, opened
from .._small import full_precision
from ..kalman import Diagonal


@holds_functions
class Model(NamedTuple):
    """A state-space model with n states, p observed coordinates and Gaussian noise.

        x[0]   ~ N(m0, P0)
        x[t+1] ~ N(f(x[t]), Q[t])
        y[t]   ~ N(h(x[t]), R[t])

    `f` and `h` may close over parameters, and derivatives then reach those. `jit` compiles anew for
    each new function, so to vary parameters outside it give a `jax.tree_util.Partial`.

    Attributes:
        m0, P0: (n,) and (n, n), of the state at the first observation.
        f: From one state, (n,), to the mean of the next.
        Q: (n, n) or (T-1, n, n).
        h: From one state to the mean of its observation, (p,).
        R: (p, p), (T, p, p) or a `kalman.Diagonal`.
        f_inputs: Arrays with a leading axis of T-1, such as time steps. If they are given, `f`
            takes their row t as a second argument.
        h_inputs: The same for `h`, with a leading axis of T.
        period: (p,) such as 2π for a bearing in radians, and zero for what is no angle.
    """

    m0: Array
    P0: Array
    f: Callable[..., Array]
    Q: Array
    h: Callable[..., Array]
    R: Array | Diagonal
    f_inputs: Any = None
    h_inputs: Any = None
    period: Array | None = None


class Posterior(NamedTuple):
    """Gaussian approximations to the states' marginals.

    Attributes:
        mean, cov: (T, n) and (T, n, n).
        log_likelihood: log p(y) in the linearised model.
        converged: Whether the iteration settled, and the result is finite.
        iterations: How many times the model was linearised anew.
    """

    mean: Array
    cov: Array
    log_likelihood: Array
    converged: Array
    iterations: Array


@full_precision
def checked(model: Model, y: ArrayLike) -> tuple[Model, Array, bool]:
    """The model in one dtype, with functions that close over nothing and take a row of inputs.

    The row of `h` holds the observation too, and an angle is given within half a turn of that. The
    flag says whether both functions are small.
    """
    numbers = {name: getattr(model, name) for name in ("m0", "P0", "Q", "R", "period")}
    numbers = {
        name: a if a is None or isinstance(a, Diagonal) else jnp.asarray(a)
        for name, a in numbers.items()
    }
    y = jnp.asarray(y)
    dtype = jnp.result_type(y, *jax.tree.leaves(numbers), float)
    numbers, y = jax.tree.map(lambda a: jnp.asarray(a, dtype), (numbers, y))
    model = model._replace(**numbers)
    chex.assert_rank(y, 2, custom_message="y must be (T, p)")
    chex.assert_rank(model.m0, 1, custom_message="m0 must be (n,)")
    (steps, p), n = y.shape, len(model.m0)
    _check_shapes(model, steps, n, p)

    def call(name: str, size: int, x: Array, row: Any) -> Array:
        value = jnp.asarray(getattr(model, name)(x, *([] if row is None else [row])), dtype)
        if value.shape != (size,) and (value.shape, size) != ((), 1):
            raise ValueError(f"{name} must give shape ({size},) for one state, not {value.shape}")
        return value.reshape(size)

    def observe(x: Array, row: tuple[Array, Any]) -> Array:
        value = call("h", p, x, row[1])
        if model.period is None:
            return value
        wraps = (model.period > 0) & ~jnp.isnan(row[0])
        turns = jnp.round((row[0] - value) / model.period)
        return value + jax.lax.stop_gradient(jnp.where(wraps, turns * model.period, 0))

    inputs = jax.tree.map(jnp.asarray, (model.f_inputs, (y, model.h_inputs)))
    rows = jax.tree.map(lambda a: jnp.zeros(a.shape[1:], a.dtype), inputs)
    f, small_f = opened(lambda x, row: call("f", n, x, row), model.m0, rows[0])
    h, small_h = opened(observe, model.m0, rows[1])
    ready = model._replace(f=f, h=h, f_inputs=inputs[0], h_inputs=inputs[1], period=None)
    return ready, y, small_f and small_h


def _check_shapes(model: Model, steps: int, n: int, p: int) -> None:
    errors = (model.R.variances, (p,)) if isinstance(model.R, Diagonal) else (model.R, (p, p))
    fields = {
        "P0": (model.P0, (n, n), None),
        "Q": (model.Q, (n, n), steps - 1),
        "R": (*errors, steps),
        "period": (model.period, (p,), None),
    }
    for name, (value, shape, rows) in fields.items():
        if value is not None:
            wanted = (rows, *shape) if rows is not None and value.ndim > len(shape) else shape
            chex.assert_shape(value, wanted, custom_message=f"{name}, for T={steps}, n={n}, p={p}")
    for name, rows in (("f_inputs", steps - 1), ("h_inputs", steps)):
        for leaf in jax.tree.leaves(getattr(model, name)):
            if jnp.shape(leaf)[:1] != (rows,):
                raise ValueError(f"{name} needs {rows} rows for T={steps}, not {jnp.shape(leaf)}")


def per_row(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """A checked model's fields that are constant, and those that have a row for each time."""
    R = model.R
    varies = {"Q": model.Q.ndim > 2, "f_inputs": True, "h_inputs": True}
    varies["R"] = R.variances.ndim > 1 if isinstance(R, Diagonal) else R.ndim > 2
    fields = model._asdict()
    return (
        {name: a for name, a in fields.items() if not varies.get(name)},
        {name: a for name, a in fields.items() if varies.get(name)},
    )


def as_matrix(R: Array | Diagonal) -> Array:
    """One time's R."""
    if not isinstance(R, Diagonal):
        return R
    return jnp.where(jnp.eye(len(R.variances), dtype=bool), R.variances[None, :], 0)
