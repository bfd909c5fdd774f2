"""The Kalman passes under JAX's transformations, and in float32."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtrack.kernels import kalman
from tests.kernels.models import random_model, velocity_model
from tests.oracles import joint_posterior

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
both = pytest.mark.parametrize("method", ["sequential", "parallel"])


def moved(model, other, step):
    return jax.tree.map(lambda a, b: a + step * b, model, other)


def difference(f, step=1e-5):
    return (f(step) - f(-step)) / (2 * step)


@both
def test_gradient_through_missing_data_matches_differences_of_the_dense_likelihood(method):
    (model, y), (direction, _) = random_model(0), random_model(1)
    gradient = jax.grad(partial(kalman.log_likelihood, method=method), (0, 1))(model, y)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient[0], direction)))
    expected = difference(lambda s: joint_posterior(moved(model, direction, s), y)[2])
    assert_allclose(slope, expected, rtol=1e-6)


@both
def test_smoother_gradient_with_exact_observations_and_a_diffuse_start(method):
    model = velocity_model(np.array([1, 0, 0.5, 2, 0, 1, 1.0]), noise=0.0)
    model = model._replace(diffuse=np.eye(2, 1), P0=np.diag([0.0, 1]))
    y = np.array([0, 1, np.nan, 2, np.nan, 1, np.nan, 0.0])[:, None]

    def score(smoother, step):
        mean, cov, total = smoother(model._replace(Q=model.Q * (1 + step)), y)
        return (mean**2).sum() + cov.reshape(-1)[-1] + total

    ours = jax.grad(partial(score, partial(kalman.smooth, method=method)))(0.0)
    assert_allclose(ours, difference(partial(score, joint_posterior)), rtol=1e-6)


def test_forward_mode_and_second_derivatives():
    model, y = random_model(2, steps=8, n=2, p=1)

    def ours(step):
        return kalman.log_likelihood(model._replace(Q=model.Q * jnp.exp(step)), y)

    def dense(step):
        return joint_posterior(model._replace(Q=model.Q * np.exp(step)), y)[2]

    curvature = (dense(1e-3) - 2 * dense(0) + dense(-1e-3)) / 1e-6
    assert_allclose(jax.jacfwd(ours)(0.0), difference(dense), rtol=1e-6)
    assert_allclose(jax.hessian(ours)(0.0), curvature, rtol=1e-5)
    assert_allclose(jax.grad(jax.grad(ours))(0.0), curvature, rtol=1e-5)


@pytest.mark.parametrize(("n", "members"), [(3, 4096), (12, 7)])
def test_gradient_of_a_nested_batch(n, members):
    model, y = random_model(3, steps=6, n=n, p=1)
    scales = np.linspace(1, 2, 2 * members).reshape(2, members)

    def one(shared, scale):
        return kalman.log_likelihood(model._replace(Q=model.Q * shared, R=model.R * scale), y)

    each = jax.vmap(jax.vmap(jax.grad(one), (None, 0)), (None, 0))(1.0, scales)
    total = jax.grad(lambda s: jax.vmap(jax.vmap(partial(one, s)))(scales).sum())(1.0)
    dense = difference(
        lambda s: joint_posterior(model._replace(Q=model.Q * (1 + s), R=model.R * 2), y)[2]
    )
    assert_allclose(each[-1, -1], dense, rtol=1e-6)
    assert_allclose(total, each.sum(), rtol=1e-10)


def test_parallel_form_under_vmap_with_one_hard_member():
    dt = np.tile([1.0, 0.0], 12)
    y = np.repeat(np.random.default_rng(4).normal(size=13), 2)[1:, None]
    models = [velocity_model(dt, noise) for noise in (0.0, 0.5)]
    batch = kalman.stack(models, [y, y])
    results = [jax.vmap(partial(kalman.smooth, method=m))(*batch) for m in ("parallel", "auto")]
    jax.tree.map(partial(assert_allclose, atol=1e-9), *results)


@pytest.mark.parametrize("method", ["sequential", pytest.param("parallel", marks=pytest.mark.slow)])
def test_a_million_steps_in_float32(method):
    rng = np.random.default_rng(5)
    steps = 1_000_000
    model = velocity_model(rng.exponential(size=steps - 1))
    y = np.array(kalman.sample(jax.random.key(0), model, np.full((steps, 1), np.nan)))[:, :1]
    y += 0.5 * rng.normal(size=y.shape)
    y[rng.random(steps) < 0.1] = np.nan
    y[500_000:501_000] = np.nan
    double = kalman.smooth(model, y)
    single = kalman.smooth(*jax.tree.map(np.float32, (model, y)), method=method)
    assert {a.dtype for a in single} == {np.dtype("float32")}
    assert np.isfinite(single.mean).all() and np.isfinite(single.cov).all()
    assert (np.einsum("tii->ti", single.cov) > 0).all()
    sd = np.sqrt(np.einsum("tii->ti", double.cov))
    assert np.max(np.abs(single.mean - double.mean) / sd) < 0.01
    assert_allclose(single.log_likelihood, double.log_likelihood, rtol=1e-5)


def test_score_of_a_constant_large_model_with_a_diffuse_start():
    def constant(seed):
        model, y = random_model(seed, steps=6, n=9, p=2)
        return kalman.Model(*model[:2], *(a[0] for a in model[2:8]), np.eye(9, 2) + seed), y

    (model, y), (direction, other) = constant(0), constant(1)
    by_model, by_data = jax.grad(kalman.log_likelihood, (0, 1))(model, y)
    along = np.nan_to_num(other)
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, (by_model, by_data), (direction, along))))
    expected = difference(lambda s: joint_posterior(moved(model, direction, s), y + s * along)[2])
    assert_allclose(slope, expected, rtol=1e-6)


def test_a_draw_is_a_smooth_function_of_the_model_and_follows_the_cholesky_factors():
    (model, y), (direction, _) = (random_model(seed, steps=6, n=2, p=1) for seed in (6, 7))
    key = jax.random.key(0)

    def dense(step):
        """Backward sampling is the Cholesky factor of all states, with time reversed."""
        mean, cov, _ = joint_posterior(moved(model, direction, step), y)
        normals = np.asarray(jax.random.normal(jax.random.split(key)[0], (6, 2, 1)))
        root = np.linalg.cholesky(cov[::-1, :, ::-1].reshape(12, 12))
        return mean + (root @ normals[::-1].ravel()).reshape(6, 2)[::-1]

    draw, change = jax.jvp(lambda m: kalman.sample(key, m, y), (model,), (direction,))
    assert_allclose(draw, dense(0), atol=1e-10)
    assert_allclose(change, difference(dense), atol=1e-6)


def test_auto_follows_the_target_the_length_and_the_batch():
    def is_parallel(platform, steps, members):
        model = kalman.Model(np.zeros(1), *[np.eye(1)] * 5)
        likelihoods = jax.jit(jax.vmap(partial(kalman.log_likelihood, model)))
        tracks = jax.ShapeDtypeStruct((members, steps, 1), "float64")
        text = likelihoods.trace(tracks).lower(lowering_platforms=(platform,)).as_text()
        return "stablehlo.case" in text  # the parallel form's check of itself

    assert is_parallel("cuda", 1000, 1000)
    # From 256 steps a CPU's sequential form has a branch too, so the two are told apart below that.
    assert is_parallel("cuda", 200, 1000) and not is_parallel("cpu", 200, 1000)
    assert not is_parallel("cuda", 20, 1000)
    assert not is_parallel("cuda", 1000, 1_000_000)


@pytest.mark.slow
def test_sharded_input_and_shard_map_agree_with_one_device():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.kernels.on_four_devices"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
