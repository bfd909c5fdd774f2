"""Our models, restated for statsmodels, dynamax and a plain C loop."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxtrack import Track
from jaxtrack.kernels import kalman


def _without_forecasts(smoother: Any) -> None:
    """Turn off the Python loop that fills in a forecast for every row with a missing value."""
    smoother.set_conserve_memory(memory_no_forecast_mean=True, memory_no_forecast_cov=True)


def statsmodels_smoother(model: kalman.Model, y: np.ndarray, *, univariate: bool = False) -> Any:
    """Set to compute only what we do: the states' means and covariances. It uses one core.

    Its `univariate` filter takes the series one at a time, which can be quicker for a diagonal R.
    Use that for the likelihood only: with forecasts turned off, its smoother is wrong.
    """
    from statsmodels.tsa.statespace import kalman_smoother as peer

    wanted = peer.SMOOTHER_STATE | peer.SMOOTHER_STATE_COV
    smoother = peer.KalmanSmoother(y.shape[1], len(model.m0), smoother_output=wanted)
    _without_forecasts(smoother)
    smoother.filter_univariate = univariate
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


def compiled_c(name: str) -> ctypes.CDLL:
    """A C file of this folder, compiled for this machine."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(f"{name}.c"), Path(folder) / f"{name}.so"
        options = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *options, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def c_smoother(model: kalman.Model, y: np.ndarray) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """`smoother.c`. Like us, it allocates its results on every call."""
    smooth = compiled_c("smoother").smooth
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    smooth.argtypes = [ctypes.c_long, array, array, array, ctypes.c_double, array, array]
    F, Q, noise = np.asarray(model.F), np.asarray(model.Q), np.asarray(model.R).item()

    def run() -> tuple[np.ndarray, np.ndarray]:
        mean, cov = np.empty((len(y), 2)), np.empty((len(y), 2, 2))
        smooth(len(y), F, Q, y, noise, mean, cov)
        return mean, cov

    return run


def dynamax_parameters(model: kalman.Model) -> Any:
    from dynamax.linear_gaussian_ssm.inference import make_lgssm_params

    F, Q = (jnp.concatenate([a[:1], a]) for a in (model.F, model.Q))  # it ignores entry 0
    return make_lgssm_params(model.m0, model.P0, F, Q, model.H, model.R)


def statsmodels_ctcrw(track: Track) -> Any:
    """The same model and priors, searched from the same start by statsmodels' own L-BFGS."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    steps, gaps = np.hypot(*np.diff(track.position, axis=0).T), np.diff(track.time)
    length, duration = np.median(steps), np.median(gaps)
    dt = np.r_[gaps, 1] / duration

    class Walk(MLEModel):
        start_params = np.zeros(3)

        def update(self, params: Any, **options: Any) -> None:
            speed, tau, error = np.exp(super().update(params, **options))
            lost, zero = 1 - np.exp(-dt / tau), np.zeros_like(dt)
            F = np.array([[zero + 1, tau * lost], [zero, 1 - lost]])
            position = 2 * tau**2 * (dt / tau - lost - lost**2 / 2)
            Q = speed**2 * np.array([[position, tau * lost**2], [tau * lost**2, lost * (2 - lost)]])
            self["transition"], self["state_cov"] = (
                np.kron(np.eye(2)[..., None], a) for a in (F, Q)
            )
            self["obs_cov"] = (error / 10) ** 2 * np.eye(2)
            self.ssm.initialize_known(np.zeros(4), np.diag([1e6, speed**2] * 2))

        def loglike(self, params: Any, *args: Any, **options: Any) -> Any:
            return super().loglike(params, *args, **options) - np.sum((params / [5, 5, 3]) ** 2) / 2

    peer = Walk((track.position - track.position[0]) / length, k_states=4)
    _without_forecasts(peer.ssm)
    peer.ssm.filter_univariate = True  # its quicker form for this model
    peer.ssm.set_smoother_output(0, smoother_state=True, smoother_state_cov=True)
    peer["design"], peer["selection"] = np.eye(4)[::2], np.eye(4)
    theta = peer.fit(disp=False, return_params=True, maxiter=200)
    smoothed = peer.smooth(theta, return_ssm=True).smoothed_state[::2].T
    return theta + np.log(
        [length / duration, duration, length / 10]
    ), smoothed * length + track.position[0]
