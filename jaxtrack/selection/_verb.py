from typing import Any

from ..data import doing, keywords_of, warn_each
from ..inference import precision
from ..io import ReadOptions, Source, read_regression
from ._fit import fit
from ._new_places import read_targets
from ._options import SelectOptions, names
from ._result import Selection


@keywords_of(SelectOptions)
def select(table: Source, *, options: ReadOptions | None = None, **choices: Any) -> Selection:
    """Map each response, and ask of each covariate: no effect, a line, a curve, or one that varies?

    The chains start in turn from the empty and the full model.

    Args:
        table: A file or DataFrame with a row for each observation, or polygons with their columns.
        options: How to read `table`.
    """
    chosen, options = SelectOptions(**choices), options or ReadOptions()
    sizes = [*chosen.for_each("exposure").values(), *chosen.for_each("trials").values()]
    columns = read_regression(
        table,
        names(chosen.responses),
        names(chosen.covariates),
        names(chosen.coords),
        names(chosen.categorical),
        options,
        sizes=sizes,
        time=chosen.time,
        strata=names(chosen.strata),
        areas=chosen.joined_areas,
    )
    targets = read_targets(columns, chosen, options)
    with precision(chosen.dtype), doing("selecting effects"):
        result = fit(columns, targets, chosen)
    warn_each(columns.source, result.notes)
    return result
