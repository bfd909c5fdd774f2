import os
from collections.abc import Sequence

from ..data import InputError
from ..data._errors import about, check_choice, check_positive, check_whole, warn_each
from ..inference._batch import precision
from ..io import ReadOptions
from ..io._formats import Source
from ..io._regression import read_regression
from ..selection import Priors, Selection, _fit


def select(
    table: Source,
    *,
    responses: Sequence[str] | str,
    covariates: Sequence[str] | str,
    coords: Sequence[str] | str = ("x", "y"),
    categorical: Sequence[str] | str = (),
    family: str = "zero-inflated",
    rank: int | str = 80,
    priors: Priors | None = None,
    sensitivity: bool = False,
    chains: int = 2,
    warmup: int = 500,
    draws: int = 1500,
    thin: int = 1,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Selection:
    """For each response and covariate: no effect, one effect everywhere, or one that varies?

    Args:
        table: A file or DataFrame with a row for each observation.
        responses: Columns, which may have missing values.
        covariates: Columns of numbers or categories, with no missing values.
        coords: Two columns. Usual names for longitude and latitude are taken as such.
        categorical: Covariates whose numbers are only codes.
        family: "zero-inflated" truncated normal, or "gaussian".
        rank: Basis functions for a surface, or "dense" for the exact model at up to 600 places.
        priors: The paper's by default; `Priors(pooled=False)` is its fixed-prior variant.
        sensitivity: Also refit under other priors.
        chains: Of the sampler. They start in turn from the empty and the full model.
        warmup: Sweeps to discard.
        draws: Kept from each chain.
        thin: Sweeps for each kept draw.
        seed: Of the sampler.
        checkpoint: A file in which to save progress, and from which to resume.
        dtype: "float64" or "float32".
        options: How to read `table`.
    """
    responses, covariates, coords, categorical = (
        [name.strip() for name in v.split(",")] if isinstance(v, str) else list(v)
        for v in (responses, covariates, coords, categorical)
    )
    if not (responses and covariates and len(coords) == 2 and set(categorical) <= set(covariates)):
        raise InputError(
            "name a response, a covariate and two coordinates, and only covariates as categorical"
        )
    check_choice("family", family, ("zero-inflated", "gaussian"))
    size = None if rank == "dense" else rank
    if isinstance(size, str):
        raise InputError(f"rank must be a number or dense, not {rank!r}")
    check_whole("rank", size, 2)
    priors = priors or Priors()
    for value in (*priors.included, *priors.varying, *priors.slab, priors.wishart):
        check_positive("each prior parameter", value)
    censored = family == "zero-inflated"
    source, y, x, places, geographic = read_regression(
        table,
        responses,
        covariates,
        coords,
        categorical,
        options or ReadOptions(),
        signed=not censored,
    )
    sampling = {
        "chains": chains,
        "warmup": warmup,
        "draws": draws,
        "thin": thin,
        "seed": seed,
        "checkpoint": checkpoint,
    }
    with about(source), precision(dtype):
        result = _fit.fit(
            y,
            x,
            places,
            geographic=geographic,
            censored=censored,
            rank=size,
            priors=priors,
            sensitivity=sensitivity,
            sampling=sampling,
        )
    warn_each(source, result.notes)
    return result
