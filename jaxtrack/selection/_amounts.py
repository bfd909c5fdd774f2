"""Whether a measurement that is never negative is better told on the scale of its logarithm."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special, stats

from ._families import DEGREES

_MOST_ROWS, _ROWS_FOR_EACH_TERM = 2000, 5
# Gains in log-likelihood that Kass and Raftery call strong and very strong. Two parts double the
# effects to be read, and so need the second.
_STRONG, _VERY_STRONG = 3, 5


def amount_families(
    responses: Mapping[str, tuple[np.ndarray, np.ndarray]], otherwise: Mapping[str, str]
) -> dict[str, str]:
    """For each response's covariates and values, a family of amounts where one beats `otherwise`.

    The responses with zeros are judged together, since they are mostly one kind of measurement.
    """
    found = {name: _best(x, y, otherwise[name]) for name, (x, y) in responses.items()}
    together = sum(gain for family, gain in found.values() if family.startswith("delta"))
    return {
        name: family if (together if family.startswith("delta") else gain) > 0 else otherwise[name]
        for name, (family, gain) in found.items()
    }


def _best(x: np.ndarray, y: np.ndarray, otherwise: str) -> tuple[str, float]:
    """The likeliest regression of the positive values, and its gain beyond the margin required.

    The margin is reversed if the rival expects a value below zero.
    """
    has_zeros = bool((y == 0).any())
    some = np.random.default_rng(0).permutation(np.flatnonzero(y > 0))[:_MOST_ROWS]
    if (y < 0).any() or len(np.unique(y[some])) < 2 * _ROWS_FOR_EACH_TERM:
        return otherwise, 0
    x, y = x[some][:, : len(some) // _ROWS_FOR_EACH_TERM - 1], y[some] / y[some].mean()
    design = np.c_[np.ones(len(y)), stats.zscore(x[:, np.ptp(x, axis=0) > 0])]
    inverse = np.linalg.pinv(design)
    mean, of_logs = (design @ (inverse @ values) for values in (y, np.log(y)))
    sd, log_sd = (max(np.std(left), 1e-9) for left in (y - mean, np.log(y) - of_logs))
    fits = {
        "lognormal": np.sum(stats.norm.logpdf(np.log(y), of_logs, log_sd) - np.log(y)),
        "gamma": _gamma(design, inverse, y, of_logs),
    }
    best = max(fits, key=fits.__getitem__)
    if has_zeros:
        rival = _cut_normal(design, y, np.r_[inverse @ y, np.log(sd)])
        return f"delta-{best}", fits[best] - rival - _VERY_STRONG
    rival = stats.norm.logpdf(y, mean, sd).sum()
    if otherwise == "student":
        rival = max(rival, _student(design, y, mean))
    goes_negative = special.ndtr(-mean / sd).sum() > 1
    return best, fits[best] - rival - _STRONG * (1 - 2 * goes_negative)


def _gamma(design: np.ndarray, inverse: np.ndarray, y: np.ndarray, link: np.ndarray) -> float:
    for _ in range(25):  # Fisher scoring, whose weights are all one under a log link
        link = link + np.clip(design @ (inverse @ (y * np.exp(-link) - 1)), -1, 1)
    ratio = y * np.exp(-link)
    gap = max(np.mean(ratio - 1 - np.log(ratio)), 1e-12)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # to 1.5%, by Minka
    return float(stats.gamma.logpdf(y, shape, scale=np.exp(link) / shape).sum())


def _student(design: np.ndarray, y: np.ndarray, mean: np.ndarray) -> float:
    weights = np.ones(len(y))
    for _ in range(25):  # expectation and maximisation
        variance = np.mean(weights * (y - mean) ** 2) + 1e-18
        weights = (DEGREES + 1) / (DEGREES + (y - mean) ** 2 / variance)
        mean = design @ np.linalg.lstsq(design * weights[:, None] ** 0.5, y * weights**0.5)[0]
    return float(stats.t.logpdf(y, DEGREES, mean, variance**0.5).sum())


def _cut_normal(design: np.ndarray, y: np.ndarray, start: np.ndarray) -> float:
    """Of a normal regression that is seen only above zero."""

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        sd = np.exp(parameters[-1])
        ratio = design @ parameters[:-1] / sd
        left, above = y / sd - ratio, special.log_ndtr(ratio)
        hazard = np.exp(stats.norm.logpdf(ratio) - above)
        gradient = np.r_[(left - hazard) @ design / sd, np.sum(left**2 - 1 + hazard * ratio)]
        return -np.sum(stats.norm.logpdf(left) - parameters[-1] - above), -gradient

    bounds = [(None, None)] * design.shape[1] + [(-20, 5)]
    return -float(optimize.minimize(loss, start, jac=True, bounds=bounds).fun)
