"""Kalman filtering, smoothing and path sampling for linear Gaussian state-space models.

`y` is (T, p), and NaN marks a missing coordinate. `method` is "sequential", "parallel" (in
time) or "auto", which is parallel on an accelerator unless the series is short or the batch fills
the device by itself. "plain" is the sequential form as a `lax.scan` of array operations, which asks
nothing unusual of the compiler.
"""

from . import blocks, shared
from ._form import Method
from ._lanes import Lanes, log_likelihoods
from ._model import Diagonal, Gaussian, Model, Posterior, pad, stack
from ._online import predict, step, update
from ._passes import filter, log_likelihood, sample, smooth
from ._summaries import Forecast, Innovations, forecast, innovations, is_valid, lag_one_covariance

__all__ = [
    "Diagonal",
    "Forecast",
    "Gaussian",
    "Innovations",
    "Method",
    "Model",
    "Posterior",
    "filter",
    "forecast",
    "innovations",
    "is_valid",
    "lag_one_covariance",
    "log_likelihood",
    "pad",
    "predict",
    "sample",
    "smooth",
    "stack",
    "step",
    "update",
]
