"""The effect of regressors that are known in advance, such as the weather.

It keeps Newton steps of its own, since the releases' checkpoints are tied to its last bits.
"""

import numpy as np

_BLOCK, _ITERATIONS, _PRIOR_SD = 4, 12, 1.0  # weeks; Newton steps; of the log effect of one sd


def regression(counts: np.ndarray, regressors: np.ndarray, cycle: int) -> np.ndarray:
    """(N, P) the change in each site's log count for a unit of each of (T, K, P) regressors.

    It is a Poisson regression with a free mean for each site, slot and weekday in each block of
    four weeks, so neither the time of day nor a trend passes for an effect. The sites are fitted
    together, and each then departs from that as far as their spread shows to be real.
    """
    sd = regressors.std(axis=(0, 1))
    sd[sd == 0] = 1
    extra = ((-len(counts) % (_BLOCK * cycle), 0), (0, 0), (0, 0))
    y = np.pad(counts, extra, constant_values=np.nan).reshape(-1, _BLOCK, cycle, *counts.shape[1:])
    x = np.pad(regressors / sd, extra).reshape(*y.shape[:3], *regressors.shape[1:])
    seen, y = np.isfinite(y), np.nan_to_num(y)
    y = (
        y / (y.sum(axis=(0, 1, 2, 4), keepdims=True) + 1e-12) * len(counts)
    )  # every site counts alike
    prior = 0.01 * np.eye(len(sd)) / _PRIOR_SD**2

    def derivatives(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each day's score at each site, and each site's information."""
        odds = seen * np.exp(np.einsum("bwdkp,sp->bwdsk", x, slopes))
        share = odds / (odds.sum(axis=1, keepdims=True) + 1e-300)
        centred = x[:, :, :, None] - np.einsum("bwdsk,bwdkp->bdskp", share, x)[:, None]
        fitted = share * y.sum(axis=1, keepdims=True)
        scores = np.einsum("bwdsk,bwdskp->bwdsp", y - fitted, centred)
        information = np.einsum("bwdsk,bwdskp,bwdskq->spq", fitted, centred, centred)
        return scores.reshape(-1, *slopes.shape), information + prior

    slopes = np.zeros((counts.shape[1], len(sd)))
    for _ in range(_ITERATIONS):
        scores, information = derivatives(slopes)
        score = scores.sum(axis=(0, 1)) - len(slopes) * prior @ slopes[0]
        step = np.linalg.solve(information.sum(axis=0), score)
        slopes += np.clip(step, -0.3, 0.3)
        if np.abs(step).max() < 1e-4:
            break

    # Each day's pull on a site's estimate, whose squares sum to its sandwich variance.
    pulls = np.einsum("spq,tsq->tsp", np.linalg.inv(information), scores)
    departure, variance = pulls.sum(axis=0), np.sum(pulls**2, axis=0) + 1e-12
    real = np.maximum(np.median(departure**2, axis=0) / 0.455 - np.median(variance, axis=0), 0)
    return (slopes + departure * real / (real + variance)) / sd
