"""Several sets of data that share one model, such as the two axes of a track.

`y` is (T, p, sets), and all sets have the first one's missing coordinates. The covariances and
gains are then computed once.

`method` may also be "compact". In float64 that works step by step on covariances and not their
factors, which for five to eight states compiles several times faster. It loses as many digits as an
observation takes off a variance, so give an unknown start as `diffuse`. In float32 it means "auto".
"""

from functools import partial

import jax
from jax import Array

from .._meshes import on_any_mesh, vary_alike
from . import _engine
from ._form import Choice
from ._model import Model, Posterior
from ._series import from_model


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def log_likelihood(model: Model, y: Array, *, method: Choice = "auto") -> Array:
    """The sum of the sets' log-likelihoods."""
    return _engine.log_likelihood(*vary_alike(from_model(model, y)), method)


@partial(jax.jit, static_argnames="method")
@on_any_mesh
def smooth(model: Model, y: Array, *, method: Choice = "auto") -> Posterior:
    """As `kalman.smooth`, with means of shape (T, n, sets)."""
    states, total = _engine.smooth(*from_model(model, y), method)
    return Posterior(*states, total)
