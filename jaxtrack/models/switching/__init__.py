"""The default model of `smooth`: a correlated random walk that switches between four regimes.

In each regime the velocity is that regime's speed times an Ornstein-Uhlenbeck process of unit
variance, so an animal takes off and stops at once. The regime is drawn afresh at a rate of its own,
with odds that follow the time of day. Errors are a mixture of normals that stands for Student's t.

    fitted = jax.jit(jax.vmap(fit))(time, position, sd)
    path = jax.jit(jax.vmap(predict))(fitted, at)
"""

from ._draws import drawn_offsets
from ._dynamics import Parameters
from ._fit import INTEGRATED_BELOW, Fit, fit_fixes
from ._form import CLOSE, DOUBTED, ELLIPSE, GPS, REGIMES, STATED, UNKNOWN, Form, error_classes
from ._front import Path, draw, fit, log_density, predict
from ._gaps import PIECES, Place
from ._posterior import BLOCK, Offsets, Record, offsets
from ._prior import PLACES
from ._speed import speed_quantiles
from ._steps import Fixes

__all__ = ["Fit", "Form", "Parameters", "Path", "draw", "fit", "log_density", "predict"]
