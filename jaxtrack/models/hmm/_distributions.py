"""What each state emits. A distribution's parameters are on link scales, and broadcast with its values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, i0e

Arrays = tuple[Array, ...]
_LOG_TURN = 1.8378770664093453  # log 2π


def _mean(values: Array, weights: Array) -> Array:
    return jnp.sum(weights * values[None], axis=1) / jnp.sum(weights, axis=1)


def _logit(share: Array) -> Array:
    return jax.scipy.special.logit(jnp.clip(share, 1e-4, 1 - 1e-4))


class Distribution(ABC):
    """A stream's distribution in one state. It must be hashable."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """Their names. The first is the one that a formula acts on unless it names another."""

    def statistics(self, values: Array) -> Arrays:
        """What the density needs of the values, computed once. The first tells states apart."""
        return (values,)

    @abstractmethod
    def log_density(self, statistics: Arrays, *parameters: Array) -> Array: ...

    @abstractmethod
    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        """Rough (K,) parameters, from (T,) statistics with (K, T) weights."""

    @abstractmethod
    def sample(self, key: Array, *parameters: Array) -> Array: ...

    def units(self, statistics: Arrays, weights: Array) -> tuple[Array | float, ...]:
        """For each parameter, a change that matters."""
        return (1.0,) * len(self.parameters)

    def narrowness(self, *parameters: Array) -> Array:
        """About minus the log of the spread, for parameters in those units.

        A state that closes in on one repeated value has a likelihood without bound.
        """
        return jnp.zeros_like(parameters[0])


@dataclass(frozen=True)
class Gamma(Distribution):
    """By the logs of its mean and its coefficient of variation, and the logit of any mass at zero."""

    zeros: bool = False

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("mean", "cv", "zero_mass")[: 2 + self.zeros]

    def statistics(self, values: Array) -> Arrays:
        smallest = jnp.min(jnp.where(values > 0, values, jnp.inf))
        return jnp.log(jnp.maximum(values, smallest)), values

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        (log_value, value), (log_mean, log_cv) = statistics, parameters[:2]
        shape, log_rate = jnp.exp(-2 * log_cv), -2 * log_cv - log_mean
        constant = shape * log_rate - gammaln(shape)
        if self.zeros:
            constant += jax.nn.log_sigmoid(-parameters[2])
        positive = constant + (shape - 1) * log_value - jnp.exp(log_rate) * value
        if not self.zeros:
            return positive
        return jnp.where(value > 0, positive, jax.nn.log_sigmoid(parameters[2]))

    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        log_value, value = statistics
        log_mean = jnp.log(_mean(jnp.exp(log_value), weights))
        squared_cv = jnp.clip(2 * (log_mean - _mean(log_value, weights)), 0.1, 4)
        found = log_mean, jnp.log(squared_cv) / 2, _logit(_mean(value <= 0, weights))
        return found[: len(self.parameters)]

    def sample(self, key: Array, *parameters: Array) -> Array:
        size, zero = jax.random.split(key)
        shape = jnp.exp(-2 * parameters[1])
        drawn = jax.random.gamma(size, shape, dtype=shape.dtype) * jnp.exp(parameters[0]) / shape
        if not self.zeros:
            return drawn
        return jnp.where(jax.random.bernoulli(zero, jax.nn.sigmoid(parameters[2])), 0, drawn)

    def narrowness(self, *parameters: Array) -> Array:
        return -parameters[1]


@dataclass(frozen=True)
class Normal(Distribution):
    """By its mean and the log of its standard deviation."""

    parameters = ("mean", "sd")

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        mean, log_sd = parameters
        return -(((statistics[0] - mean) * jnp.exp(-log_sd)) ** 2 + _LOG_TURN) / 2 - log_sd

    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        mean = _mean(statistics[0], weights)
        squares = jnp.sum(weights * (statistics[0][None] - mean[:, None]) ** 2, axis=1)
        return mean, jnp.log(squares / jnp.sum(weights, axis=1)) / 2

    def sample(self, key: Array, *parameters: Array) -> Array:
        mean, log_sd = parameters
        return mean + jnp.exp(log_sd) * jax.random.normal(key, mean.shape, mean.dtype)

    def units(self, statistics: Arrays, weights: Array) -> tuple[Array | float, ...]:
        return jnp.exp(self.estimate(statistics, weights)[1][0]), 1.0

    def narrowness(self, *parameters: Array) -> Array:
        return -parameters[1] / 2  # against the sd of all states, which may lie far apart


