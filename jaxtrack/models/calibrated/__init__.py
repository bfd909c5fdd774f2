"""The default model of `meld`: sparse fixes, joined by a dead-reckoned (DR) path that is corrected.

    reckoned = calibrated.Reckoned(dr_time, dr_position)
    fit = calibrated.fit(time, position, sd, reckoned)
    path = calibrated.predict(fit, at, reckoned)    # .mean (N, 2), .cov (N, 2, 2)

With positions as complex numbers, η the true path and X the DR path,

    dη = (a + b(t)) dX + c(t) dt + dW,      Var(dW) = (σ²_time dt + σ²_distance |dX|) / weight

The gain a scales and turns the DR path. In the varying form, b(t) and the current c(t) are
Ornstein-Uhlenbeck processes, b has one sd along the path (speed) and another across it (heading),
and dW has Student's t steps between fixes. In the steady form b and c are zero and dW is Gaussian.

The varying form is sharper near fixes, but carries a drift too far into a long gap when an animal
changes behaviour abruptly. The steady form is the reverse. So by default both are fitted, and their
means are pooled at each time by their precisions.
"""

from ._fit import FEWEST_FIXES, Fit, Start, around, fit, log_density, search
from ._model import PARAMETERS, PRIORS, Calibrated, Setting
from ._predict import Path, pool, predict, sample
from ._rows import Reckoned

__all__ = [
    "FEWEST_FIXES",
    "PARAMETERS",
    "PRIORS",
    "Calibrated",
    "Fit",
    "Path",
    "Reckoned",
    "Setting",
    "Start",
    "around",
    "fit",
    "log_density",
    "pool",
    "predict",
    "sample",
    "search",
]
