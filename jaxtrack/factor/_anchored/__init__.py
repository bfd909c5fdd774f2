"""The paper's models and `seasonal`, in which a few sites anchor the factors."""

from ._fit import fit
from ._gibbs import FactorGibbs
from ._model import Data, Spec, prepare
from ._numpyro import model
