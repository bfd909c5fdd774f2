"""Sites as the city's series plus a departure of their own, each fitted by `_blocks.py`."""

from typing import NamedTuple

import numpy as np

from ._blocks import Blocks, Solution, Variances, improved, reweighted, solve
from ._design import GROUPS, SEASON, SPECIAL, Design
from ._processes import UNSEEN

SITE_SHARE = 0.4  # a site's departure from an effect, as a share of the effect, before any data


class Average(NamedTuple):
    """The sites' weighted mean as one series, and each site's weight in it."""

    y: np.ndarray  # (1, B, W, J)
    noise: np.ndarray  # (1, B, W)
    weights: np.ndarray  # (S, B, W)

    def departures(self, y: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their noise. A site that is the whole city says nothing of how it differs."""
        told = (noise < UNSEEN) & (self.weights < 0.98)
        return (y - self.y) * told[..., None], np.where(told, noise * (1 - self.weights), UNSEEN)


def average(y: np.ndarray, noise: np.ndarray, white: np.ndarray) -> Average:
    """Of (S, B, W, J) series less what is their own. `white` is their further noise variance."""
    # With weights by a site's own noise alone, one site would come to be the city.
    weights = (noise < UNSEEN) / (noise + white + np.median(white))
    total = weights.sum(axis=0, keepdims=True)
    weights /= np.where(total > 0, total, 1)
    known = np.where(total > 0, np.sum(weights**2 * noise, axis=0), UNSEEN)
    return Average(np.einsum("sbw,sbwj->bwj", weights, y)[None], known, weights)


def first_average(y: np.ndarray, noise: np.ndarray, variance: float) -> Average:
    """By polishing rows and sites in turn, with Student's weights."""
    white = np.full(noise.shape, variance)
    city = average(0 * y, noise, white)
    for _ in range(4):
        weights = ((noise < UNSEEN) / (noise + white))[..., None]
        own = np.sum(weights * (y - city.y), axis=(1, 2), keepdims=True)
        own /= weights.sum(axis=(1, 2), keepdims=True) + 1e-12
        city = average(y - own, noise, white)
        white = variance + np.mean((y - own - city.y) ** 2, axis=3) / 4
    return city


def smooth(
    y: np.ndarray, noise: np.ndarray, blocks: Blocks, given: Variances, solution: Solution
) -> np.ndarray:
    """The series less the posterior mean of all its noise."""
    return y - (noise + given.ordinary(blocks) * given.odd)[..., None] * solution.weighted


def settled(
    blocks: Blocks,
    given: Variances,
    y: np.ndarray,
    noise: np.ndarray,
    steps: int,
    *,
    own: np.ndarray | None = None,
    fresh: bool = False,
) -> tuple[Variances, Solution]:
    """The variances, and the solution for them. A `fresh` start first finds the odd rows alone."""
    solution = solve(blocks, given, y, noise, own)
    for step in range(steps):
        given = (reweighted if fresh and not step else improved)(blocks, given, solution)
        solution = solve(blocks, given, y, noise, own)
    return given, solution


def blocks_of(design: Design, kernels: np.ndarray, ratios: np.ndarray, unit: float) -> Blocks:
    """`unit` scales the effects' priors, which are stated for a city's log count."""
    shape = len(kernels), kernels.shape[-1], -1
    prior = (unit * np.array(list(GROUPS.values()))[design.group]) ** 2
    # A wave of the season must not grow at will, to follow one year's faulty sensor.
    heavy = ~design.among(*SEASON, "response")
    return Blocks(
        kernels,
        design.spread.reshape(shape),
        design.x.reshape(shape),
        design.group,
        prior,
        ratios,
        heavy,
    )


def with_columns(design: Design, x: np.ndarray, group: str, names: tuple[str, ...]) -> Design:
    """The design with (R, n) further columns at its end."""
    groups = np.full(x.shape[1], list(GROUPS).index(group))
    return design._replace(
        x=np.c_[design.x, x], group=np.r_[design.group, groups], names=design.names + names
    )


def loosened(given: Variances, design: Design) -> Variances:
    """Special days start almost free. Otherwise a large effect would pass for an odd row."""
    local = np.where(design.among(*SPECIAL), 10.0, 1.0) * np.ones((len(given.scale), 1))
    return given._replace(groups=np.zeros(len(design.group)), local=local)