@dataclass(frozen=True)
class Poisson(Distribution):
    """By the log of its mean."""

    parameters = ("mean",)

    def statistics(self, values: Array) -> Arrays:
        return values, gammaln(values + 1)

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        return statistics[0] * parameters[0] - jnp.exp(parameters[0]) - statistics[1]

    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        return (jnp.log(_mean(statistics[0], weights) + 1e-4),)

    def sample(self, key: Array, *parameters: Array) -> Array:
        return jax.random.poisson(key, jnp.exp(parameters[0])).astype(parameters[0].dtype)


@dataclass(frozen=True)
class Bernoulli(Distribution):
    """By the logit of its mean."""

    parameters = ("mean",)

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        return statistics[0] * parameters[0] + jax.nn.log_sigmoid(-parameters[0])

    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        return (_logit(0.05 + 0.9 * _mean(statistics[0], weights)),)

    def sample(self, key: Array, *parameters: Array) -> Array:
        return jax.random.bernoulli(key, jax.nn.sigmoid(parameters[0])).astype(parameters[0].dtype)


class _Circular(Distribution):
    """By the inverse hyperbolic sines of a vector's parts. Its direction is the mean angle.

    Unlike a mean and a concentration, these are well defined when the angles are uniform.
    """

    parameters = ("persistence", "veer")

    def statistics(self, values: Array) -> Arrays:
        return jnp.cos(values), jnp.sin(values)

    def estimate(self, statistics: Arrays, weights: Array) -> Arrays:
        cos, sin = (0.8 * _mean(each, weights) for each in statistics)
        stretch = 2 / (1 - cos**2 - sin**2)
        return jnp.arcsinh(stretch * cos), jnp.arcsinh(stretch * sin)

    @staticmethod
    def _vector(parameters: Arrays) -> Arrays:
        along, across = map(jnp.sinh, parameters)
        return along, across, jnp.sqrt(along**2 + across**2 + 1e-20)

    def narrowness(self, *parameters: Array) -> Array:
        return jnp.log1p(self._vector(parameters)[2]) / 2


@dataclass(frozen=True)
class VonMises(_Circular):
    """Angles in radians. The vector's length is the concentration κ."""

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        along, across, length = self._vector(parameters)
        constant = length + jnp.log(i0e(length)) + _LOG_TURN
        return along * statistics[0] + across * statistics[1] - constant

    def sample(self, key: Array, *parameters: Array) -> Array:
        from numpyro.distributions import VonMises

        along, across, length = self._vector(parameters)
        return jnp.asarray(VonMises(jnp.arctan2(across, along), length).sample(key), length.dtype)


@dataclass(frozen=True)
class WrappedCauchy(_Circular):
    """Angles in radians. The vector's length is 2ρ / (1 - ρ²), for the concentration ρ."""

    def log_density(self, statistics: Arrays, *parameters: Array) -> Array:
        along, across, length = self._vector(parameters)
        height = jnp.sqrt(1 + length**2)
        return -jnp.log(height - along * statistics[0] - across * statistics[1]) - _LOG_TURN

    def sample(self, key: Array, *parameters: Array) -> Array:
        along, across, length = self._vector(parameters)
        scale = jnp.arcsinh(1 / length)  # -log ρ
        noise = jax.random.cauchy(key, length.shape, length.dtype)
        return (jnp.arctan2(across, along) + scale * noise + jnp.pi) % (2 * jnp.pi) - jnp.pi
