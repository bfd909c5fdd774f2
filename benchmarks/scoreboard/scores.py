"""How well bands met the counts. Every method is scored on the same cells."""

import numpy as np


def scores(bands: np.ndarray, actual: np.ndarray, scale: np.ndarray) -> dict[str, float]:
    """Of (3, rows, N, K) bands, where `actual` is known.

    SRMSE is each site's RMSE over the root mean square of its counts, averaged over sites. The
    interval score is the width plus 20 times any miss, over each site's `scale`. It is proper.
    """
    mean, lower, upper = bands
    known = np.isfinite(actual)
    error, size = (np.sum(a**2, axis=(0, 2), where=known) for a in (mean - actual, actual))
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return {
        "srmse": np.mean(np.sqrt(error[size > 0] / size[size > 0])),
        "interval": np.mean((upper - lower + 20 * miss) / scale[:, None], where=known),
        "coverage": np.mean(miss == 0, where=known),
    }
