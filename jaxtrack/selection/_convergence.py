"""How well the chains agree on each thing that is reported."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..inference import mcmc
from ._priors import NULL

WORST_R_HAT, LEAST_ESS = 1.01, 400  # as Vehtari and others advise
# A state that is hardly ever visited has too few visits to judge. Its probability is held to the
# Monte Carlo error that one of 5% may have.
_LEAST_VARIANCE = 0.05 * 0.95


class Mixing(NamedTuple):
    """The largest split R-hat and the least effective sample size, and what has each."""

    r_hat: float
    ess: float
    of_r_hat: str
    of_ess: str

    @property
    def is_enough(self) -> bool:
        return self.r_hat <= WORST_R_HAT and self.ess >= LEAST_ESS

    def __str__(self) -> str:
        return (
            f"R-hat reaches {self.r_hat:.3f} ({self.of_r_hat}) "
            f"and ESS falls to {self.ess:.0f} ({self.of_ess})"
        )


def flat(values: np.ndarray) -> np.ndarray:
    """(chains, draws, everything else)."""
    return values.reshape(*values.shape[:2], int(np.prod(values.shape[2:])))


def mixing_of(values: Mapping[str, np.ndarray]) -> Mixing:
    """Of the probabilities, the selected effects, the dispersion and any fitted values kept."""
    covariance, selected = (
        values["residual_covariance"],
        (values["state"] != NULL).mean((0, 1)) > 0.5,
    )
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    pairs = (..., *np.triu_indices(sd.shape[-1], 1))
    watched = {
        "a probability": values["probability"],
        "an effect": values["effect"][:, :, 1:][:, :, selected],
        "a residual sd": np.log(sd),
        "a correlation": (covariance / sd[..., None] / sd[..., None, :])[pairs],
        "zero inflation": values["zero_inflation"],
    }
    if "level_variance" in values:
        watched["the levels' sd"] = np.log(values["level_variance"])
    if "fitted" in values:
        watched["a fitted value"] = values["fitted"]
    columns = [flat(one).astype(float) for one in watched.values()]
    names = np.repeat(list(watched), [one.shape[2] for one in columns])
    r_hat, ess = mcmc.mixing(np.concatenate(columns, axis=2))
    chance = columns[0].mean(axis=(0, 1))
    share = columns[0].var(axis=(0, 1)) / np.maximum(chance * (1 - chance), _LEAST_VARIANCE)
    with np.errstate(all="ignore"):
        r_hat[: len(share)] = np.sqrt(1 + (r_hat[: len(share)] ** 2 - 1) * share)
        ess[: len(share)] /= share
    if np.isnan(ess).all():  # nothing has moved
        return Mixing(np.inf, 0, "everything", "everything")
    worst, least = np.argmax(np.nan_to_num(r_hat)), np.nanargmin(ess)
    return Mixing(float(r_hat[worst]), float(ess[least]), str(names[worst]), str(names[least]))
