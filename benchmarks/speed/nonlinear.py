"""The extended smoother on ranges and bearings, and Matérn processes, in float64."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

from jaxtrack.kernels import covariance, gp, nonlinear

from ..harness import Measurement, Settings, measure

_Q, _R = 0.01 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2)), np.diag([0.3, 0.01]) ** 2


def _move(x: Any) -> Any:
    """Drag grows with speed."""
    velocity = 0.9 * x[2:] / (1 + 0.1 * jnp.sum(x[2:] ** 2))
    return jnp.concatenate([0.98 * x[:2] + x[2:], velocity])


def _sight(x: Any) -> Any:
    return jnp.stack([jnp.hypot(x[0] + 40, x[1]), jnp.arctan2(x[1], x[0] + 40)])


def radar(steps: int) -> tuple[nonlinear.Model, np.ndarray]:
    """A target that wanders about a point, seen by range and bearing."""
    rng = np.random.default_rng(0)
    shocks = rng.multivariate_normal(np.zeros(4), _Q, steps)
    velocity = signal.lfilter([1], [1, -0.9], shocks[:, 2:], axis=0)
    x, y = signal.lfilter([1], [1, -0.98], np.roll(velocity, 1, 0) + shocks[:, :2], axis=0).T
    seen = np.c_[np.hypot(x + 40, y), np.arctan2(y, x + 40)]
    model = nonlinear.Model(np.zeros(4), np.eye(4), _move, _Q, _sight, _R)
    return model, seen + rng.normal(size=seen.shape) @ np.sqrt(_R)


def _dynamax(model: nonlinear.Model, y: Any) -> Any:
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother

    def run(y: Any) -> Any:
        found = extended_kalman_smoother(ParamsNLGSSM(*model[:6]), y)
        return found.smoothed_means, found.smoothed_covariances

    return partial(jax.jit(run), y)


def _cuthbert(model: nonlinear.Model, y: Any) -> Any:
    import cuthbert
    from cuthbert.gaussian import moments

    P0, Q, R = map(jnp.linalg.cholesky, (model.P0, model.Q, model.R))

    def dynamics(state: Any, row: Any) -> Any:
        """It starts a step before the first observation, so that step stands still."""
        opening = row[0] == 0
        return lambda x: (jnp.where(opening, x, model.f(x)), jnp.where(opening, 0, Q)), state.mean

    def observation(state: Any, row: Any) -> Any:
        return lambda x: (model.h(x), R), state.mean, row[1]

    def run(y: Any) -> Any:
        forward = moments.build_filter(model.m0, P0, dynamics, observation)
        rows = jnp.arange(len(y)), y
        states = cuthbert.filter(forward, rows, forward.init_prepare())
        found = cuthbert.smoother(moments.build_smoother(dynamics), states, rows)
        return found.mean[1:], found.chol_cov[1:] @ found.chol_cov[1:].mT

    return partial(jax.jit(run), y)


def extended(settings: Settings) -> Measurement:
    """The peers make one pass each way, so that is what is compared."""
    model, y = jax.device_put(radar(settings.size(100_000)))
    label = f"extended smoother, {len(y):,} steps, 4 states"
    record, ours = measure(label, lambda: nonlinear.smooth(model, y, iterations=0)[:2])
    iterated, found = measure(label, lambda: nonlinear.smooth(model, y), 3)
    assert found.converged
    record.facts = {"iterated_s": iterated.warm, "iterations": int(found.iterations)}
    # dynamax adds 1e-9 to what it inverts, and a bearing's variance is 1e-4.
    record.against(settings, "dynamax", partial(_dynamax, model, y), ours, tolerance=1e-4)
    record.against(settings, "cuthbert", partial(_cuthbert, model, y), ours)
    return record


def matrix(axes: int, settings: Settings) -> Measurement:
    points = jnp.asarray(np.random.default_rng(0).uniform(0, 10, (settings.size(3000), axes)))
    run = jax.jit(lambda x, length: gp.Matern(length)(x))
    label = f"Matérn 3/2 matrix of {len(points):,} points on {axes} axes"
    record, ours = measure(label, lambda: run(points, 2.0), 20)
    plain = jax.jit(lambda x, length: covariance.matern(covariance.distances(x, x), length))
    record.facts["from_distances_s"] = measure(label, lambda: plain(points, 2.0), 20)[0].warm

    def tinygp() -> Any:
        from tinygp import kernels

        distance = kernels.L2Distance() if axes > 1 else kernels.L1Distance()
        return partial(
            jax.jit(lambda x, length: kernels.Matern32(length, distance)(x, x)), points, 2.0
        )

    record.against(settings, "tinygp", tinygp, ours, tolerance=1e-12, repeats=20)
    return record


def series(job: str, settings: Settings) -> Measurement:
    rng = np.random.default_rng(0)
    time = np.cumsum(rng.exponential(size=settings.size(100_000)))
    given = jax.device_put((2.0, time, np.sin(time / 3) + 0.3 * rng.normal(size=len(time))))

    def ours(length: Any, time: Any, y: Any) -> Any:
        if job == "posterior":
            return gp.condition(gp.Matern(length), time, y, 0.09)[:2]
        return gp.log_likelihood(gp.Matern(length), time, y, 0.09)

    def theirs(length: Any, time: Any, y: Any) -> Any:
        from tinygp import GaussianProcess, kernels

        process = GaussianProcess(
            kernels.quasisep.Matern32(length), time, diag=0.09, assume_sorted=True
        )
        if job == "posterior":
            return process.predict(y, return_var=True)
        return process.log_probability(y)

    def ready(function: Any) -> Any:
        return partial(
            jax.jit(jax.value_and_grad(function) if job == "gradient" else function), *given
        )

    record, found = measure(f"Matérn 3/2 {job}, {len(time):,} times", ready(ours), 20)
    record.against(settings, "tinygp quasiseparable", partial(ready, theirs), found, repeats=10)
    return record


CASES = {"extended": extended, "matrix1": partial(matrix, 1), "matrix2": partial(matrix, 2)}
CASES |= {f"series_{job}": partial(series, job) for job in ("likelihood", "gradient", "posterior")}
