"""The array level of the Langevin model, in which the field acts on the velocity.

    dr = v dt,    dv = (D ∇u(r) - v) dt / T + √(2D) dW / T

In the long run the density of r is proportional to exp(u). Over times much longer than T it is
the model of `terms`, with H = -D u and σ² = 2D. Where the motility is m the mover's clock runs m
times as fast, so pass m·dt for `dt` to the filter's own functions::

    moves = langevin.Moves.of(time, position)
    basis = langevin.Basis(langevin.Bumps.among(position), [langevin.Map.of(forest, left, top, 25)])
    fit = jax.jit(langevin.fit)(moves, basis)
    fit.effects, langevin.step_log_density(fit.model, moves, basis)
"""

from ._habitats import Map
from ._langevin import (
    Basis,
    Bumps,
    Fit,
    Local,
    Model,
    Movement,
    Moves,
    Prediction,
    Steps,
    fit,
    log_density,
    predict,
    shifts,
    step_log_density,
    transition,
)

__all__ = [
    "Basis",
    "Bumps",
    "Fit",
    "Local",
    "Map",
    "Model",
    "Movement",
    "Moves",
    "Prediction",
    "Steps",
    "fit",
    "log_density",
    "predict",
    "shifts",
    "step_log_density",
    "transition",
]
