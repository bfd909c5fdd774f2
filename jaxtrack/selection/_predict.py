"""Expected values and simulated responses, at any rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._families import Family
from ._surfaces import Rows, Surfaces

_ROWS_AT_ONCE, _SIMULATIONS = 2048, 1200
_SAME_PLACE = 1e-9  # of the area's diameter
_MOST_VALUES, _FEWEST_DRAWS = 2 * 10**7, 200  # of draws times rows; a large map gets fewer draws

Watcher = Callable[[str, slice, np.ndarray], None]
"""Is shown a response's (D, n) expected values at each run of rows, always under the same draws."""


class Predictive(NamedTuple):
    """One response at n rows under D draws, in the units of its linear predictor.

    Attributes:
        link: (D, n) with the levels of the places that have one.
        is_new: (n,) whether the row's place has none yet.
        place: (n,) numbers for the rows' places.
    """

    family: Family
    link: np.ndarray
    size: np.ndarray
    is_new: np.ndarray
    place: np.ndarray
    noise_sd: np.ndarray  # (D, 1), as are the next two
    level_sd: np.ndarray
    zero_inflation: np.ndarray  # for a two-part response, (D, n) the chance of absence

    @staticmethod
    def of(
        surfaces: Surfaces, rows: Rows, functions: np.ndarray, response: int, *, known: bool
    ) -> "Predictive":
        """Unless the places may be `known`, each is taken to be new."""

        def part(response: int) -> Predictive:
            link, is_new = (
                surfaces.regression(rows, functions, response),
                np.ones(len(rows.x), bool),
            )
            if (levels := surfaces.levels) and known:
                distance, nearest = levels.places.query(rows.xy)
                is_new = distance > _SAME_PLACE * surfaces.basis.diameter
                link[:, ~is_new] += levels.values[:, response, nearest[~is_new]]
            return Predictive._at(surfaces, rows, response, link, is_new)

        return _whole(part, surfaces, response)

    @staticmethod
    def fitted(surfaces: Surfaces, rows: Rows, links: np.ndarray, response: int) -> "Predictive":
        """At fitted rows, whose (D, k, n) `links` hold their levels and their events' deviates."""

        def part(response: int) -> Predictive:
            link, is_new = links[:, response].astype(float), np.zeros(len(rows.x), bool)
            found = Predictive._at(surfaces, rows, response, link, is_new)
            return found._replace(noise_sd=found.noise_sd * (not found.family.discrete))

        return _whole(part, surfaces, response)

    @staticmethod
    def _at(
        surfaces: Surfaces, rows: Rows, response: int, link: np.ndarray, is_new: np.ndarray
    ) -> "Predictive":
        design, levels = surfaces.design, surfaces.levels
        family, spread = design.kinds[response], design.y_spread.iloc[response]
        variance = surfaces.residual_covariance[:, response, [response]].astype(float)
        sd, is_gamma = spread * np.sqrt(variance), not (family.noisy or family.discrete)
        return Predictive(
            family=family,
            link=design.y_centre.iloc[response] + spread * link,
            size=sd**-2 if is_gamma else rows.sizes[:, response],
            is_new=is_new,
            place=np.unique(rows.xy @ [1, 1j], return_inverse=True)[1],
            noise_sd=sd * family.noisy,
            level_sd=spread * np.sqrt(levels.variance[:, [response]]) if levels else 0 * sd,
            zero_inflation=surfaces.zero_inflation[:, [response]],
        )

    def means(self) -> np.ndarray:
        """(D, n) expected values."""
        sd = self.noise_sd
        if self.level_sd.any():
            sd = np.hypot(sd, self.level_sd * self.is_new)
        return (1 - self.zero_inflation) * self.family.mean(self.link, sd, self.size)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        """(D, n) new observations."""
        link = self.link + self.noise_sd * self.family.noise(rng, self.link.shape)
        if self.level_sd.any():
            levels = self.level_sd * rng.normal(size=(len(link), self.place.max() + 1))
            link += self.is_new * levels[:, self.place]
        y = self.family.draw(rng, link, self.size)
        if self.zero_inflation.any():
            y = np.where(rng.random(y.shape) < self.zero_inflation, 0, y)
        return y


def _whole(part: Callable[[int], Predictive], surfaces: Surfaces, response: int) -> Predictive:
    found = part(response)
    if not found.family.two_part:
        return found
    return found._replace(zero_inflation=1 - part(surfaces.design.presence(response)).means())


def in_runs(rows: int) -> Iterator[slice]:
    return (slice(first, first + _ROWS_AT_ONCE) for first in range(0, rows, _ROWS_AT_ONCE))


def predict(
    surfaces: Surfaces,
    rows: Rows,
    interval: float | None,
    *,
    known: bool,
    watcher: Watcher | None = None,
) -> pd.DataFrame:
    """See `Selection.predict`."""
    surfaces = surfaces.fewer(max(_MOST_VALUES // len(rows.x), _FEWEST_DRAWS))
    rng, parts = np.random.default_rng(0), []
    repeats = max(min(_SIMULATIONS, _MOST_VALUES // len(rows.x)) // len(surfaces.coefficients), 1)
    for which in in_runs(len(rows.x)):
        some, columns = rows.take(which), {}
        functions = surfaces.functions(some.xy)
        for response, name in enumerate(surfaces.design.outcomes):
            predictive = Predictive.of(surfaces, some, functions, response, known=known)
            means = predictive.means()
            columns[name] = means.mean(axis=0)
            if watcher:
                watcher(name, which, means)
            if interval is not None:
                new = np.concatenate([predictive.simulate(rng) for _ in range(repeats)])
                for prefix, values in {name: new, f"{name}_mean": means}.items():
                    columns[f"{prefix}_lower"], columns[f"{prefix}_upper"] = bounds(
                        values, interval
                    )
                if predictive.family.two_part:
                    columns[f"{name}_presence"] = 1 - predictive.zero_inflation.mean(axis=0)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def bounds(values: np.ndarray, interval: float = 0.95) -> np.ndarray:
    """(2, n) of (D, n) draws. Each bound is one of the draws, so that a count's is whole."""
    ranks = np.ceil(len(values) * np.array([0.5 - interval / 2, 0.5 + interval / 2])).astype(int)
    return np.sort(np.ascontiguousarray(values.T), axis=1)[:, ranks - 1].T
