"""A stretch of many regimes, against simulated chains and an integral of the autocovariance."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import softmax

from jaxtrack.models.switching import Parameters
from jaxtrack.models.switching._parameters import SIZE, across_lanes, natural
from jaxtrack.models.switching._stretches import blend, stretch

pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("x64")]
DURATIONS = np.array([0, 0.4, 1, 3, 10, 30, 100, 1e5])


def drawn(seed):
    rng = np.random.default_rng(seed)
    theta = Parameters.of(0.7 * rng.normal(size=SIZE))
    return theta._replace(rate=theta.rate - 2, speed=theta.speed + 1.5 * np.arange(4))


def lanes(theta):
    return across_lanes(natural(theta.flat())[0][:, None])


@jax.jit
def over(theta, may_hide):
    long = may_hide * np.array([0.5, 0.5, 1])[:, None, None]
    return stretch(lanes(theta), np.zeros((1, 1, 1)), DURATIONS[None, None], long)


@pytest.mark.parametrize("seed", range(5))
def test_chances_and_shares_are_whole_and_a_usual_gap_has_one_regime(seed):
    theta = drawn(seed)
    found, hiding = over(theta, 0.0), over(theta, 1.0)
    assert_allclose([found.enter.sum(axis=1), hiding.enter.sum(axis=1)], 1)
    assert_allclose(found.shares.sum(axis=0), 1, atol=1e-9)
    for usual in range(3):
        assert_allclose(found.shares[..., usual], np.eye(4), atol=1e-9)
        assert_allclose(found.enter[0, :, usual], softmax(theta.odds))
        assert_allclose(found.values.persistence[0, :, usual], np.exp(theta.persistence))
    # Hiding takes its chance out of every regime's time alike.
    odds = np.exp(theta.hiding.sum() / 2)
    time, less = (np.sum(np.array(a.shares) * np.array(a.enter), axis=1) for a in (found, hiding))
    assert_allclose(less[1:], time[1:] / (1 + odds), atol=1e-9)
    assert_allclose(less.sum(axis=0)[-1], 1 / (1 + odds))


@pytest.mark.parametrize("seed", range(3))
def test_the_fastest_regime_and_the_time_in_each_are_those_of_simulated_chains(seed):
    theta, rng, chains = drawn(seed), np.random.default_rng(0), 4000
    enter, afresh = softmax(theta.odds), -np.expm1(-np.exp(theta.rate))
    regimes = [rng.choice(4, chains, p=enter / afresh / (enter / afresh).sum())]
    for _ in range(99):
        changes = rng.random(chains) < afresh[regimes[-1]]
        regimes.append(np.where(changes, rng.choice(4, chains, p=enter), regimes[-1]))
    found = over(theta, 0.0)
    for column in (5, 6):
        some = np.array(regimes[: int(DURATIONS[column])])
        fastest = some.max(axis=0)
        assert_allclose(
            found.enter[0, :, column], np.bincount(fastest, minlength=4) / chains, atol=0.07
        )
        shares = np.bincount(some[:, fastest == 3].ravel()) / some[:, fastest == 3].size
        assert_allclose(found.shares[:, 3, column], shares, atol=0.07)


def test_a_blend_has_the_diffusion_of_a_walk_whose_speed_is_drawn_afresh():
    theta = drawn(0)._replace(rate=np.full(4, -1.0), persistence=np.full(4, 1.5))
    shares, speed, rate = softmax(theta.odds), np.exp(theta.speed), -np.expm1(-np.exp(-1))

    def autocovariance(lag):
        same = np.exp(-rate * lag)
        return np.exp(-lag / np.exp(1.5)) * (
            same * shares @ speed**2 + (1 - same) * (shares @ speed) ** 2
        )

    found = jax.jit(lambda theta: blend(lanes(theta), shares[:, None, None]))(theta)
    assert_allclose(found.speed**2, autocovariance(0))
    assert_allclose(found.speed**2 * found.persistence, quad(autocovariance, 0, np.inf)[0])
