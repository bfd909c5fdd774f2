"""A shared mean effect, and each individual's own, as normal random effects."""

from typing import NamedTuple

import numpy as np

from .. import inference


class Deviations(NamedTuple):
    """For k individuals and q effects.

    Attributes:
        owners: (k,) the indices of their tracks.
        mean: (q,) of the population.
        sd: (q,) between individuals.
        estimates: (k, q) each one's effects, shrunk towards the mean, with standard errors `se`.
        sampling: (q, q) what having only these k individuals adds to the covariance of the mean.
    """

    owners: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    estimates: np.ndarray
    se: np.ndarray
    sampling: np.ndarray


def pool(
    owners: np.ndarray, linear: np.ndarray, information: np.ndarray, vague: np.ndarray
) -> Deviations:
    """By restricted maximum likelihood, from each individual's log-likelihood b·β - β·Hβ/2.

    `vague` (q,) is the prior sd of the mean. An individual that never met a habitat has no
    information on it, and does no harm.
    """
    found = inference.pool(linear, information, vague)
    return Deviations(owners, found.mean, found.sd, found.estimates, found.se, found.sampling)
