"""Pooling, against closed forms and against a joint normal."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, stats

from jaxtrack.inference import pool, pool_imputations, pooling_round


def test_individuals_seen_alike_give_the_sample_mean_and_its_error():
    estimates = np.random.default_rng(0).normal(3, 2, (7, 1))
    found = pool(estimates * 100, np.full((7, 1, 1), 100.0))
    assert found.converged
    assert_allclose(found.mean, estimates.mean())
    assert_allclose(found.sd**2, estimates.var(ddof=1) - 0.01, 1e-4)
    assert_allclose(found.covariance, stats.sem(estimates) ** 2 * np.eye(1), 1e-4)
    assert_allclose(found.freedom, 6, 0.02)


def test_a_round_is_the_posterior_of_the_joint_normal():
    rng, variances = np.random.default_rng(1), np.array([0.5, 2.0])
    roots, linear = rng.normal(size=(4, 2, 3)), rng.normal(size=(4, 2))
    information, precision, pull = roots @ roots.mT, np.diag([0.1, 0.2]), np.array([0.3, -0.1])
    design = np.hstack([np.tile(np.eye(2), (4, 1)), np.eye(8)])
    prior = linalg.block_diag(precision, *[np.diag(1 / variances)] * 4)
    covariance = np.linalg.inv(design.T @ linalg.block_diag(*information) @ design + prior)
    mean = covariance @ (design.T @ linear.ravel() + np.pad(pull, (0, 8)))
    found = pooling_round(linear, information, variances, precision, pull)
    assert_allclose(np.r_[found.mean, found.deviations.ravel()], mean)
    assert_allclose(found.covariance, covariance[:2, :2])
    assert_allclose(found.se.ravel() ** 2, np.diag(design @ covariance @ design.T))


def test_imputations_follow_rubins_rules():
    found = pool_imputations(np.array([[1.0], [2.0], [3.0]]), np.full((3, 1, 1), 2.0))
    assert_allclose([found.mean[0], found.covariance[0, 0]], [2, 2 + 4 / 3])
    assert_allclose(found.freedom, 2 * (1 + 2 / (4 / 3)) ** 2)
