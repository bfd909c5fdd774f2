"""Draws from the prior, made without the samplers' code, for Geweke's test."""

import numpy as np

from jaxtrack import selection
from jaxtrack.selection._basis import RANGES, SMOOTHNESS
from jaxtrack.selection._paper._covariate import Covariate

PRIORS = selection.Priors((2, 1), (2, 1), (3, 2), 3)


def covariance(rng, k, *batch, extra=3, scale=3):
    """InvWishart(k + extra, scale I)."""
    normals = rng.normal(size=(*batch, k, k + extra))
    return scale * np.linalg.inv(normals @ normals.swapaxes(-1, -2))


def covariates(rng, data):
    """Their parameters, and the (n, k) mean that those give."""
    (terms, size, _), k = data.gram.shape, data.y.shape[1]
    chances, slab = rng.beta(2, 1, (terms, 2)), np.r_[100, 2 / rng.gamma(3, size=terms - 1)]
    included, varying = rng.random((2, terms, k)) < chances.T[..., None]
    state = (included * (1 + varying)).astype(np.int32)
    state[0], omega = 2, covariance(rng, k, terms)
    if data.priors.surfaces is not None:
        extra, scale = data.priors.surfaces
        omega[1:] = covariance(rng, k, terms - 1, extra=int(extra), scale=scale)
    shape = rng.integers([len(RANGES), len(SMOOTHNESS)], size=(terms, 2), dtype=np.int32)
    whitened = rng.normal(size=(terms, size, k)) @ np.linalg.cholesky(omega).swapaxes(1, 2)
    whitened *= (state == 2)[:, None]
    whitened[:, 0] = slab[:, None] ** 0.5 * rng.normal(size=(terms, k)) * (state > 0)
    surfaces = data.basis @ data.roots[shape @ [len(SMOOTHNESS), 1]] @ whitened
    drawn = Covariate(state, whitened, omega, shape, slab, chances, np.zeros((terms, k, 3)))
    return drawn, np.einsum("ji,jil->il", data.x, surfaces)


def statistics(own):
    named = {name: getattr(own, name)[:, 1] for name in ("state", "slab", "chances")}
    named |= {name: getattr(own, name) for name in ("whitened", "omega", "shape")}
    size = np.sum(own.whitened[:, :, 1:] ** 2, axis=2) / np.einsum("rjii->rji", own.omega)
    return named | {"size": size}
