"""The simulated city of Wakayama and Sugasawa, Section 3, and a smoother that knows its truth."""

from typing import NamedTuple

import numpy as np

SLOTS = 24
_GAPS = np.subtract.outer(np.arange(SLOTS), np.arange(SLOTS)) ** 2.0


class City(NamedTuple):
    y: np.ndarray
    z: np.ndarray
    loadings: np.ndarray  # (N, 7): on the five factors, and on the deviations of sites 3 and 4
    noise_sd: np.ndarray
    neighbours: np.ndarray


def simulate(sites: int, days: int, noise_share: float, seed: int = 0) -> City:
    rng = np.random.default_rng(seed)

    def process(phi: float, *shape: int) -> np.ndarray:
        return rng.multivariate_normal(np.zeros(SLOTS), np.exp(-_GAPS / phi), shape, method="eigh")

    x = [5 * process(4, 5)]
    for _ in range(days - 1):
        x.append(0.8 * x[-1] + rng.normal(size=(5, SLOTS)))
    loadings = np.eye(sites, 7) * [1, 1, 1, 1, 1, 0, 0]
    loadings[2, [0, 5]] = loadings[3, [1, 6]] = 2 / 3, 1
    white = rng.normal(size=(sites - 4, 2))
    loadings[5:] = (
        (white[1:] + white[:-1]) / np.sqrt(2) @ loadings[2:4]
    )  # correlation ½ with the next
    own = process(1, days, sites) / 2
    z = np.einsum("sm,tmk->tsk", loadings, np.concatenate([x, own[:, 2:4]], axis=1))
    z += own * ~np.isin(np.arange(sites), (2, 3))[:, None]
    sd = noise_share * z.std(axis=(0, 2))
    chain = np.arange(5, sites - 1)
    return City(
        z + sd[:, None] * rng.normal(size=z.shape), z, loadings, sd, np.c_[chain, chain + 1]
    )


def oracle(city: City) -> np.ndarray:
    """E[z | y] at the true parameters, by block elimination over the days."""
    (days, sites, _), deviation, unit = city.y.shape, np.exp(-_GAPS) / 4, np.eye(SLOTS)
    own = deviation * ~np.isin(np.arange(sites), (2, 3))[:, None, None]
    precision = np.linalg.inv(own + city.noise_sd[:, None, None] ** 2 * unit)
    seen = np.einsum("sm,sn,skj->mknj", city.loadings, city.loadings, precision).reshape(
        7 * SLOTS, -1
    )
    shift = np.einsum("sm,skj,tsj->tmk", city.loadings, precision, city.y).reshape(days, -1)
    moving = np.diag([1.0] * 5 + [0] * 2)
    seen += np.kron(np.eye(7) - moving, np.linalg.inv(deviation))
    link, inverses = 0.8 * np.kron(moving, unit), []
    for t in range(days):
        prior = np.linalg.inv(25 * np.exp(-_GAPS / 4)) if t == 0 else unit
        block = seen + np.kron(moving, prior + 0.64 * unit * (t < days - 1))
        if t:
            block, shift[t] = (
                block - link @ inverses[-1] @ link,
                shift[t] + link @ inverses[-1] @ shift[t - 1],
            )
        inverses.append(np.linalg.inv(block))
    state = np.zeros((days + 1, 7 * SLOTS))
    for t in reversed(range(days)):
        state[t] = inverses[t] @ (shift[t] + link @ state[t + 1])
    common = np.einsum("sm,tmk->tsk", city.loadings, state[:-1].reshape(days, 7, SLOTS))
    return common + np.einsum("skj,tsj->tsk", own @ precision, city.y - common)
