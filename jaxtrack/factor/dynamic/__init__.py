"""The default model of `forecast`, which knows the calendar. `model` states it.

`prepare` runs on the host. `DynamicGibbs` and `model` are pure, keep the dtype of their data, and
work under `jit` and `vmap`.
"""

from ._fit import fit, update
from ._gibbs import DynamicGibbs
from ._model import Ahead, Data, model
from ._prepare import prepare
from ._saved import Fit, load_fit

__all__ = ["Ahead", "Data", "DynamicGibbs", "model", "prepare"]
