"""The default model of `smooth`: a correlated random walk that switches between four regimes.

In each regime the velocity is that regime's speed times an Ornstein-Uhlenbeck process of unit
variance, so an animal takes off and stops at once. The regime is drawn afresh at a rate of its own,
with odds that follow the time of day and any failed attempts at a fix. In a long gap the regime may
change many times, or the animal may lie hidden. Errors are a mixture of normals that stands for Student's t.

    fitted = jax.jit(jax.vmap(fit))(time, position, sd)
    path = jax.jit(jax.vmap(predict))(fitted, at)
"""

from ._draws import drawn_offsets
from ._fit import Fit, Prepared, prepare, search
from ._form import (
    CLOSE,
    DOUBTED,
    ELLIPSE,
    GPS,
    LONG,
    PIECES,
    REGIMES,
    STATED,
    UNKNOWN,
    Form,
    error_classes,
    may_share,
)
from ._front import Path, draw, fit, log_density, predict
from ._gaps import Place
from ._parameters import Parameters
from ._pieces import pieces_of
from ._posterior import BLOCK, Offsets, Record, offsets
from ._prior import PLACES
from ._speed import speed_quantiles
from ._steps import Fixes

__all__ = ["Fit", "Form", "Parameters", "Path", "draw", "fit", "log_density", "predict"]
