"""The default model: curves, surfaces, a field and time, with one sampler for every family."""

from ._fit import AdditiveModel
from ._model import prepare_additive
from ._sweep import AdditiveGibbs
