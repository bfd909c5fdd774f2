"""From a table's columns to standardised arrays, so that no result depends on a unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import InputError
from ._choice import Responses
from ._families import FAMILIES, Family, presence_of

_MOST_LEVELS, _WORST_INFLATION = 50, 10
# The sds of the logistic and Gumbel errors that these links imply for a single event.
_WIDEST_SPREAD = {"logit": np.pi / np.sqrt(3), "log": np.pi / np.sqrt(6)}


@dataclass(frozen=True, eq=False)
class Design:
    """How covariates become standardised terms, and how responses are scaled.

    Attributes:
        levels: For each categorical covariate, its levels; the first and commonest is the reference.
        centre: Of each term.
        spread: Of each term.
        limits: The `min` and `max` of each term.
        y_centre: Of each response's linear predictor; zero if censored, where zero has a meaning.
        y_spread: Of the same.
        families: By response. Those of presence, for the two-part responses, come last.
        size_columns: The column of exposure or trials, for each response that has one.
    """

    covariates: tuple[str, ...]
    levels: dict[str, list[str]]
    centre: pd.Series
    spread: pd.Series
    limits: pd.DataFrame
    y_centre: pd.Series
    y_spread: pd.Series
    families: dict[str, str]
    size_columns: dict[str, str]

    @classmethod
    def of(cls, x: pd.DataFrame, responses: Responses) -> "Design":
        y, families = responses.y, responses.families
        _check_variation(x, y, responses.sizes)
        levels = {
            str(name): _levels(column) for name, column in x.items() if column.dtype.kind != "f"
        }
        terms = _terms(x, levels)
        y_centre, y_spread, above_zero = y.mean(), y.std(), (y[y > 0] ** 2).mean() ** 0.5
        for name, family in families.items():
            if family == "zero-inflated":
                y_centre[name], y_spread[name] = 0, above_zero[name]
            elif FAMILIES[family].discrete:
                scale = _link_scale(y[name], responses.sizes[name], FAMILIES[family].link)
                y_centre[name], y_spread[name] = scale
            elif FAMILIES[family].is_ratio:
                amounts = y[name][y[name] > 0]
                logs = np.log(amounts)
                middle = logs.mean() if FAMILIES[family].noisy else np.log(amounts.mean())
                y_centre[name], y_spread[name] = middle, logs.std()
        limits = pd.DataFrame({"min": terms.min(), "max": terms.max()})
        scales = terms.mean(), terms.std(), limits, y_centre, y_spread
        return cls(tuple(x.columns), levels, *scales, families, responses.size_columns)

    @property
    def terms(self) -> list[str]:
        return list(self.centre.index)

    @property
    def responses(self) -> list[str]:
        return list(self.y_centre.index)

    @property
    def outcomes(self) -> list[str]:
        """The responses that the user named."""
        return self.responses[: len(self.kinds) - sum(kind.two_part for kind in self.kinds)]

    def presence(self, response: int) -> int:
        """The number of a two-part response's other part."""
        return self.responses.index(presence_of(self.responses[response]))

    @property
    def kinds(self) -> list[Family]:
        return [FAMILIES[family] for family in self.families.values()]

    def standardise(self, x: pd.DataFrame) -> np.ndarray:
        terms = _terms(x[list(self.covariates)], self.levels)
        return ((terms - self.centre) / self.spread).to_numpy(float)

    def units(self) -> np.ndarray:
        """(p + 1, k) from standardised coefficients to the linear predictor's units per covariate unit."""
        return np.outer(1 / np.r_[1, self.spread], self.y_spread)

    def collinear(self, x: np.ndarray) -> list[str]:
        """The terms of which the others explain over 90%."""
        inflation = np.diag(np.linalg.inv(x.T @ x / (len(x) - 1) + 1e-9 * np.eye(x.shape[1])))
        return list(self.centre.index[inflation > _WORST_INFLATION])


def _link_scale(y: pd.Series, size: pd.Series, link: str) -> tuple[float, float]:
    """The link of the overall rate, and the sd of a GLM's working residuals about it.

    Rates that are well measured and differ little so get priors for small effects.
    """
    size = size[y.notna()]
    rate = y.sum() / size.sum()
    failure = 1 - rate if link == "logit" else 1
    variance = size * rate * failure
    pearson = max(((y - size * rate) ** 2 / variance).sum(), len(size))
    return np.log(rate / failure), min(np.sqrt(pearson / variance.sum()), _WIDEST_SPREAD[link])


def _check_variation(x: pd.DataFrame, y: pd.DataFrame, sizes: pd.DataFrame) -> None:
    for name, column in x.items():
        if column.nunique() < 2:
            raise InputError(
                f"the covariate {name!r} is constant, so it cannot be told from the intercept"
            )
    for name, column in y.items():
        if column.isna().all():
            raise InputError(f"the response {name!r} is missing in every row")
        if (column / sizes[name]).nunique() < 2:
            value = "the same" if column.any() else "zero"
            raise InputError(f"the response {name!r} is {value} in every row")


def _levels(column: pd.Series) -> list[str]:
    """The commonest first, with ties in alphabetical order."""
    counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    if len(counts) > _MOST_LEVELS:
        raise InputError(
            f"the covariate {column.name!r} has {len(counts)} categories, "
            f"past the limit of {_MOST_LEVELS}"
        )
    return list(counts.index)


def _terms(x: pd.DataFrame, levels: dict[str, list[str]]) -> pd.DataFrame:
    terms = {}
    for name, column in x.items():
        if name not in levels:
            terms[name] = column
        elif unknown := set(column) - set(levels[str(name)]):
            raise InputError(
                f"the covariate {name!r} has the category {min(unknown)!r}, which the fit did not see"
            )
        else:
            terms |= {f"{name}={level}": column == level for level in levels[str(name)][1:]}
    return pd.DataFrame(terms, x.index).astype(float)
