"""The model of Reich and others, with its two samplers."""

from ._fit import PaperModel
from ._generalised import GeneralisedGibbs
from ._generalised_model import generalise
from ._gibbs import SelectionGibbs
from ._model import Data, log_likelihood, prepare
