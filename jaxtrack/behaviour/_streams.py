"""The streams' distributions on the host: their names, their usual parameters, and SciPy's forms."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..data import InputError
from ..models import hmm

TURNS = ("vonmises", "wrappedcauchy")
KINDS: dict[str, type[hmm.Distribution]] = {
    "gamma": hmm.Gamma,
    "normal": hmm.Normal,
    "poisson": hmm.Poisson,
    "bernoulli": hmm.Bernoulli,
    "vonmises": hmm.VonMises,
    "wrappedcauchy": hmm.WrappedCauchy,
}
Linked = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""A quantity on a scale where its error is about normal, and the way back."""


def same(values: np.ndarray) -> np.ndarray:
    return values


def wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi


class Stream(NamedTuple):
    """`zeros` says whether a gamma distribution has a mass at zero."""

    name: str
    kind: str
    zeros: bool = False

    @classmethod
    def of(cls, name: str, kind: str, values: np.ndarray) -> "Stream":
        """With the kind "auto": Bernoulli for 0 and 1, gamma with nothing negative, else normal."""
        seen = _seen(name, values)
        if not len(seen) or not np.ptp(seen):
            raise InputError(f"the stream {name!r} never varies, so it tells no states apart")
        if kind == "auto":
            kind = (
                "normal"
                if seen.min() < 0
                else "bernoulli"
                if np.isin(seen, [0, 1]).all()
                else "gamma"
            )
        return cls(name, kind, kind == "gamma" and bool((seen == 0).any()))

    def check(self, values: np.ndarray) -> None:
        seen = _seen(self.name, values)
        wrong, need = {
            "gamma": (seen < 0, "no negative value"),
            "poisson": ((seen < 0) | (seen % 1 != 0), "counts"),
            "bernoulli": (~np.isin(seen, [0, 1]), "0 or 1"),
            "normal": (np.zeros(len(seen), bool), ""),
        }.get(self.kind, (np.abs(seen) > 2 * np.pi, "radians"))
        if wrong.any():
            raise InputError(
                f"{self.name!r} holds {seen[wrong][0]:g}, and a {self.kind} stream needs {need}"
            )

    @property
    def distribution(self) -> hmm.Distribution:
        return hmm.Gamma(self.zeros) if self.kind == "gamma" else KINDS[self.kind]()

    @property
    def parts(self) -> list[str]:
        return [f"{self.name}.{parameter}" for parameter in self.distribution.parameters]

    @property
    def is_discrete(self) -> bool:
        return self.kind in ("poisson", "bernoulli")

    def usual(self, linear: Sequence[np.ndarray]) -> dict[str, Linked]:
        """The parameters that papers quote, from the linear predictors of `parts`."""
        if self.kind in TURNS:
            along, across = np.sinh(linear)
            length = np.log(np.hypot(along, across))
            back = np.exp if self.kind == "vonmises" else _cauchy_concentration
            return {"mean": (np.arctan2(across, along), same), "concentration": (length, back)}
        if self.kind == "normal":
            return {"mean": (linear[0], same), "sd": (linear[1], np.exp)}
        if self.kind != "gamma":
            return {"mean": (linear[0], np.exp if self.kind == "poisson" else special.expit)}
        found: dict[str, Linked] = {
            "mean": (linear[0], np.exp),
            "sd": (linear[0] + linear[1], np.exp),
        }
        return found | ({"zero_mass": (linear[2], special.expit)} if self.zeros else {})

    def cdf(self, values: np.ndarray, linear: Sequence[np.ndarray]) -> np.ndarray:
        """P(Y ≤ value). Angles count from -π."""
        usual = {name: back(value) for name, (value, back) in self.usual(linear).items()}
        mean: Any = usual["mean"]
        if self.kind in TURNS:
            ends = (self._around(each - mean, usual["concentration"]) for each in (values, -np.pi))
            return np.asarray(next(ends) - next(ends))
        if self.kind == "normal":
            return special.ndtr((values - mean) / usual["sd"])
        if self.kind == "poisson":
            return np.where(values < 0, 0, special.pdtr(np.maximum(values, 0), mean))
        if self.kind == "bernoulli":
            return np.where(values < 0, 0, np.where(values < 1, 1 - mean, 1))
        shape, zero = (mean / usual["sd"]) ** 2, usual.get("zero_mass", 0)
        positive = special.gammainc(shape, np.maximum(values, 0) * shape / mean)
        return np.where(values < 0, 0, zero + (1 - zero) * positive)

    def _around(self, angle: np.ndarray, concentration: np.ndarray) -> np.ndarray:
        """The probability from 0 to any angle from the mean, up to a constant."""
        inner = wrapped(angle)
        if self.kind == "vonmises":
            from scipy.stats import vonmises

            within = vonmises.cdf(inner, concentration)
        else:
            within = (
                np.arctan((1 + concentration) / (1 - concentration) * np.tan(inner / 2)) / np.pi
            )
        return np.asarray(within + np.round((angle - inner) / (2 * np.pi)))


def _seen(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"the stream {name!r} holds text; a stream must be numbers")
    return values[np.isfinite(values)].astype(float)


def _cauchy_concentration(log_length: np.ndarray) -> np.ndarray:
    return np.exp(-np.arcsinh(np.exp(-log_length)))
