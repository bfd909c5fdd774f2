"""What all path models share: fitting, integration, prediction, drawing and cross-validation.

A `PathModel` fits scaled tracks and gives a `Fit` for each. Most are a `StateSpaceModel`, which
only states its problems and how it reports their parameters. `fit_paths` does the rest.
"""

from ._drawing import drawn_in_calls
from ._interpolation import Interpolation
from ._model import Behaviour, Estimate, Fit, PathModel, Prediction, Regime, without_interval
from ._options import PathExtras, PathOptions
from ._path import PathFit
from ._prediction import Moments, between_fixes, only_mode, with_integration
from ._problem import (
    Mode,
    ParameterPosterior,
    Problem,
    batched,
    find_modes,
    integrate_over,
    root_of,
    rows_of,
)
from ._result import PATH_SUFFIXES, Paths
from ._run import Request, fit_paths, require_fixes, score_paths
from ._scaled import ScaledTrack, Timeline, ground_variances, interpolate
from ._state_space import StateSpaceFit, StateSpaceModel, regroup
