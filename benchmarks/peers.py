"""Our Kalman models, restated for statsmodels and dynamax."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxtrack.kernels import kalman


def statsmodels_smoother(model: kalman.Model, y: np.ndarray) -> Any:
    """Set to compute only what we do: the states' means and covariances."""
    from statsmodels.tsa.statespace import kalman_smoother as peer

    wanted = peer.SMOOTHER_STATE | peer.SMOOTHER_STATE_COV
    smoother = peer.KalmanSmoother(y.shape[1], len(model.m0), smoother_output=wanted)
    smoother.bind(np.ascontiguousarray(y))
    smoother.initialize_known(np.asarray(model.m0), np.asarray(model.P0))
    smoother["selection"] = np.eye(len(model.m0))
    for name, value in zip(
        ("transition", "state_cov", "design", "obs_cov"), model[2:6], strict=True
    ):
        array = np.asarray(value)
        if array.ndim == 3:
            array = np.moveaxis(np.resize(array, (len(y), *array.shape[1:])), 0, -1)
        smoother[name] = np.asfortranarray(array)
    return smoother


def dynamax_parameters(model: kalman.Model) -> Any:
    from dynamax.linear_gaussian_ssm.inference import make_lgssm_params

    F, Q = (jnp.concatenate([a[:1], a]) for a in (model.F, model.Q))  # it ignores entry 0
    return make_lgssm_params(model.m0, model.P0, F, Q, model.H, model.R)
