"""The model at given variances and loadings, where it is normal and needs no sampler.

This is what takes in new counts, denoises the history, and says what each row was expected to be.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._blocks import covariances, inverse_roots, inverses
from ._model import Data
from ._processes import LEVEL, MEMBERS, MULTIPLES, UNSEEN, with_last

_PASSES = 3


class Point(NamedTuple):
    """Posterior means. The S series are the N sites and then the M factors."""

    variances: np.ndarray  # (S, C) θ
    multiples: np.ndarray  # (S, W) v
    odds: np.ndarray  # (S, classes) the prior of a new row's v
    loadings: np.ndarray  # (N, M)


class Expected(NamedTuple):
    """Each row's log rate less the calendar, given the rows before it and that it is not odd."""

    mean: np.ndarray  # (W, N)
    variance: np.ndarray  # (W, N)
    own_variance: np.ndarray  # (W, N) the part that no factor gives
    common: np.ndarray  # (W,) the factors' variance of the sites' mean, weighted by their rates


class Conditional:
    def __init__(self, data: Any, point: Point) -> None:
        self.data = data
        self.point, (sites, length) = point, data.y.shape
        spread = np.repeat([data.sites.spread, data.factors.spread], point.loadings.shape, axis=0)
        self.ordinary = point.variances[:, :1] * spread
        known = np.pad(data.noise, ((0, point.loadings.shape[1]), (0, 0)))
        self.covariance = covariances(
            self.data.kernels, point.variances, self.ordinary * point.multiples + known
        )
        self.precision = inverses(self.covariance)
        of_sites, b = self.precision[:sites], point.loadings
        joint = np.tensordot(b[:, :, None] * b[:, None], of_sites, (0, 0))
        joint[np.diag_indices(len(joint))] += self.precision[sites:]
        self._root = inverse_roots(joint.swapaxes(1, 2).reshape(1, len(joint) * length, -1))[0]
        shift = b.T @ (of_sites @ self.data.y[..., None])[..., 0]
        self.curves = (self._root.T @ (self._root @ shift.ravel())).reshape(shift.shape)

    def _weighted(self, curves: np.ndarray) -> np.ndarray:
        """(S, W, draws) each series times its precision, given (M, W, draws) factors."""
        own = self.data.y[..., None] - np.tensordot(self.point.loadings, curves, 1)
        return self.precision @ np.concatenate([own, curves])

    def _drawn_curves(self, rng: np.random.Generator, pairs: int) -> np.ndarray:
        errors = (self._root.T @ rng.normal(size=(len(self._root), pairs))).reshape(
            *self.curves.shape, pairs
        )
        return self.curves[..., None] + np.concatenate([errors, -errors], axis=2)

    def reweighted(self, rows: np.ndarray) -> Point:
        """With each series' last (S,) `rows` judged anew for how odd they are, each by all the other rows."""
        sites, length = self.data.y.shape
        diagonal = np.diagonal(self.precision, 0, 1, 2).copy()
        for m, precision in enumerate(self.precision[sites:]):
            diagonal[sites + m] -= np.sum(
                (self._root[:, m * length : (m + 1) * length] @ precision) ** 2, axis=0
            )
        diagonal = np.maximum(diagonal, 1 / (10 * UNSEEN))
        residual = self._weighted(self.curves[..., None])[..., 0] / diagonal
        rest = np.maximum(1 / diagonal - self.ordinary * self.point.multiples, 0)
        total = rest[..., None] + self.ordinary[..., None] * MULTIPLES
        log_chances = (
            np.log(self.point.odds[:, None] + 1e-12)
            - (np.log(total) + residual[..., None] ** 2 / total) / 2
        )
        chances = np.exp(log_chances - log_chances.max(axis=2, keepdims=True))
        found = (chances.sum(axis=2) / np.sum(chances / total, axis=2) - rest) / self.ordinary
        multiples = np.where(
            np.arange(length) < length - rows[:, None], self.point.multiples, np.maximum(found, 1)
        )
        return self.point._replace(multiples=multiples)

    def states(self, rng: np.random.Generator, pairs: int) -> np.ndarray:
        """(2 pairs, S, D) joint draws of the processes' last values."""
        theta = self.point.variances[:, MEMBERS]
        cross = theta[:, :, None] * with_last(self.data.pattern, self.data.memory).T
        left = theta[:, None] * np.eye(len(MEMBERS)) - cross @ self.precision @ cross.swapaxes(1, 2)
        sizes, axes = np.linalg.eigh(left)
        errors = (
            axes * np.sqrt(np.maximum(sizes, 0))[:, None] @ rng.normal(size=(*theta.shape, pairs))
        )
        states = cross @ self._weighted(self._drawn_curves(rng, pairs)) + np.concatenate(
            [errors, -errors], axis=2
        )
        return states.transpose(2, 0, 1)

    def without_last(self) -> np.ndarray:
        """(N,) the last row's log rate less the calendar, given every site's rows before it."""
        noise = np.c_[self.data.noise[:, :-1], np.full(len(self.data.y), 100 * UNSEEN)]
        multiples = np.c_[self.point.multiples[:, :-1], np.ones(len(self.point.multiples))]
        other = Conditional(
            self.data._replace(noise=noise), self.point._replace(multiples=multiples)
        )
        return (
            self.data.y[:, -1]
            - noise[:, -1] * other._weighted(other.curves[..., None])[: len(noise), -1, 0]
        )

    def denoised(self) -> tuple[np.ndarray, np.ndarray]:
        """(W, N) the mean and variance of each row's log rate less the calendar."""
        y, noise, sites = self.data.y, self.data.noise, len(self.data.y)
        mean = y - noise * self._weighted(self.curves[..., None])[:sites, :, 0]
        errors = self._root.T.reshape(*self.curves.shape, -1)
        through_factors = [
            np.sum((precision @ np.tensordot(loadings, errors, 1)) ** 2, axis=1)
            for precision, loadings in zip(self.precision[:sites], self.point.loadings, strict=True)
        ]
        told = np.diagonal(self.precision[:sites], 0, 1, 2) - through_factors
        return mean.T, np.maximum(noise - noise**2 * told, 0).T

    @cached_property
    def _innovations(self) -> tuple[np.ndarray, np.ndarray]:
        """For each site alone, the (N, W, W) map from its rows to their surprises; and (N, W) variances."""
        sites = len(self.data.y)
        roots = inverse_roots(
            self.covariance[:sites]
            + np.tensordot(self.point.loadings**2, self.covariance[sites:], 1)
        )
        diagonal = np.diagonal(roots, 0, 1, 2)
        return roots / diagonal[..., None], diagonal**-2

    @property
    def foretold(self) -> np.ndarray:
        """(W, N) see `Expected.mean`."""
        return (self.data.y - (self._innovations[0] @ self.data.y[..., None])[..., 0]).T

    def expected(self, weights: np.ndarray) -> Expected:
        """`weights` are each site's (W, N) share in the mean whose `common` variance is wanted."""
        (maps, variance), b, sites = self._innovations, self.point.loadings, len(self.data.y)
        # The mildest multiples cannot be told from 1, and so take a part of the ordinary noise.
        mild = self.point.odds[:, :3] @ MULTIPLES[:3] / self.point.odds[:, :3].sum(axis=1)
        excess = self.ordinary * (self.point.multiples - mild[:, None])
        variance = variance - self.data.noise - excess[:sites] - b**2 @ excess[sites:]
        own, common = variance.copy(), np.zeros(len(weights))
        for m, covariance in enumerate(self.covariance[sites:]):
            own -= b[:, m, None] ** 2 * (
                np.sum(maps @ covariance * maps, axis=2) - excess[sites + m]
            )
            mean_map = np.einsum("ts,stu->tu", weights * b[:, m], maps)
            common += (
                np.sum(mean_map @ covariance * mean_map, axis=1)
                - np.diag(mean_map) ** 2 * excess[sites + m]
            )
        return Expected(
            self.foretold, np.maximum(variance.T, 0), np.maximum(own.T, 0), np.maximum(common, 0)
        )


def moved_on(data: Data, point: Point, rows: int, broken: np.ndarray) -> Conditional:
    """For a window that has moved on by some `rows`. The three before them are judged again too, and
    so are all those of the (N,) sites whose level has `broken` away."""
    multiples = np.pad(point.multiples, ((0, 0), (0, rows)), constant_values=1)
    length, anew = data.y.shape[1], np.pad(broken, (0, point.loadings.shape[1]))
    multiples = np.where(anew[:, None], 1, multiples[:, -length:])
    variances = point.variances.copy()
    variances[: len(broken), LEVEL] = np.exp(data.sites.mean[:, LEVEL])  # which is the window's
    conditional = Conditional(data, point._replace(variances=variances, multiples=multiples))
    for _ in range(_PASSES):
        conditional = Conditional(data, conditional.reweighted(np.where(anew, length, rows + 3)))
    return conditional
