"""The anisotropic OUF model of an animal that keeps to a range (Fleming and others 2014).

Position is a stationary Gaussian process about a centre, with covariance Σ·ρ(lag), where

    ρ(t) = (τp·exp(-t/τp) - τv·exp(-t/τv)) / (τp - τv).

τp is about the time to cross the range, and τv how long a velocity lasts. Each fix adds a round
normal error. The fit maximises the restricted likelihood, in which the centre is integrated out
(Fleming and others 2019), and AICc chooses among the special cases in `KINDS`.

    fitted = jax.jit(jax.vmap(fit))(time, position, sd)
    path = jax.jit(jax.vmap(predict))(fitted, at)
"""

from ._fit import Fit, fit
from ._intervals import Interval, Intervals, intervals
from ._path import Path, draw, predict, simulate
from ._point import KINDS
from ._process import Parameters, autocorrelation, log_density

__all__ = [
    "KINDS",
    "Fit",
    "Interval",
    "Intervals",
    "Parameters",
    "Path",
    "autocorrelation",
    "draw",
    "fit",
    "intervals",
    "log_density",
    "predict",
    "simulate",
]
