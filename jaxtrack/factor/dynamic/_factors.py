"""The factors: how many there are, their priors, and what each one means.

The first is the city, which all sites follow. Each further one is a principal component of what
the sites then have left. None depends on the sampler, so neither a seed nor a chain changes them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._directions import held_out_losses, leading_sites, supported
from ._levels import Levels, Surprises
from ._processes import LEVEL

_LOADING_SD, _NAMED = 0.2, 3


class Factors(NamedTuple):
    loadings: np.ndarray  # (N, M) the prior mean
    loading_sd: np.ndarray  # (N, M)
    prior: np.ndarray  # (M, C) the mean of the log variances
    leaders: np.ndarray  # (M,) the site after which each is named
    shares: np.ndarray  # (M,) of the sites' surprises
    losses: np.ndarray  # held out, for 1, 2, ... factors, if the number was chosen by them
    tried: np.ndarray  # the leaders of those


def choose_factors(
    levels: Levels, surprises: Surprises, wanted: int | list[int] | None, rows: int
) -> Factors:
    """From the last `rows`. `wanted` is a number, or the sites that anchor them."""
    own = np.clip(surprises.own[-rows:], -4, 4)
    days, sites = np.isfinite(own).sum(axis=0), own.shape[1]
    city = np.nan_to_num(surprises.city[-rows:])
    limit = 4 * np.sqrt(np.pi / 2) * np.mean(np.abs(city))
    common = np.clip(city, -limit, limit)[:, None] * levels.loadings / surprises.sd
    variance = np.mean(common**2, axis=0) + 1
    losses = []
    if wanted is None and sites > 1:
        used = np.isfinite(own).any(axis=1)
        losses = (
            held_out_losses(((own + common)[used] / np.sqrt(variance)).T[..., None])
            if used.sum() > 1
            else []
        )
    number = len(wanted) if isinstance(wanted, list) else wanted or max(len(losses), 1)

    own = np.nan_to_num(own)
    if isinstance(wanted, list):
        patterns = np.linalg.qr(own[:, wanted[1:]])[0]
    else:
        patterns = np.linalg.svd(own, full_matrices=False)[0][:, : number - 1]
    # A site with few days has its slope shrunk towards none.
    slopes = own.T @ patterns * np.sqrt(days.max()) / (days + 7)[:, None]
    slopes *= np.sign(slopes[np.abs(slopes).argmax(axis=0), np.arange(slopes.shape[1])])
    explained = np.c_[variance - 1, slopes**2] / variance[:, None]
    leaders = wanted if isinstance(wanted, list) else leading_sites(explained)
    number = supported(losses) if losses else len(leaders)

    relative = surprises.sd / np.median(surprises.sd)
    loadings = np.c_[levels.loadings, slopes * relative[:, None]][:, :number]
    sd = _LOADING_SD * np.c_[np.ones(sites), relative[:, None].repeat(number - 1, axis=1)]
    prior = np.stack([levels.city_prior, *[np.median(levels.site_prior, axis=0)] * (number - 1)])
    prior[:, LEVEL] = prior[:, 0] - 10  # each site has a level of its own
    return Factors(
        loadings=loadings,
        loading_sd=sd if sites > 1 else sd / 100,
        prior=prior,
        leaders=np.array(leaders[:number]),
        shares=explained.mean(axis=0)[:number],
        losses=np.array(losses),
        tried=np.array(leaders),
    )


def factor_table(factors: Factors, names: Sequence[str]) -> pd.DataFrame:
    """`factor, meaning, share`. One site has no factors."""

    def meaning(column: np.ndarray) -> str:
        order, strong = np.argsort(-column), np.abs(column) > np.abs(column).max() / 3
        up = [names[i] for i in order if strong[i] and column[i] > 0][:_NAMED]
        down = [names[i] for i in order[::-1] if strong[i] and column[i] < 0][:_NAMED]
        return f"{', '.join(up)} against {', '.join(down) or 'the rest'}"

    meanings = ["all sites rising and falling together", *map(meaning, factors.loadings.T[1:])]
    table = {
        "factor": [names[i] for i in factors.leaders],
        "meaning": meanings,
        "share": factors.shares,
    }
    return pd.DataFrame(table)[: len(meanings) * (len(names) > 1)]
