"""What is settled before a fit is compiled: the form of the model, and its classes of error."""

from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from jax import Array

from ...data import ERROR_KINDS

AnyArray = TypeVar("AnyArray", Array, np.ndarray)

REGIMES = 4

PIECES = 3
LONG = PIECES + 0.501
"""Usual gaps. A gap that is longer cannot be cut into pieces of about a usual gap each."""

UNKNOWN, STATED, ELLIPSE, GPS = map(ERROR_KINDS.index, ("unknown", "stated", "ellipse", "gps"))

DOUBTED = 16.0
"""A fix is an outlier if its error's variance is more than this many times the usual."""

CLOSE = 20.0
"""Seconds. A fix with no neighbour this near is taken to share none of its error."""


def may_share(kind: AnyArray, known: AnyArray, receiver: AnyArray) -> AnyArray:
    """Whether a fix would share its error with a close one, as a receiver's do and Argos fixes do not."""
    return (kind == STATED) | (kind == GPS) | known | ((kind == UNKNOWN) & receiver)


@dataclass(frozen=True)
class Form:
    """The static options of the model.

    Attributes:
        coupled: Whether to filter the two axes together, as slanting ellipses of error and a
            stretched plane need. Each regime may then favour a direction too. It is slower.
        shared: Whether close fixes may share their error. Where none are close, false gives the
            same answer sooner.
        tails: Degrees of freedom of Student's t errors. None makes them Gaussian, and then no
            fix is wild.
    """

    coupled: bool = False
    shared: bool = True
    tails: float | None = 4.0


@cache
def error_classes(tails: float | None, reach: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The shares, and the factors on the variance, of four normals that stand for Student's t.

    Student's t is a normal whose precision is a gamma variable. Each class is a range of that,
    at its geometric mean. The last is wider by the factor `reach`.
    """
    from scipy.special import gammainc, gammaincinv

    if tails is None:
        return np.ones(1), np.ones(1)
    half, edges = tails / 2, np.array([np.inf, 1 / 2.5, 1 / DOUBTED, 1 / 400, 0])
    below = gammainc(half, half * edges)
    shares = -np.diff(below)
    quantiles = below[1:, None] + shares[:, None] * (np.arange(200) + 0.5) / 200
    # A class too rare for floating point sits at its edge.
    precisions = np.where(quantiles > 0, gammaincinv(half, quantiles) / half, edges[:-1, None])
    return np.maximum(shares, 1e-12), np.exp(-np.log(precisions).mean(axis=1)) * [1, 1, 1, reach]
