"""Variable selection for multivariate spatially varying coefficients (Reich et al.)."""

from ._additive import AdditiveGibbs, prepare_additive
from ._basis import Basis
from ._options import SelectOptions
from ._paper import Data, GeneralisedGibbs, SelectionGibbs, generalise, log_likelihood, prepare
from ._priors import Priors
from ._result import FILES, Selection
from ._verb import select

__all__ = [
    "AdditiveGibbs",
    "Basis",
    "Data",
    "GeneralisedGibbs",
    "Priors",
    "Selection",
    "SelectionGibbs",
    "generalise",
    "log_likelihood",
    "prepare",
    "prepare_additive",
]
