"""Extended and sigma-point filters and smoothers, for nonlinear models with Gaussian noise.

Each replaces the model by a linear one near the estimated states, and gives that to `kalman`. So
`y` is (T, p) with NaN for a missing coordinate, and `method` is as it is there. `rule` says how to
linearise: "extended" by derivatives, and "unscented", "cubature" or an `Unscented` by regression
on sigma points.
"""

from . import particle
from ._model import Model, Posterior
from ._passes import filter, linearise, log_likelihood, smooth
from ._rules import Rule, Unscented

__all__ = [
    "Model",
    "Posterior",
    "Rule",
    "Unscented",
    "filter",
    "linearise",
    "log_likelihood",
    "particle",
    "smooth",
]
