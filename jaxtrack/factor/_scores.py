"""How well a forecast met the counts that followed, and the baselines that it should beat."""

import numpy as np

from ..data import Counts
from ._averages import mean_of, median_of

_WEEKS, _FADING = 8, 0.75


def score(bands: np.ndarray, actual: np.ndarray, off: np.ndarray) -> dict[str, float]:
    """SRMSE averaged over sites, by kind of day, and the coverage of any interval.

    Args:
        bands: (3, H, N, K) the mean, lower and upper; or (1, H, N, K) the mean alone.
        actual: The counts of the first H days or fewer, NaN where missing.
        off: Which of those are days off.
    """
    bands = bands[:, : len(actual)]
    mean = bands[0]
    scored = np.isfinite(actual + mean)

    def srmse(days: np.ndarray) -> float:
        error = np.sum((actual - mean)[days] ** 2, axis=(0, 2), where=scored[days])
        size = np.sum(actual[days] ** 2, axis=(0, 2), where=scored[days])
        if not size.any():
            return np.nan
        return float(np.mean(np.sqrt(error[size > 0] / size[size > 0])))

    coverage = np.nan
    if len(bands) > 1 and scored.any():
        inside = (bands[1] <= actual) & (actual <= bands[2])
        coverage = float(inside[scored].mean())
    return {
        "srmse": srmse(np.ones_like(off)),
        "srmse_working_days": srmse(~off),
        "srmse_days_off": srmse(off),
        "coverage": coverage,
    }


def site_scores(bands: np.ndarray, actual: np.ndarray) -> dict[str, np.ndarray]:
    """(N,) each site's SRMSE, the coverage of any interval, and its mean error over its mean count."""
    bands = bands[:, : len(actual)]
    actual = np.where(np.isfinite(bands[0]), actual, np.nan)
    error, size, excess, total = (
        mean_of(a, (0, 2)) for a in ((bands[0] - actual) ** 2, actual**2, bands[0] - actual, actual)
    )
    inside = (
        np.where(np.isnan(actual), np.nan, (bands[1] <= actual) & (actual <= bands[2]))
        if len(bands) > 1
        else np.nan * actual
    )
    return {
        "srmse": np.sqrt(error / np.where(size > 0, size, np.nan)),
        "coverage": mean_of(inside, (0, 2)),
        "bias": excess / np.where(total > 0, total, np.nan),
    }


def wild_notes(bands: np.ndarray, later: Counts) -> list[str]:
    """Of counts over ten times the end of their interval, one of which can make a site's score."""
    wild = np.argwhere(later.values > 10 * (bands[2, : len(later.values)] + 2))
    named = [
        f"{later.values[t, s, k]:,.12g} at {later.sites[s]} on {later.dates()[t]}"
        for t, s, k in wild[:3]
    ]
    return [f"every method was scored against wild counts, such as {', '.join(named)}"] * bool(
        named
    )


def yearly_mean(history: Counts, ahead: int, years: int = 5) -> np.ndarray:
    """(H, N, K) the mean of the same week or month in the last `years`."""
    rows, year = len(history.values), 12 if history.monthly else 365.25 / history.period
    back = np.rint(year * np.arange(1, 5 + ahead / year)).astype(int)
    wanted = rows + np.arange(ahead) - back[:, None]
    known = (wanted >= 0) & (wanted < rows)
    known &= np.cumsum(known, axis=0) <= years
    return mean_of(np.where(known[..., None, None], history.values[wanted * known], np.nan), 0)


def baselines(history: Counts, ahead: int) -> dict[str, np.ndarray]:
    """By name, (H, N, K) averages of the same weekday over the last eight weeks."""
    cycle = 7 if history.period == 1 else 1
    number = min(_WEEKS, len(history.values) // cycle)
    weeks = history.values[-cycle * number :].reshape(number, cycle, *history.values.shape[1:])
    weights = _FADING ** np.arange(number)[::-1, None, None, None] * np.where(
        np.isnan(weeks), np.nan, 1
    )
    averages = {
        "last week": weeks[-1],
        "mean of 8 weeks": mean_of(weeks, 0),
        "median of 8 weeks": median_of(weeks),
        "weighted mean": mean_of(weights * weeks, 0) / mean_of(weights, 0),
    }
    found = {
        name.replace("week", "month" if history.monthly else "week"): week[np.arange(ahead) % cycle]
        for name, week in averages.items()
    }
    if history.period > 1 and len(history.values) * history.period >= 360:
        found[f"same {history.unit} of 5 years"] = yearly_mean(history, ahead)
        found[f"same {history.unit} last year"] = yearly_mean(history, ahead, 1)
    return found
