"""The Kalman passes on a position-and-velocity model with irregular steps, in float64."""

import shutil
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from jaxtrack.kernels import kalman

from ..harness import Measurement, Settings, measure, timed
from ..peers import c_smoother, dynamax_parameters, statsmodels_smoother


def _model(theta: Any, dt: Any, states: int) -> kalman.Model:
    """Damped velocity on one axis or two. `theta` is the log rate, variance and error."""
    rate, variance, error = jnp.exp(jnp.asarray(theta))
    F = jnp.stack([1 + 0 * dt, dt, 0 * dt, jnp.exp(-rate * dt)], -1).reshape(-1, 2, 2)
    Q = variance * jnp.stack([dt**3 / 3, dt**2 / 2, dt**2 / 2, dt], -1).reshape(-1, 2, 2)
    axes = jnp.eye(states // 2)
    F, Q, H = jnp.kron(axes[None], F), jnp.kron(axes[None], Q), jnp.kron(axes, jnp.eye(1, 2))
    return kalman.Model(jnp.zeros(states), jnp.eye(states), F, Q, H, error * axes)


THETA = np.log([0.5, 1.0, 0.25])


def _data(states: int, *shape: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    dt = rng.exponential(size=shape)[..., 1:]
    return jnp.asarray(dt), jnp.asarray(np.cumsum(rng.normal(size=(*shape, states // 2)), axis=-2))


def _dynamax_likelihood(parameters: Any, y: Any) -> Any:
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter

    return lgssm_filter(parameters, y).marginal_loglik


def smoother(states: int, settings: Settings) -> Measurement:
    dt, y = _data(states, settings.size(200_000))
    model = _model(THETA, dt, states)
    label = f"smoother, {len(y):,} steps, {states} states"
    record, ours = measure(label, lambda: kalman.smooth(model, y)[:2], 20)
    if states == 2 and shutil.which("cc"):
        loop = partial(c_smoother, model, np.asarray(y))
        record.against(settings, "C loop", loop, ours, tolerance=1e-8, repeats=20)

    def statsmodels() -> Any:
        peer = statsmodels_smoother(model, np.asarray(y))
        return lambda: ((r := peer.smooth()).smoothed_state.T, r.smoothed_state_cov.T)

    def dynamax() -> Any:
        from dynamax.linear_gaussian_ssm.inference import lgssm_smoother

        run = jax.jit(lambda *a: ((r := lgssm_smoother(*a)).smoothed_means, r.smoothed_covariances))
        return partial(run, dynamax_parameters(model), y)

    record.against(settings, "statsmodels", statsmodels, ours, tolerance=1e-8)
    record.against(settings, "dynamax", dynamax, ours)  # it adds 1e-9 to what it inverts
    return record


def batch(states: int, settings: Settings) -> Measurement:
    dt, y = _data(states, settings.size(1000), 1000)
    models = jax.vmap(lambda dt: _model(THETA, dt, states))(dt)
    run = jax.jit(jax.vmap(kalman.log_likelihood))
    label = f"likelihood, {len(y):,} tracks of 1,000 steps, {states} states"
    record, ours = measure(label, lambda: run(models, y))

    def statsmodels(univariate: bool) -> Any:
        fields = zip(*(np.asarray(a) for a in (y, *models[:6])), strict=True)
        peers = [
            statsmodels_smoother(kalman.Model(*rest), one, univariate=univariate)
            for one, *rest in fields
        ]
        return lambda: np.array([peer.loglike() for peer in peers])

    def dynamax() -> Any:
        return partial(
            jax.jit(jax.vmap(_dynamax_likelihood)), jax.vmap(dynamax_parameters)(models), y
        )

    for name, univariate in (("statsmodels loop", False), ("statsmodels univariate loop", True)):
        record.against(settings, name, partial(statsmodels, univariate), ours, tolerance=1e-8)
    record.against(settings, "dynamax vmapped", dynamax, ours)
    return record


def gradient(states: int, settings: Settings) -> Measurement:
    dt, y = _data(states, settings.size(200_000))

    def runner(likelihood: Any) -> Any:
        both = jax.value_and_grad(lambda theta, dt, y: likelihood(_model(theta, dt, states), y))
        return partial(jax.jit(both), THETA, dt, y)

    label = f"likelihood and gradient, {len(y):,} steps, {states} states"
    record, ours = measure(label, runner(kalman.log_likelihood))
    peer = runner(lambda model, y: _dynamax_likelihood(dynamax_parameters(model), y))
    record.against(settings, "dynamax", lambda: peer, ours, repeats=1)
    return record


def large(job: str, missing: float, settings: Settings, n: int = 30) -> Measurement:
    """A constant model with n states, 40 series and a dense R.

    With nothing missing, statsmodels stops updating the covariance once it has converged.
    """
    rng, p = np.random.default_rng(0), 40
    F, H = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(p, n))
    Q, R = (np.cov(rng.normal(size=(size, 3 * size))) for size in (n, p))
    y = rng.normal(size=(settings.size(2000), p))
    y[rng.random(y.shape) < missing] = np.nan
    model = kalman.Model(np.zeros(n), np.eye(n), F, Q, H, R)
    arguments = jax.device_put((model, y))
    label = f"{job}, {len(y):,} steps, {n} states, 40 series, {missing:.0%} missing"
    if job == "smoother":
        record, ours = measure(label, lambda: kalman.smooth(*arguments)[:2])
    else:
        record, ours = measure(label, lambda: kalman.log_likelihood(*arguments))

    def statsmodels() -> Any:
        peer = statsmodels_smoother(model, y)
        if job == "smoother":
            return lambda: ((r := peer.smooth()).smoothed_state.T, r.smoothed_state_cov.T)
        return peer.loglike

    with threadpool_limits(1):  # its BLAS is slower with more, at this size
        record.against(settings, "statsmodels", statsmodels, ours)
    return record


def scaling(start: int, settings: Settings) -> Measurement:
    """Memory is XLA's own count of arguments, results and workspace."""
    costs = []
    for steps in (settings.size(start), 10 * settings.size(start)):
        dt, y = _data(2, steps)
        model = _model(THETA, dt, 2)
        record, _ = measure(
            f"smoother, {steps:,} steps against a tenth", partial(kalman.smooth, model, y)
        )
        use = kalman.smooth.lower(model, y).compile().memory_analysis()
        costs.append(
            (
                record.warm,
                use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes,
            )
        )
    record.facts = dict(zip(("time_ratio", "memory_ratio"), np.divide(*costs[::-1]), strict=True))
    return record


def parallel(settings: Settings) -> Measurement:
    dt, y = _data(2, settings.size(200_000))
    model = _model(THETA, dt, 2)
    label = f"parallel-in-time smoother, {len(y):,} steps, 2 states"
    record, _ = measure(label, lambda: kalman.smooth(model, y, method="parallel"))
    record.facts["sequential_s"] = timed(lambda: kalman.smooth(model, y, method="sequential"), 5)[1]
    return record


CASES = {f"{f.__name__}{n}": partial(f, n) for f in (smoother, batch, gradient) for n in (2, 4)}
CASES |= {"scaling_short": partial(scaling, 100_000), "scaling_long": partial(scaling, 1_000_000)}
for _job in ("smoother", "likelihood"):
    CASES[f"large_{_job}"] = partial(large, _job, 0.1)
    CASES[f"large24_{_job}"] = partial(large, _job, 0.1, n=24)
    CASES[f"large_complete_{_job}"] = partial(large, _job, 0.0)
CASES |= {"parallel": parallel}
