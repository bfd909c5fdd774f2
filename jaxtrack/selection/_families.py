"""What each family says of a response, given its linear predictor, in the response's own units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
DEGREES = 4  # of freedom, of Student's t
_LARGEST_RATE = 1e15  # NumPy draws no larger Poisson count


@dataclass(frozen=True)
class Family(ABC):
    """Its `size` is a count's exposure, a binomial's trials or a gamma's shape, and otherwise one.

    Attributes:
        link: From the mean to the linear predictor.
        scale: What an effect is reported as.
        noisy: Whether each row adds a deviate to its linear predictor.
        discrete: Whether it counts events.
        two_part: Whether this is the model of the amounts above zero, beside one of presence.
    """

    link: str = "identity"
    scale: str = "difference"
    noisy: bool = True
    discrete: bool = False
    two_part: bool = False

    @property
    def is_ratio(self) -> bool:
        return self.link != "identity"

    @abstractmethod
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        """The expected value, if the predictor is normal. Extra zeros are not counted."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The response, given its noise too."""

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """With a scale of one."""
        return rng.normal(size=shape)

    def deviance(self, y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Of each row, as in a GLM."""
        return (y - mean) ** 2


class Gaussian(Family):
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        return link

    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return link


class Student(Gaussian):
    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(DEGREES, shape)


class Censored(Family):
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        ratio = link / sd
        return link * special.ndtr(ratio) + sd * np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)

    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.maximum(link, 0)


class Poisson(Family):
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        return size * np.exp(np.minimum(link + sd**2 / 2, 300))

    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return rng.poisson(np.minimum(self.mean(link, 0, size), _LARGEST_RATE)).astype(float)

    def deviance(self, y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        return 2 * _divergence(y, mean)


class Lognormal(Family):
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(link + sd**2 / 2, 300))

    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.mean(link, 0, size)

    def deviance(self, y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        """A gamma's; or with zeros Tweedie's, halfway from that to a Poisson's."""
        mean = np.maximum(mean, 1e-300)
        if self.two_part:
            return 4 * (np.sqrt(y) - np.sqrt(mean)) ** 2 / np.sqrt(mean)
        ratio = np.maximum(y / mean, 1e-300)
        return np.maximum(2 * (ratio - 1 - np.log(ratio)), 0)


class Gamma(Lognormal):
    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return rng.gamma(size, self.mean(link, 0, size) / size)


class Binomial(Family):
    def mean(self, link: np.ndarray, sd: np.ndarray | float, size: np.ndarray) -> np.ndarray:
        if not np.any(sd):
            return size * special.expit(link)
        terms = (w * special.expit(link + sd * x) for x, w in zip(_NODES, _WEIGHTS, strict=True))
        return size * sum(terms) / _WEIGHTS.sum()

    def draw(self, rng: np.random.Generator, link: np.ndarray, size: np.ndarray) -> np.ndarray:
        return rng.binomial(size.astype(np.int64), special.expit(link)).astype(float)

    def deviance(self, y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        return 2 * (_divergence(y, mean) + _divergence(size - y, size - mean))


def _divergence(y: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """It stays finite where a mean has rounded to zero."""
    return np.maximum(special.kl_div(y, np.maximum(mean, 1e-12)), 0)


FAMILIES = {
    "gaussian": Gaussian(),
    "student": Student(),
    "zero-inflated": Censored(),
    "binary": Binomial("logit", "odds ratio", noisy=False, discrete=True),
    "binomial": Binomial("logit", "odds ratio", discrete=True),
    "count": Poisson("log", "rate ratio", discrete=True),
    "lognormal": Lognormal("log", "ratio"),
    "gamma": Gamma("log", "ratio", noisy=False),
    "delta-lognormal": Lognormal("log", "ratio", two_part=True),
    "delta-gamma": Gamma("log", "ratio", noisy=False, two_part=True),
}


def presence_of(response: str) -> str:
    """The name of a two-part response's other part."""
    return f"{response}>0"
