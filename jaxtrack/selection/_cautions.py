"""Where the model's answer is not to be taken at its word."""

import numpy as np
from scipy import special

from ._surfaces import Rows, Surfaces

_MOST_ROWS, _MOSTLY_PLACE = 2000, 0.9  # the share at which covariates are called collinear too
_RAREST = 0.005


def following_place(surfaces: Surfaces, rows: Rows) -> list[str]:
    """The terms that the field could stand in for, by their adjusted R² on its functions."""
    rows = rows.take(slice(None, None, len(rows.x) // _MOST_ROWS + 1))
    functions, places = surfaces.functions(rows.xy), len(np.unique(rows.xy, axis=0))
    if not rows.x.size or places <= functions.shape[1]:
        return []
    left = rows.x - functions @ np.linalg.lstsq(functions, rows.x)[0]
    unexplained = left.var(axis=0) * places / (places - functions.shape[1])
    return list(
        np.array(surfaces.design.terms)[unexplained < (1 - _MOSTLY_PLACE) * rows.x.var(axis=0)]
    )


def on_following_place(terms: list[str]) -> list[str]:
    if not terms:
        return []
    return [
        f"{', '.join(terms)}: nearly a function of place, so an effect cannot be told from the field, "
        "and none is ruled out; if you know that there is one, --smooth estimates it"
    ]


def on_outlying_places(surfaces: Surfaces, rows: Rows, numbers: np.ndarray) -> list[str]:
    """Of levels beyond what normal ones reach. `numbers` are the rows' own."""
    if not (levels := surfaces.levels):
        return []
    sizes = np.abs(np.mean(levels.values / np.sqrt(levels.variance)[..., None], axis=0))
    first = numbers[np.unique(rows.xy, axis=0, return_index=True)[1]]
    return [
        f"for {name}, the place of row {', '.join(map(str, first[beyond][:5]))} stands out more than the "
        "model allows, so its fitted values are pulled too far towards the others'; a covariate that "
        "marks it would free it"
        for name, size in zip(surfaces.design.responses, sizes, strict=True)
        if (beyond := size > -special.ndtri(_RAREST / len(size))).any()
    ]
