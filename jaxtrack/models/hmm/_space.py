"""The coordinates in which a model is fitted, and its prior.

Covariates are centred and scaled, and each stream's intercepts are counted from a fit with one
state. The prior is there to keep an estimate finite where the data put a probability at zero.
It is so wide that any other estimate is the maximum of the likelihood, to a hundredth of its error.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag

from ._model import Blocks, Model, Parameters, Terms

INTERCEPT_SD = 50.0
SLOPE_SD = 5.0
"""Of the change in a linear predictor for a standard deviation of its covariates."""


def flat(parameters: Parameters) -> Array:
    """The order of a fit's covariance: parts by name, and then rows, and then columns."""
    return ravel_pytree(parameters)[0]


def _terms_of(model: Model, part: str) -> Terms:
    return next((each for each in model.terms if each.part == part), Terms(part))


class Layout:
    """Where each coefficient is in the flat vector. All of it is known when tracing.

    Attributes:
        random: (P,) whether each differs between individuals.
        smooths: (G, P) which coefficients share each smooth term's variance.
    """

    def __init__(self, model: Model, columns: dict[str, int]) -> None:
        self.places: dict[str, np.ndarray] = {}
        self.size = 0
        for part in sorted(model.parts):
            count = model.rows(part) * (1 + columns.get(part, 0))
            self.places[part] = self.size + np.arange(count).reshape(model.rows(part), -1)
            self.size += count
        every, groups = np.arange(self.size), []
        self.random = np.zeros(self.size, bool)
        for part, random, smooths in model.terms:
            self.random[self.places[part][:, list(random)]] = True
            groups += [np.isin(every, row[list(s)]) for row in self.places[part] for s in smooths]
        self.smooths = np.array(groups, bool).reshape(-1, self.size)

    @classmethod
    def of(cls, model: Model, blocks: Blocks) -> "Layout":
        return cls(model, {part: len(columns) for part, columns in blocks.covariates.items()})

    def parts(self, vectors: Any) -> Parameters:
        """From (..., P)."""
        return {
            part: vectors[..., at.min() : at.max() + 1].reshape(*vectors.shape[:-1], *at.shape)
            for part, at in self.places.items()
        }


class Space(NamedTuple):
    """At a point θ, the coefficients of `blocks`' standard covariates are centre + unit · θ.

    Attributes:
        to_given: (P, P) those of the covariates as given are centre + to_given @ θ.
        gram: (P, P) the mean products of each linear predictor's columns.
        precision: (P, P) of the prior, without the smooth terms.
    """

    blocks: Blocks
    centre: Array
    unit: Array
    to_given: Array
    gram: Array
    precision: Array


def space_of(model: Model, blocks: Blocks) -> Space:
    dtype = blocks.covariates[model.parts[0]].dtype
    centres, units = dict.fromkeys(model.parts, 0.0), dict.fromkeys(model.parts, 1.0)
    for name, kind in model.streams:
        statistics = tuple(each.ravel() for each in blocks.statistics[name])
        weights = blocks.seen[name].reshape(1, -1).astype(dtype)
        found = kind.parameters, kind.estimate(statistics, weights), kind.units(statistics, weights)
        for parameter, centre, unit in zip(*found, strict=True):
            centres[f"{name}.{parameter}"], units[f"{name}.{parameter}"] = centre[0], unit  # type: ignore[assignment]

    weights = (blocks.observed / jnp.sum(blocks.observed)).astype(dtype)[None]
    standard, pieces = {}, []
    for part in sorted(model.parts):
        columns = blocks.covariates[part]
        wiggly = [c - 1 for group in _terms_of(model, part).smooths for c in group]
        linear = ~np.isin(np.arange(len(columns)), wiggly)
        mean = jnp.sum(weights * columns, axis=(1, 2))
        columns = columns - mean[:, None, None]
        sd = jnp.sqrt(jnp.sum(weights * columns**2, axis=(1, 2)))
        sd = jnp.where(linear & (sd > 0), sd, 1)
        standard[part] = columns = columns / sd[:, None, None]
        gram = jnp.einsum("clb,dlb->cd", weights * columns, columns)
        prior = (gram + 1e-6 * jnp.eye(len(gram), dtype=dtype)) * np.outer(linear, linear)
        first = jnp.zeros(1 + len(columns), dtype).at[0].set(1)
        to_given = jnp.diag(jnp.append(first[0], 1 / sd)).at[0, 1:].set(-mean / sd)
        piece = (
            centres[part] * first,
            units[part] * jnp.ones_like(first),
            units[part] * to_given,
            block_diag(first[0], gram),
            block_diag(first[0] / INTERCEPT_SD**2, prior / SLOPE_SD**2),
        )
        rows = model.rows(part)
        repeated = [jnp.kron(jnp.eye(rows, dtype=dtype), matrix) for matrix in piece[2:]]
        pieces.append([jnp.tile(vector, rows) for vector in piece[:2]] + repeated)
    offsets, scales, *matrices = zip(*pieces, strict=True)
    return Space(
        blocks._replace(covariates=standard),
        jnp.concatenate(offsets),
        jnp.concatenate(scales),
        *(block_diag(*each) for each in matrices),
    )


def is_collapsed(model: Model, point: Parameters) -> Array:
    """Whether some state's spread has shrunk to about a hundredth of the data's."""
    narrowness = [
        kind.narrowness(*(point[f"{name}.{p}"][:, 0] for p in kind.parameters))
        for name, kind in model.streams
    ]
    return ~(jnp.max(jnp.stack(narrowness)) < 4.6)
