"""A table as a sampler takes it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..data import PathName, count
from ._design import Design
from ._glm import separation
from ._priors import Priors
from ._surfaces import Rows, Surfaces


@dataclass(frozen=True, eq=False)
class Problem:
    """Attributes:
    y: (n, k) in the responses' own units.
    separated: (n, k) the rows that the covariates predict perfectly.
    """

    design: Design
    rows: Rows
    y: np.ndarray
    separated: np.ndarray
    place_levels: bool

    @property
    def place(self) -> np.ndarray | None:
        """(n,) numbers for the rows' places, if those have levels."""
        return (
            np.unique(self.rows.xy, axis=0, return_inverse=True)[1] if self.place_levels else None
        )

    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, k) the responses and their sizes, as they are fitted."""
        kinds = self.design.kinds
        # Half a success and half a failure, shared among the separated rows, bound their odds.
        extra = self.separated / np.maximum(self.separated.sum(axis=0), 1)
        y = np.where((self.y == 0) & [kind.two_part for kind in kinds], np.nan, self.y + extra / 2)
        return y, self.rows.sizes + extra * [kind.link == "logit" for kind in kinds]


class Sample(NamedTuple):
    """Attributes:
    values: (chains, draws, ...) of what is small. See `Selection.draws`.
    links: (D, k, n) the rows' standardised predictors under the draws of `surfaces`, with the
        deviates of counts and binomials. None if the sampler does not keep them.
    sweeps: Of each chain, after its warm-up.
    """

    values: dict[str, np.ndarray]
    surfaces: Surfaces
    links: np.ndarray | None
    sweeps: int


class Model(Protocol):
    """A problem, made ready for one of the samplers."""

    priors: Priors

    def sample(self, priors: Priors, checkpoint: PathName | None) -> Sample: ...

    def refit(self, held_out: list[np.ndarray]) -> list[Surfaces]:
        """From one short chain for each (n,) mask of rows to leave out."""


def find_separation(design: Design, rows: Rows, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """`Problem.separated`, and a note for each response that has any."""
    separated, notes = np.zeros(y.shape, bool), []
    for i, (name, kind) in enumerate(zip(design.responses, design.kinds, strict=True)):
        if not kind.discrete:
            continue
        seen = ~np.isnan(y[:, i])
        separated[seen, i], terms = separation(kind, rows.x[seen], y[seen, i], rows.sizes[seen, i])
        if terms.any():
            notes.append(
                f"separation: {count(separated[:, i].sum(), 'row')} of {name} can be predicted "
                f"perfectly from {', '.join(np.array(design.terms)[terms])}, so the data set no "
                "upper bound on that effect's size, and its estimate depends on the prior"
            )
    return separated, notes
