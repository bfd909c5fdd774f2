"""One estimate from several: those of individuals, or those of imputed data sets.

Individuals' effects are normal about the population's mean, with variances fitted by restricted
maximum likelihood. `pooling_round` takes NumPy's arrays or JAX's, so a traced fit can use it too.
"""

from typing import Any, NamedTuple

import numpy as np

_MOST_ROUNDS = 2000


class Pooled(NamedTuple):
    """For k members and q effects.

    Attributes:
        mean, covariance: (q,) and (q, q), of the population.
        freedom: (q,) degrees of freedom for Student's t intervals of the mean.
        sd: (q,) between the members.
        estimates, se: (k, q) each member's effects, shrunk towards the mean, and their errors.
        sampling: (q, q) the part of `covariance` that comes of having only these k members.
    """

    mean: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray
    sd: np.ndarray
    estimates: np.ndarray
    se: np.ndarray
    sampling: np.ndarray
    converged: bool


class Round(NamedTuple):
    """The posterior for given variances between individuals.

    Attributes:
        mean, covariance, sampling, se: As in `Pooled`.
        deviations: (k, q) of each individual from the mean.
        found, expected: (q,) the restricted likelihood's slope in each variance is half their
            difference. Their ratio is the factor by which Fellner and Schall update it.
        definite: Whether the posterior's curvature is positive. If not, its size is used.
    """

    mean: Any
    covariance: Any
    sampling: Any
    deviations: Any
    se: Any
    found: Any
    expected: Any
    definite: Any


def pooling_round(
    linear: Any, information: Any, variances: Any, precision: Any, pull: Any
) -> Round:
    """Each individual's log-likelihood is b·β - β·Hβ/2, and the mean's log prior is alike.

    Args:
        linear, information: (k, q) and (k, q, q), each one's b and H.
        variances: (q,) between individuals, with zero for an effect that all share.
        precision, pull: (q, q) and (q,), the H and b of the mean's prior.
    """
    xp = information.__array_namespace__()
    identity = xp.eye(len(variances), dtype=information.dtype)[None]
    damping = xp.linalg.inv(identity + information * variances[None, None])
    weights, pulls = damping @ information, (damping @ linear[..., None])[..., 0]
    curvature = weights.sum(axis=0) + precision
    unit = xp.abs(xp.diagonal(curvature)) ** -0.5
    values, vectors = xp.linalg.eigh(curvature * xp.outer(unit, unit))
    root = unit[:, None] * vectors * xp.abs(values)[None] ** -0.5
    covariance = root @ root.T
    mean = covariance @ (pulls.sum(axis=0) + pull)
    residuals = pulls - (weights @ mean[None, :, None])[..., 0]
    borrowed = ((damping.mT @ root[None]) ** 2).sum(axis=2)
    own = variances[None] * xp.diagonal(damping, axis1=1, axis2=2) + borrowed
    return Round(
        mean,
        covariance,
        covariance @ ((weights * variances[None, None]) @ weights).sum(axis=0) @ covariance,
        variances[None] * residuals,
        xp.sqrt(own),
        (residuals**2).sum(axis=0),
        xp.diagonal(weights.sum(axis=0)) - ((weights @ root[None]) ** 2).sum(axis=(0, 2)),
        values[0] > 0,
    )


def satterthwaite(share: Any, members: int, within: Any = np.inf) -> np.ndarray:
    """Degrees of freedom of a variance, a `share` of which was estimated between so many members."""
    with np.errstate(divide="ignore"):
        return np.asarray(
            1 / np.asarray(share**2 / max(members - 1, 1) + (1 - share) ** 2 / within)
        )


def pool(linear: np.ndarray, information: np.ndarray, vague: np.ndarray | float = np.inf) -> Pooled:
    """The population behind individuals whose log-likelihoods are b·β - β·Hβ/2.

    An estimate e with covariance V has H = V⁻¹ and b = He. An individual with no information on
    an effect, as of a habitat that it never met, does no harm. `vague` is the mean's prior sd.
    """
    precision = np.ones(linear.shape[1]) / vague**2
    variances = own = 1 / (np.diagonal(information.mean(axis=0)) + precision)
    for _ in range(_MOST_ROUNDS):
        at = pooling_round(linear, information, variances, np.diag(precision), 0 * precision)
        updated = variances * at.found * own / np.maximum(at.expected * own, 1e-12)
        if converged := np.allclose(updated / own, variances / own, rtol=1e-5, atol=1e-6):
            break
        variances = updated
    freedom = satterthwaite(np.diag(at.sampling) / np.diag(at.covariance), len(linear))
    estimates = at.mean + at.deviations
    sd = np.sqrt(variances)
    return Pooled(at.mean, at.covariance, freedom, sd, estimates, at.se, at.sampling, converged)


def pool_imputations(
    estimates: np.ndarray, covariances: np.ndarray, freedom: np.ndarray | float = np.inf
) -> Pooled:
    """Rubin's rules, for (k, q) estimates with (k, q, q) covariances and their own `freedom`.

    The members are here the same data with other guesses at what is missing, so their spread
    adds to the uncertainty and does not average away.
    """
    members, mean = len(estimates), estimates.mean(axis=0)
    between = (estimates - mean).T @ (estimates - mean) / max(members - 1, 1)
    sampling = (1 + 1 / members) * between
    covariance = covariances.mean(axis=0) + sampling
    freedom = satterthwaite(np.diag(sampling) / np.diag(covariance), members, freedom)
    se = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    sd, finite = np.sqrt(np.diag(between)), bool(np.isfinite(covariance).all())
    return Pooled(mean, covariance, freedom, sd, estimates, se, sampling, finite)
