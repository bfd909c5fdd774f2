"""Coefficients with their uncertainty: of one animal, or of a population and its members."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...inference import pooling_round, satterthwaite
from .._result import with_intervals

LEAST_P = 1e-4  # no model of an animal is good enough to tell smaller ones apart

_PLENTY = 1000.0  # degrees of freedom


class Members(NamedTuple):
    """For k individuals and P coefficients.

    Attributes:
        owners: (k,) the indices of their tracks.
        sd: (P,) between them.
        deviations, se: (k, P) of each from the mean, and the errors of its own coefficients.
        alone: (2, k, P) each one's coefficients and errors from its own steps, or NaN if they say little.
        random: (P,) which coefficients may differ.
    """

    owners: np.ndarray
    sd: np.ndarray
    deviations: np.ndarray
    se: np.ndarray
    alone: np.ndarray
    random: np.ndarray

    def differ(self, column: int) -> bool:
        """By Cochran's test of their own estimates, at 5%."""
        estimates, se = self.alone[:, ~np.isnan(self.alone[0, :, column]), column]
        if len(se) < 2 or not self.sd[column]:
            return False
        scatter = np.sum(((estimates - np.average(estimates, weights=se**-2)) / se) ** 2)
        return bool(special.chdtrc(len(se) - 1, scatter) < 0.05)


