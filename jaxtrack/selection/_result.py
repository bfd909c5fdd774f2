"""Which covariates matter, and where."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..data import InputError, PathName, Plane, Result, check_choice
from ..inference import mcmc
from ..io import filling, write_figure, write_netcdf, write_table
from ._predict import predict_table, warn_of_far_rows
from ._printed import printed
from ._surfaces import STATISTICS, Surfaces
from ._tables import STATES, effect_table, inclusion_table, residual_table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FILES = (
    "inclusion.csv",
    "effects.csv",
    "residuals.csv",
    "checks.csv",
    "cross_validation.csv",
    "sensitivity.csv",
    "surfaces.nc",
    "inclusion.png",
    "surfaces.png",
)
_WIDEST_GAP = 0.3
_DIMS = {
    "state": ("covariate", "response"),
    "probability": ("covariate", "response", "kind"),
    "effect": ("term", "response"),
    "range": ("term",),
    "smoothness": ("term",),
    "residual_covariance": ("response", "other"),
    "zero_inflation": ("response",),
    "level_variance": ("response",),
}


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """For each response and covariate: no effect, one effect everywhere, or one that varies.

    Attributes:
        censored: Whether any response is zero-inflated.
        draws: On the standardised scale. See also `posterior()`.
        sensitivity: Each pair's probabilities under other priors, if they were asked for.
        notes: What was left out or deserves care.
        checks: For each `response` and `check`, the `observed` statistic, the 95% `lower` and
            `upper` of data simulated from the fit, and the share `p_value` of those above it.
        cross_validation: For each response, the held-out `rmse` and mean `deviance`, the same
            for a plain GLM, and the `coverage` of 90% intervals. None if `cv` was 0.
    """

    plane: Plane
    censored: bool
    draws: mcmc.Draws
    sensitivity: pd.DataFrame | None
    notes: tuple[str, ...]
    _surfaces: Surfaces
    _xy: np.ndarray  # (n, 2) the data's places
    _coordinates: tuple[str, str]
    checks: pd.DataFrame
    cross_validation: pd.DataFrame | None

    @property
    def families(self) -> dict[str, str]:
        """By response."""
        return dict(self._surfaces.design.families)

    @property
    def place_levels(self) -> bool:
        """Whether each place has a level of its own."""
        return self._surfaces.levels is not None

    @property
    def responses(self) -> list[str]:
        return self._surfaces.design.responses

    @property
    def covariates(self) -> list[str]:
        """The terms, with one for each category but the commonest."""
        return self._surfaces.design.terms

    @property
    def problem(self) -> str | None:
        """A sentence about poor mixing, if there is any."""
        worst = self.inclusion.iloc[self.inclusion.chain_gap.argmax()]
        if worst.chain_gap > _WIDEST_GAP:
            return (
                f"the chains differ by {worst.chain_gap:.2f} on {worst.covariate} for {worst.response}; "
                "raise --warmup and --thin"
            )
        watched = ["residual_covariance", "zero_inflation"]
        if self.place_levels:
            watched.append("level_variance")
        if any(kind.discrete for kind in self._surfaces.design.kinds):
            watched.append("effect")  # which would show it if the proposals were all refused
        return self.draws.problem(watched)

    @property
    def converged(self) -> bool:
        return self.problem is None

    @cached_property
    def inclusion(self) -> pd.DataFrame:
        """For each `response` and `covariate`: `p_null`, `p_constant`, `p_varying`.

        `mc_error` is the largest Monte Carlo error of the three, and `chain_gap` their largest
        difference between chains. `effect` is the average over the data's places, in the
        columns' own units or as a log ratio, with its 95% `lower` and `upper`. It counts as zero
        in the draws that leave it out.
        """
        return inclusion_table(self.draws, self._surfaces.design)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each pair's `kind` (none, constant or varying), and its size if it has an effect.

        `estimate`, with its 95% `lower` and `upper`, is the median for one unit of the covariate,
        and `per_sd` for one sd. Its `scale` is a difference, an odds ratio or a rate ratio. A
        varying effect is averaged over the data's places. A pair that is almost never in the model
        has no estimate.
        """
        return effect_table(self.inclusion, self.draws, self._surfaces.design)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Zero inflation and residual correlations, as Table 2, and sds of overdispersion and places."""
        return residual_table(self.draws, self._surfaces.design)

    def surfaces(self, places: ArrayLike | None = None) -> pd.DataFrame:
        """Each coefficient's `mean`, `sd`, `p_positive` and `p_negative` at (n, 2) places.

        By default they are the data's. A ratio is given as its log.
        """
        xy = self._xy if places is None else self.plane.project(np.asarray(places, float))
        labels = [["intercept", *self.covariates], self.responses, range(len(xy))]
        table = pd.MultiIndex.from_product(labels, names=["covariate", "response", "row"]).to_frame(
            index=False
        )
        table[list(self._coordinates)] = self.plane.unproject(xy)[table.pop("row")]
        table[STATISTICS] = self._surfaces.at(xy).reshape(len(STATISTICS), -1).T
        return table

    def predict(self, table: pd.DataFrame, *, interval: float | None = None) -> pd.DataFrame:
        """Each response's expected value at new rows.

        Args:
            table: With the covariates, the coordinates, and any exposure or trials.
            interval: A probability, such as 0.95. It adds `NAME_lower` and `NAME_upper` for a new
                observation, and `NAME_mean_lower` and `NAME_mean_upper` for the expected value.
        """
        design = self._surfaces.design
        needed = {*design.covariates, *design.size_columns.values(), *self._coordinates}
        if absent := needed - set(table):
            raise InputError(f"the table has no column {min(absent)!r}")
        xy = self.plane.project(table[list(self._coordinates)].to_numpy(float))
        warn_of_far_rows(self._surfaces, table, xy, self._xy)
        return predict_table(self._surfaces, table, xy, interval)

    def to_frame(self) -> pd.DataFrame:
        return self.inclusion.copy()

    def to_xarray(self, cells: int = 60) -> "xr.Dataset":
        """The columns of `surfaces()` on a grid, blank far from the data."""
        import xarray as xr

        x, y = np.linspace(self._xy.min(axis=0), self._xy.max(axis=0), cells).T
        grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        distance, _ = cKDTree(self._xy).query(grid)
        near = distance < self._surfaces.basis.diameter / 12
        values = np.where(near, self._surfaces.at(grid), np.nan)
        values = values.reshape(*values.shape[:3], cells, cells)
        dims = ("covariate", "response", "y", "x")
        coords = {
            "covariate": ["intercept", *self.covariates],
            "response": self.responses,
            "x": ("x", x, {"units": self.plane.unit}),
            "y": ("y", y, {"units": self.plane.unit}),
        }
        variables = {name: (dims, value) for name, value in zip(STATISTICS, values, strict=True)}
        return self.plane.describe(xr.Dataset(variables, coords))

    def posterior(self) -> "xr.Dataset":
        """The draws, as ArviZ reads them. A `range` is a share of the area's diameter."""
        labels = {
            "covariate": self.covariates,
            "term": ["intercept", *self.covariates],
            "kind": STATES,
            "response": self.responses,
            "other": self.responses,
        }
        return self.draws.to_xarray(_DIMS, labels)

    def summary(self) -> dict[str, Any]:
        scores = self.cross_validation
        return {
            "converged": self.converged,
            "rows": len(self._xy),
            "responses": self.responses,
            "families": self.families,
            "place_levels": self.place_levels,
            "covariates": self.covariates,
            "rank": self._surfaces.basis.roots.shape[1],
            "largest_chain_gap": self.inclusion.chain_gap.max(),
            "selected": self.inclusion[self.inclusion.p_null < 0.5].to_dict("records"),
            "effects": self.effects[self.effects.kind != "none"].to_dict("records"),
            "residuals": self.residuals.to_dict("records"),
            "checks": self.checks.to_dict("records"),
            "cross_validation": None if scores is None else scores.to_dict("records"),
            "notes": list(self.notes),
        }

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The inclusion probabilities; or, with `kind="surfaces"`, maps of chosen `pairs`."""
        from . import _pictures

        check_choice("kind", kind, [None, "surfaces"])
        if kind == "surfaces":
            return _pictures.surfaces_figure(
                self.inclusion, self.to_xarray(), self.families, self.plane, self._xy, **options
            )
        return _pictures.inclusion_figure(
            self.inclusion, self.responses, self.covariates, **options
        )

    def save(self, path: PathName) -> None:
        with filling(path, FILES) as folder:
            for name in FILES:
                if name.endswith(".csv") and (table := getattr(self, name[:-4])) is not None:
                    write_table(table, folder / name)
            write_netcdf(self.to_xarray(), folder / "surfaces.nc")
            write_figure(self.plot(), folder / "inclusion.png")
            write_figure(self.plot("surfaces"), folder / "surfaces.png")

    def __repr__(self) -> str:
        tables = self.effects, self.cross_validation
        return printed(len(self._xy), self.converged, self.families, *tables, self.notes)
