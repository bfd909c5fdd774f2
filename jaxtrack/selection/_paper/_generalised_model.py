"""The generalised model's data and parameters. `_latent` states the model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._families import FAMILIES
from ._covariate import Covariate
from ._latent import Latent, Response
from ._model import Data


class GeneralisedData(NamedTuple):
    """What `generalise` makes of the observations."""

    regression: Data
    responses: Response  # with a leading axis of k
    place: Array | None  # (n,)
    visits: Array  # (places,) the rows at each; empty if places have no levels
    inverses: Array  # (G, m + 1, m + 1) of roots · rootsᵀ


def generalise(
    data: Data,
    families: Sequence[str],
    *,
    sizes: ArrayLike = 1.0,
    place: np.ndarray | None = None,
    centre: ArrayLike = 0.0,
    spread: ArrayLike = 1.0,
) -> GeneralisedData:
    """Give each response of `prepare`'s data a family.

    Args:
        sizes: (n, k) the exposure of each count, and the trials of each binomial.
        place: (n,) numbers from 0 for the rows' places, if each is to have a level.
        centre: (k,) the log rate or log odds at a latent value of zero.
        spread: (k,) its change for a latent change of one.
    """
    kinds, y = [FAMILIES[name] for name in families], np.asarray(data.y).T
    discrete = np.array([kind.discrete for kind in kinds])[:, None]
    counted = discrete & ~np.isnan(y)
    on_host: dict[str, Any] = {
        "y": np.where(counted, y, 0.0),
        "size": np.where(counted, np.broadcast_to(np.asarray(sizes, float), data.y.shape).T, 0.0),
        "pinned": ~discrete & ~np.isnan(y),
        "logit": np.array([kind.link == "logit" for kind in kinds]),
        "noisy": np.array([kind.noisy for kind in kinds]),
        "censored": np.array([name == "zero-inflated" for name in families]),
        "heavy": np.array([name == "student" for name in families]),
        "centre": np.full(len(kinds), centre, float),
        "spread": np.full(len(kinds), spread, float),
    }
    visits = np.zeros(0, int) if place is None else np.bincount(place)
    whiten = np.linalg.inv(data.roots)
    others: Any = place, visits, whiten.swapaxes(1, 2) @ whiten
    return GeneralisedData(data, Response(**on_host), *others)


class GeneralisedParams(NamedTuple):
    covariates: Covariate  # with a leading axis of p + 1
    residual_covariance: Array  # (k, k) Σ, of the noise; that of the identity for a binary response
    zero_inflation: Array  # (k,)
    level_variance: Array  # (k,)
    latent: Latent  # with a leading axis of k
    tails: Array  # (k, n) the factors that make Student's noise normal, and otherwise one
    information: Array  # (k, n) each row's, or its squared factor, averaged over the warm-up
    grams: Array  # (k, p + 1, m + 1, m + 1) that follow from it
    sweeps: Array