class Estimates(NamedTuple):
    """P coefficients.

    Attributes:
        covariance, freedom: (P, P) allowing for dependence, and (P,) its degrees of freedom.
        se_model: (P,) if the model is true and the steps are independent.
        learnt: (P,) the share of each that comes from the steps, and not from its prior.
    """

    names: Sequence[str]
    estimate: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray
    se_model: np.ndarray
    learnt: np.ndarray
    members: Members | None = None

    def only(self, part: slice) -> "Estimates":
        own = self.estimate[part], self.covariance[part, part], self.freedom[part]
        return Estimates(self.names[part], *own, self.se_model[part], self.learnt[part])

    def allowing_for(self, fuller: "Estimates", columns: Sequence[int]) -> "Estimates":
        """The same estimates. Those `columns` get their mean squared error if a fuller model is true."""
        theirs, scale = {name: i for i, name in enumerate(fuller.names)}, np.ones(len(self.names))
        for i in columns:
            if (j := theirs.get(self.names[i])) is not None:
                error = fuller.covariance[j, j] + (fuller.estimate[j] - self.estimate[i]) ** 2
                scale[i] = np.sqrt(np.fmax(error / self.covariance[i, i], 1))
        return self._replace(covariance=self.covariance * np.outer(scale, scale))

    def of_population(
        self,
        owners: np.ndarray,
        quadratics: tuple[np.ndarray, np.ndarray],
        sd: np.ndarray,
        precision: np.ndarray,
        random: np.ndarray,
    ) -> "Estimates":
        """These are for individuals that are all alike. The result allows for an `sd` between them.

        The mean's variance is scaled by how far they really scatter, on one degree of freedom fewer
        than there are individuals (Hartung and Knapp 2001). A few that agree by chance cannot make
        its interval narrower than if they were alike.

        Args:
            quadratics: Each one's (k, P) b and (k, P, P) H, for a log-likelihood b·β - β·Hβ/2.
            precision: (P,) of the mean's prior.
        """
        at = pooling_round(*quadratics, sd**2, np.diag(precision), 0 * precision)
        own, model = np.diagonal(quadratics[1], axis1=1, axis2=2), np.diag(at.covariance)
        telling = np.sum(own > 1e-3 * np.median(own, axis=0) + 1e-9 * own.max(axis=0), axis=0)
        scatter = np.divide(at.found, at.expected, out=np.ones_like(sd), where=at.expected > 0)
        between = model * np.where(random, np.minimum(scatter, 1), 1)
        shared = satterthwaite(np.diag(at.sampling) / model, len(owners), self.freedom)
        freedom = np.where(random, np.maximum(telling - 1, 1), shared)
        within = np.diag(self.covariance)
        wider = between * _reach(freedom) ** 2 > within * _reach(self.freedom) ** 2
        variance, freedom = np.where(wider, between, within), np.where(wider, freedom, self.freedom)
        # An error below the model's would mislead, so the same interval is stated by that error,
        # with more degrees of freedom.
        reach = np.maximum(_reach(freedom) * np.sqrt(variance / model), _reach(_PLENTY))
        freedom = np.where(variance < model, special.stdtridf(0.975, reach), freedom)
        scale = np.sqrt(np.maximum(variance / model, 1))
        inflation = np.sqrt(within) / self.se_model
        apart = np.linalg.inv(quadratics[1] + np.diag(precision + 1e-9 / model))
        alone = np.einsum("kpq,kq->kp", apart, quadratics[0] - quadratics[1] @ at.mean)
        met = np.einsum("kpq,kqp->kp", apart, quadratics[1]) > 0.5
        se_alone = np.sqrt(np.diagonal(apart, axis1=1, axis2=2)) * inflation
        unshrunk = np.where(met, [at.mean + alone, se_alone], np.nan)
        # Updates of a variance only ever approach zero.
        sd = np.where(sd > 0.03 * np.sqrt(model * len(owners)), sd, 0)
        return self._replace(
            estimate=at.mean,
            covariance=at.covariance * np.outer(scale, scale),
            freedom=freedom,
            se_model=np.sqrt(model),
            members=Members(
                owners, sd, at.deviations * (sd > 0), at.se * inflation, unshrunk, random
            ),
        )

    def table(self) -> pd.DataFrame:
        """With intervals that allow for dependence, as `se` does."""
        table = with_intervals(self.names, self.estimate, np.diag(self.covariance), self.freedom)
        return table.assign(se_model=self.se_model, se_robust=table.se, df=self.freedom)

    def combined(self, name: str, rows: np.ndarray) -> pd.DataFrame:
        """The intervals of (M, P) sums of the coefficients."""
        freedom = self.freedom[rows.any(axis=0)].min(initial=np.inf)
        variance = np.sum(rows @ self.covariance * rows, axis=1)
        return with_intervals([name] * len(rows), rows @ self.estimate, variance, freedom)

    def p_value(self, columns: Sequence[int]) -> float:
        """Wald's test that all of these are zero. A shrunk one counts for what was learnt of it."""
        own = list(columns)
        se = np.sqrt(np.diag(self.covariance)[own])
        correlation = self.covariance[np.ix_(own, own)] / np.outer(se, se)
        z, learnt = self.estimate[own] / se, self.learnt[own].clip(0, 1)
        rank = max(np.sum(learnt * (2 - learnt)), 1)
        statistic = z @ np.linalg.pinv(correlation, 1e-12, hermitian=True) @ z / rank
        return float(special.fdtrc(rank, self.freedom[own].min(), statistic))

    def individuals(self, ids: Sequence[str]) -> pd.DataFrame | None:
        if (members := self.members) is None or not members.random.any():
            return None
        own = members.random
        deviations, terms = members.deviations[:, own], np.array(self.names)[own].tolist()
        table = with_intervals(
            terms * len(members.owners),
            (self.estimate[own] + deviations).ravel(),
            members.se[:, own].ravel() ** 2,
            np.inf,
        )
        table.insert(0, "id", np.array(ids)[members.owners].repeat(len(terms)))
        spread = np.tile(members.sd[own], len(members.owners))
        alone, se_alone = members.alone[..., own].reshape(2, -1)
        return table.assign(
            deviation=deviations.ravel(), sd_between=spread, alone=alone, se_alone=se_alone
        )


def _reach(freedom: np.ndarray | float) -> np.ndarray:
    return np.asarray(special.stdtrit(freedom, 0.975))
