"""The Langevin model: its arrays, which `fields.langevin` makes public, its verb and its result."""

from ._basis import Basis, Bumps, Moves
from ._directions import Model, step_log_density
from ._filter import Local, Movement, Prediction, Steps, log_density, predict, shifts, transition
from ._fit import Fit, fit
from ._result import LangevinField
from ._verb import fit_field
