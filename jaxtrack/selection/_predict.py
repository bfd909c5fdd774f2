"""Expected values and simulated responses, at any rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import InputError, count, warn
from ._families import Family
from ._surfaces import Surfaces

_ROWS_AT_ONCE, _SIMULATIONS = 2048, 1200
_SAME_PLACE = 1e-9  # of the area's diameter


class Rows(NamedTuple):
    x: np.ndarray  # (n, p) standardised
    xy: np.ndarray  # (n, 2)
    sizes: np.ndarray  # (n, k)

    def take(self, which: np.ndarray) -> "Rows":
        return Rows(*(part[which] for part in self))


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
    zero_inflation: np.ndarray

    @staticmethod
    def of(
        surfaces: Surfaces, rows: Rows, functions: np.ndarray, response: int, *, known: bool
    ) -> "Predictive":
        """Unless the places may be `known`, each is taken to be new."""
        design, link = surfaces.design, surfaces.regression(rows.x, functions, response)
        noise_variance = surfaces.residual_covariance[:, response, [response]].astype(float)
        level_variance, is_new = np.zeros_like(noise_variance), np.ones(len(rows.x), bool)
        if levels := surfaces.levels:
            level_variance = levels.variance[:, [response]].astype(float)
        if levels and known:
            distance, nearest = levels.places.query(rows.xy)
            is_new = distance > _SAME_PLACE * surfaces.basis.diameter
            link[:, ~is_new] += levels.values[:, response, nearest[~is_new]]
        spread = design.y_spread.iloc[response]
        return Predictive(
            family=design.kinds[response],
            link=design.y_centre.iloc[response] + spread * link,
            size=rows.sizes[:, response],
            is_new=is_new,
            place=np.unique(rows.xy, axis=0, return_inverse=True)[1],
            noise_sd=spread * np.sqrt(noise_variance),
            level_sd=spread * np.sqrt(level_variance),
            zero_inflation=surfaces.zero_inflation[:, [response]],
        )

    def means(self) -> np.ndarray:
        """(D, n) expected values."""
        sd = np.hypot(self.noise_sd, self.level_sd * self.is_new)
        return (1 - self.zero_inflation) * self.family.mean(self.link, sd, self.size)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        """(D, n) new observations."""
        levels = self.level_sd * rng.normal(size=(len(self.link), self.place.max() + 1))
        link = self.link + self.is_new * levels[:, self.place]
        y = self.family.draw(
            rng, link + self.noise_sd * self.family.noise(rng, link.shape), self.size
        )
        return np.where(rng.random(y.shape) < self.zero_inflation, 0, y)


def predict(surfaces: Surfaces, rows: Rows, interval: float | None, *, known: bool) -> pd.DataFrame:
    """See `Selection.predict`."""
    rng, parts = np.random.default_rng(0), []
    for which in np.array_split(np.arange(len(rows.x)), len(rows.x) // _ROWS_AT_ONCE + 1):
        some, columns = rows.take(which), {}
        functions = surfaces.functions(some.xy)
        for response, name in enumerate(surfaces.design.responses):
            predictive = Predictive.of(surfaces, some, functions, response, known=known)
            means = predictive.means()
            columns[name] = means.mean(axis=0)
            if interval is not None:
                tails, repeats = (
                    [0.5 - interval / 2, 0.5 + interval / 2],
                    _SIMULATIONS // len(means),
                )
                new = np.concatenate([predictive.simulate(rng) for _ in range(repeats)])
                for prefix, values in {name: new, f"{name}_mean": means}.items():
                    bounds = np.quantile(values, tails, axis=0, method="inverted_cdf")
                    columns[f"{prefix}_lower"], columns[f"{prefix}_upper"] = bounds
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def warn_of_far_rows(
    surfaces: Surfaces, table: pd.DataFrame, xy: np.ndarray, fitted: np.ndarray
) -> None:
    """Of places or covariates far from any that were `fitted`, as a wrong unit or a code gives."""
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    beyond = np.hypot(*np.maximum(np.maximum(low - xy, xy - high), 0).T)
    if far := int(np.sum(beyond > np.hypot(*(high - low)))):
        warn(
            f"the place of {count(far, 'row')} is up to {np.nanmax(beyond):,.0f} from the fitted area; "
            "are the coordinates in its unit and system, and not in kilometres for metres?"
        )
    design = surfaces.design
    for name in (name for name in design.covariates if name not in design.levels):
        values = table[name].to_numpy(float)
        # By Samuelson's inequality, no fitted row is this many sds from the mean.
        wild = np.abs(values - design.centre[name]) > np.sqrt(len(fitted)) * design.spread[name]
        if wild.any():
            warn(
                f"{name!r} is far beyond its fitted values in {count(int(wild.sum()), 'row')}, such as "
                f"{values[wild][0]:g}; is that another unit, or a code for missing?"
            )


def predict_table(
    surfaces: Surfaces, table: pd.DataFrame, xy: np.ndarray, interval: float | None
) -> pd.DataFrame:
    """For the user's `table`, whose places are `xy`. A row with a missing value gets NaN."""
    if interval is not None and not 0 < interval < 1:
        raise InputError(f"interval must be between 0 and 1, not {interval!r}")
    design = surfaces.design
    sizes = pd.DataFrame(1.0, table.index, design.responses)
    for name, column in design.size_columns.items():
        sizes[name] = table[column].to_numpy(float)
        if (sizes[name] < 0).any():
            raise InputError(f"the column {column!r} has a negative value")
    x = design.standardise(table.astype(dict.fromkeys(design.levels, str)))
    rows = Rows(x, xy, sizes.to_numpy())
    complete = np.isfinite(np.column_stack(rows)).all(axis=1)
    if not complete.any():
        return pd.DataFrame(np.nan, table.index, design.responses)
    found = predict(surfaces, rows.take(complete), interval, known=True)
    return found.set_axis(np.flatnonzero(complete)).reindex(range(len(table))).set_axis(table.index)
