"""`models.statespace`, beside the path models that use it."""

from ..models.statespace import (
    Rows,
    StateModel,
    System,
    around,
    fit,
    log_density,
    moments,
    normal_prior,
    predict,
    sample,
)

__all__ = [
    "Rows",
    "StateModel",
    "System",
    "around",
    "fit",
    "log_density",
    "moments",
    "normal_prior",
    "predict",
    "sample",
]
