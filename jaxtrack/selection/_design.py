"""From a table's columns to standardised arrays, so that no result depends on a unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import InputError

_MOST_LEVELS, _WORST_INFLATION = 50, 10


@dataclass(frozen=True, eq=False)
class Design:
    """Attributes:
    levels: For each categorical covariate, its levels; the first and commonest is the reference.
    centre: Of each term.
    spread: Of each term.
    y_centre: Of each response; zero if censored, where zero has a meaning.
    y_spread: Of each response.
    """

    covariates: tuple[str, ...]
    levels: dict[str, list[str]]
    centre: pd.Series
    spread: pd.Series
    y_centre: pd.Series
    y_spread: pd.Series

    @classmethod
    def of(cls, x: pd.DataFrame, y: pd.DataFrame, censored: bool) -> "Design":
        for name, column in x.items():
            if column.nunique() < 2:
                raise InputError(
                    f"the covariate {name!r} is constant, so it cannot be told from the intercept"
                )
        for name, column in y.items():
            if column.nunique() < 2:
                kind = (
                    "missing" if column.isna().all() else "zero" if not column.any() else "the same"
                )
                raise InputError(f"the response {name!r} is {kind} in every row")
        texts = {str(name): column for name, column in x.items() if column.dtype.kind != "f"}
        levels = {
            name: list(
                c.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
            )
            for name, c in texts.items()
        }
        for name, found in levels.items():
            if len(found) > _MOST_LEVELS:
                raise InputError(
                    f"the covariate {name!r} has {len(found)} categories, past the limit of {_MOST_LEVELS}"
                )
        terms = _terms(x, levels)
        y_centre = 0 * y.mean() if censored else y.mean()
        y_spread = (y[y > 0] ** 2).mean() ** 0.5 if censored else y.std()
        return cls(tuple(x.columns), levels, terms.mean(), terms.std(), y_centre, y_spread)

    def standardise(self, x: pd.DataFrame) -> np.ndarray:
        return (
            (_terms(x[list(self.covariates)], self.levels) - self.centre) / self.spread
        ).to_numpy()

    def collinear(self, x: np.ndarray) -> list[str]:
        """The terms of which the others explain over 90%."""
        inflation = np.diag(np.linalg.inv(x.T @ x / (len(x) - 1) + 1e-9 * np.eye(x.shape[1])))
        return list(self.centre.index[inflation > _WORST_INFLATION])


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
    return pd.DataFrame(terms).astype(float)
