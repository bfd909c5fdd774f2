"""The switching model's arrays, against a dense Gaussian built from its differential equation."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

from jaxtrack.kernels import kalman
from jaxtrack.models.switching import error_classes
from jaxtrack.paths import switching
from jaxtrack.paths.switching import Labels, Parameters, Steps, Switching

from ..oracles import discretised, joint_posterior

pytestmark = pytest.mark.unoptimised

ROWS, SIZE, ELLIPSE = 7, 30, 2  # two regimes
ROUND, GENERAL = Switching(), Switching(coupled=True, shared=True)


def example(model):
    rng = np.random.default_rng(0)
    duration, skew = np.r_[0, rng.uniform(0.2, 2, ROWS - 1)], float(model.coupled)
    kind = np.array([0, 1, 0, 0, ELLIPSE, 7, 1]) * model.coupled
    shaped = np.isin(kind, (1, ELLIPSE))[:, None, None] * np.array([[0.1, 0.05], [0.05, 0]])
    steps = Steps(
        duration=duration,
        displacement=rng.normal(size=(ROWS, 2)) * (duration > 0)[:, None],
        seen=np.arange(ROWS) != 3,
        error=0.1 * np.eye(2) + shaped,
        kind=kind.astype(np.int32),
        axes=np.eye(2) + 0.2 * skew * rng.normal(size=(ROWS, 2, 2)),
        clock=np.cumsum(duration) / 5 % 1,
        days=duration / 5,
        jump=np.where(np.arange(ROWS) == 5, 3.0, 0),
    )
    labels = Labels(rng.integers(2, size=ROWS), np.array([0, 1, 0, 0, 2, 0, 1]))
    return Parameters.of(0.5 * rng.normal(size=SIZE)), steps, labels


def dense(model, parameters, steps, labels):
    """Of x, y, their velocities and their shared errors: the posterior, and the likelihood."""
    F, Q, H, R, unit, zero = [], [], [], [], np.eye(2), np.zeros((2, 2))
    scales, memory = error_classes(model.tails, 3)[1], np.exp(parameters.memory)
    for t, (k, j) in enumerate(zip(*labels, strict=True)):
        rate, axes, kind = np.exp(-parameters.persistence[k]), steps.axes[t], steps.kind[t]
        north, slant = (a[k] * model.coupled for a in (parameters.northing, parameters.slant))
        shape = np.diag(np.cosh(slant) * np.exp([-north, north])) + np.sinh(slant) * (1 - unit)
        speed, velocity = np.exp(parameters.speed[k]), axes @ shape @ axes.T
        drift = block_diag(np.block([[zero, speed * unit], [zero, -rate * unit]]), -unit / memory)
        noise = block_diag(zero, 2 * rate * velocity, 2 * unit / memory)
        step, gain = discretised(drift, noise, steps.duration[t])
        gain[:2, :2] += steps.jump[t] * axes @ shape @ axes.T
        F.append(step)
        Q.append(gain if t else block_diag(zero, velocity, unit))
        error = steps.error[t] * np.exp(2 * parameters.error[kind])
        if kind == ELLIPSE:
            error = error + np.exp(2 * parameters.added) * unit
        elif kind != 1 and model.coupled:
            error = error * np.exp(parameters.aspect * np.diag([-1, 1]))
        error = axes @ error @ axes.T
        common = (model.shared and kind < 2) / (1 + np.exp(-parameters.sharing))
        H.append(np.hstack([unit, zero, np.diag(np.sqrt(common * np.diag(error)))]))
        R.append(scales[j] * error * (1 - common * (j < 2)))
    arrays = map(np.array, (F[1:], Q[1:], H, R))
    linear = kalman.Model(np.zeros(6), Q[0], *arrays, diffuse=np.eye(6, 2))
    line = np.cumsum(steps.displacement, axis=0)
    mean, cov, log_likelihood = joint_posterior(linear, np.where(steps.seen[:, None], line, np.nan))
    speeds = np.exp(np.outer(parameters.speed[labels.regimes], [0, 0, 1, 1]))
    cov = cov[:, :4, :, :4] * np.multiply.outer(speeds, speeds)
    return mean[:, :4] * speeds - np.c_[line, 0 * line], cov, log_likelihood


def series(tree, count=1):
    return jax.tree.map(lambda a: np.repeat(a[None], count, axis=0), tree)


@pytest.mark.parametrize("model", [ROUND, GENERAL])
def test_the_path_given_its_labels(x64, model):
    parameters, steps, labels = example(model)
    mean, cov = switching.moments(parameters, series(steps), series(labels), model=model)
    expected, joint, _ = dense(model, parameters, steps, labels)
    assert_allclose(mean[0], expected, atol=1e-7)
    assert_allclose(cov[0], np.einsum("titj->tij", joint), atol=1e-7)


def test_drawn_paths_have_the_joint_covariance(x64):
    (parameters, steps, labels), count = example(ROUND), 4000
    arguments = parameters, series(steps), series(labels, count)
    paths = np.array(switching.draw(jax.random.key(0), *arguments, model=ROUND)).reshape(count, -1)
    mean, cov, _ = dense(ROUND, parameters, steps, labels)
    white = np.linalg.solve(np.linalg.cholesky(cov.reshape(4 * ROWS, -1)), (paths - mean.ravel()).T)
    assert_allclose(white @ white.T / count, np.eye(4 * ROWS), atol=6 / np.sqrt(count))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_alike_regimes_have_the_plain_likelihood_under_vmap(x64, dtype):
    model = Switching(tails=None)
    parameters, steps, labels = example(model)
    plain = [
        parameters._replace(speed=np.full(2, speed), persistence=np.full(2, 0.3))
        for speed in (0, 1)
    ]
    labels = labels._replace(classes=np.zeros(ROWS, int))
    expected = [dense(model, each, steps, labels)[2] for each in plain]
    batch = jax.tree.map(lambda *a: np.stack(a).astype(dtype), *plain)
    steps = jax.tree.map(lambda a: a.astype(dtype) if a.dtype == float else a, series(steps))
    prior = switching.Prior(np.zeros(SIZE, dtype), np.zeros((SIZE, SIZE), dtype))
    density = partial(switching.log_density, steps=steps, prior=prior, model=model)
    found = jax.jit(jax.vmap(density))(batch)
    assert found.dtype == dtype
    assert_allclose(np.diff(found), np.diff(expected), rtol=1e-4)  # the wide start is a constant


@pytest.mark.parametrize("tails", [1, 2.5, 4, 30, 1e4])
def test_the_error_classes_stand_for_students_t(tails):
    shares, scales = error_classes(tails)
    points = np.linspace(0, 10, 50)
    mixture = stats.norm.cdf(points[:, None] / np.sqrt(scales)) @ shares
    assert_allclose(mixture, stats.t.cdf(points, tails), atol=0.015)
    assert (np.diff(scales) > 0).all()
