"""A hidden Markov model of behaviour, with covariates, smooth terms and random effects.

model = Model(states=2)
data = Data({"step": step, "turn": turn}, {"transition": covariates})
fitted = jax.jit(partial(fit, model=model))(data)
states = decode(fitted.parameters, data, model=model).states
"""

from ._distributions import Bernoulli, Distribution, Gamma, Normal, Poisson, VonMises, WrappedCauchy
from ._fit import Fit, fit, ordered, refine
from ._model import BLOCK, INITIAL, TRANSITION, Data, Model, Parameters, Terms, log_density
from ._search import SAME_MODE, SEARCHED, Search, search
from ._space import Layout
from ._states import Decoded, decode, simulate

__all__ = [
    "Bernoulli",
    "Data",
    "Decoded",
    "Fit",
    "Gamma",
    "Model",
    "Normal",
    "Poisson",
    "Terms",
    "VonMises",
    "WrappedCauchy",
    "decode",
    "fit",
    "log_density",
    "refine",
    "simulate",
]
