"""Which covariates matter, and where."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data import InputError, PathName, Plane, Result, check_choice
from ..inference import mcmc
from ..io import filling, write_figure, write_netcdf, write_table
from ._convergence import Mixing, mixing_of
from ._curves import curve_table, interaction_table, trend_table
from ._fitted import Observed, write_onto_areas
from ._new_places import Prediction, new_rows, predict_rows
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
    *("fitted.csv", "fitted.png", "fitted.gpkg", "fitted.geojson", "fitted.parquet"),
    *("curves.csv", "curves.png", "trend.csv", "interactions.csv", "totals.csv"),
    *("predicted.csv", "predicted.tif", "predicted.png"),
    *("predicted.gpkg", "predicted.geojson", "predicted.parquet"),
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
    "acceptance": ("response",),
    "fitted": ("response", "watched_row"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """For each response and covariate: no effect, a line, a curve, or an effect that varies.

    Attributes:
        censored: Whether any response is zero-inflated.
        draws: On the standardised scale. See also `posterior()`.
        sensitivity: Each pair's probabilities under other priors, if they were asked for.
        notes: What was left out or deserves care.
        checks: For each `response` and `check`, the `observed` statistic, the 95% `lower` and
            `upper` of data simulated from the fit, and the share `p_value` of those above it.
        cross_validation: For each response, the held-out `rmse` and mean `deviance`, the same
            for a plain GLM, and the `coverage` of 90% intervals. None if `cv` was 0.
        model: "additive" or "paper".
        sweeps: Of each chain, after its warm-up.
        fitted: For each `response` and `row`, the `mean` with its 95% `lower` and `upper`. That of
            a count or a binomial holds the row's own deviate, and comes with the relative `risk`
            and `p_exceeds`, the chance that it is over the threshold. None if the paper's model
            was fitted to those families, since it keeps no deviates.
        totals: For each `region` and `response`, the `total` of the predicted or else the fitted
            means, and their `mean`, each with a 95% interval. None with no `regions`.
    """

    plane: Plane
    censored: bool
    draws: mcmc.Draws
    sensitivity: pd.DataFrame | None
    notes: tuple[str, ...]
    _surfaces: Surfaces
    _observed: Observed
    checks: pd.DataFrame
    cross_validation: pd.DataFrame | None
    model: str
    sweeps: int
    fitted: pd.DataFrame | None
    totals: pd.DataFrame | None
    _prediction: Prediction | None
    _following_place: list[str]
    _forced: list[str]
    _until_converged: bool

    @property
    def _xy(self) -> np.ndarray:
        return self._observed.rows.xy

    @property
    def families(self) -> dict[str, str]:
        """By response."""
        return {name: self._surfaces.design.families[name] for name in self.responses}

    @property
    def place_levels(self) -> bool:
        """Whether each place has a level of its own."""
        return self._surfaces.levels is not None

    @property
    def responses(self) -> list[str]:
        return self._surfaces.design.outcomes

    @property
    def covariates(self) -> list[str]:
        """The terms, with one for each category but the commonest."""
        return self._surfaces.design.terms

    @cached_property
    def _mixing(self) -> Mixing:
        return mixing_of(self.draws.values)

    @cached_property
    def problem(self) -> str | None:
        """A sentence about poor mixing, if there is any."""
        if self._until_converged:
            stopped = f"sampling stopped at its budget of {self.sweeps:,} sweeps: {self._mixing}"
            return None if self._mixing.is_enough else f"{stopped}; raise --budget"
        problem = self._poor_mixing()
        if problem and self.model != "paper":
            return f"{problem}, or leave out --draws so that sampling goes on"
        return problem

    def _poor_mixing(self) -> str | None:
        """The looser test of a run whose length was set."""
        if self.inclusion.chain_gap.max() > _WIDEST_GAP:
            worst = self.inclusion.iloc[self.inclusion.chain_gap.argmax()]
            return (
                f"the chains differ by {worst.chain_gap:.2f} on {worst.covariate} for {worst.response}; "
                "raise --warmup and --thin"
            )
        watched = ["residual_covariance", "zero_inflation"]
        if self.place_levels:
            watched.append("level_variance")
        if self.model != "paper" or any(kind.discrete for kind in self._surfaces.design.kinds):
            watched.append("effect")  # which would show it if the proposals were all refused
        return self.draws.problem(watched)

    @property
    def converged(self) -> bool:
        return self.problem is None

    @cached_property
    def inclusion(self) -> pd.DataFrame:
        """For each `response` and `covariate`: `p_null`, `p_constant`, `p_varying`, `p_curved`.

        Each has its Monte Carlo error, as `p_null_error`, of which `mc_error` is the largest.
        `chain_gap` is their largest difference between chains. `effect` is the average over the data's places, in the
        columns' own units or as a log ratio, with its 95% `lower` and `upper`. It counts as zero
        in the draws that leave it out.
        """
        return inclusion_table(self.draws, self._surfaces.design)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each pair's `kind` (none, constant, varying or curved), and its size if it has an effect.

        `estimate`, with its 95% `lower` and `upper`, is the median for one unit of the covariate,
        and `per_sd` for one sd. Its `scale` is a difference, an odds ratio or a rate ratio. A
        varying effect is averaged over the data's places. A pair that is almost never in the model
        has no estimate. A curve's is its average slope. `verdict` is the kind, unless the odds on
        an effect, or on its shape, are under two to one: it is then unclear, or unclear shape.
        It is also unclear for an unselected covariate that is nearly a function of place, and
        "forced" for one that was named in `smooth`.
        """
        table = effect_table(self.inclusion, self.draws, self._surfaces.design)
        forced = table.covariate.isin(self._forced)
        hidden = table.covariate.isin(self._following_place) & (table.kind == "none")
        return table.assign(verdict=table.verdict.mask(hidden, "unclear").mask(forced, "forced"))

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Zero inflation and residual correlations, as Table 2, and sds of overdispersion and places."""
        return residual_table(self.draws, self._surfaces.design)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each numeric covariate's `effect` at each `value`, with its 95% `lower` and `upper`.

        It is a difference or a log ratio from the average row, averaged over the states and the map.
        """
        return curve_table(self._surfaces, self._observed.rows)

    @cached_property
    def trend(self) -> pd.DataFrame | None:
        """Each `period`'s `effect`, likewise. None with no `time`."""
        periods = self._observed.periods
        return trend_table(self._surfaces, periods) if periods else None

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """For each varying effect, its surface's `correlation` with each `other` covariate."""
        return interaction_table(self._surfaces, self._observed.rows, self.effects)

    @property
    def predicted(self) -> pd.DataFrame | None:
        """The columns of `predict` with 95% intervals, for the places given as `predict`.

        `outside` marks those beyond the fitted places or values.
        """
        return self._prediction.table if self._prediction else None

    def surfaces(self, places: ArrayLike | None = None) -> pd.DataFrame:
        """Each coefficient's `mean`, `sd`, `p_positive` and `p_negative` at (n, 2) places.

        By default they are the data's. A ratio is given as its log.
        """
        xy = self._xy if places is None else self.plane.project(np.asarray(places, float))
        labels = [["intercept", *self.covariates], self._surfaces.design.responses, range(len(xy))]
        table = pd.MultiIndex.from_product(labels, names=["covariate", "response", "row"]).to_frame(
            index=False
        )
        table[list(self._observed.table.places)] = self.plane.unproject(xy)[table.pop("row")]
        table[STATISTICS] = self._surfaces.at(xy).reshape(len(STATISTICS), -1).T
        return table

    def predict(self, table: pd.DataFrame, *, interval: float | None = None) -> pd.DataFrame:
        """Each response's expected value at new rows.

        Args:
            table: With the covariates, the coordinates, and any exposure, trials or time.
            interval: A probability, such as 0.95. It adds `NAME_lower` and `NAME_upper` for a new
                observation, and `NAME_mean_lower` and `NAME_mean_upper` for the expected value.
        """
        design, coordinates = self._surfaces.design, list(self._observed.table.places)
        if absent := {*design.covariates, *design.size_columns.values(), *coordinates} - set(table):
            raise InputError(f"the table has no column {min(absent)!r}")
        if interval is not None and not 0 < interval < 1:
            raise InputError(f"interval must be between 0 and 1, not {interval!r}")
        rows, _ = new_rows(table, table[coordinates].to_numpy(float), design, self._observed)
        return predict_rows(self._surfaces, rows, interval).set_axis(table.index)

    def to_frame(self) -> pd.DataFrame:
        return self.inclusion.copy()

    def to_xarray(self, cells: int = 60) -> "xr.Dataset":
        """The columns of `surfaces()` on a grid, blank far from the data."""
        return self._surfaces.on_grid(self._xy, self.plane, cells)

    def posterior(self) -> "xr.Dataset":
        """The draws, as ArviZ reads them. A `range` is a share of the area's diameter."""
        labels = {
            "covariate": self.covariates,
            "term": ["intercept", *self.covariates],
            "kind": STATES[: self.draws.values["probability"].shape[-1]],
            "response": self._surfaces.design.responses,
            "other": self._surfaces.design.responses,
        }
        return self.draws.to_xarray(_DIMS, labels)

    def summary(self) -> dict[str, Any]:
        scores = self.cross_validation
        return {
            "converged": self.converged,
            "model": self.model,
            "sweeps": self.sweeps,
            "r_hat": self._mixing.r_hat,
            "ess": self._mixing.ess,
            "rows": len(self._xy),
            "responses": self.responses,
            "families": self.families,
            "place_levels": self.place_levels,
            "covariates": self.covariates,
            "rank": self._surfaces.basis.roots.shape[1],
            "largest_chain_gap": self.inclusion.chain_gap.max(),
            "selected": self.inclusion[self.inclusion.p_null < 0.5].to_dict("records"),
            "effects": self.effects[self.effects.kind != "none"].to_dict("records"),
            "unclear": self.effects[self.effects.verdict == "unclear"].to_dict("records"),
            "residuals": self.residuals.to_dict("records"),
            "checks": self.checks.to_dict("records"),
            "cross_validation": None if scores is None else scores.to_dict("records"),
            "notes": list(self.notes),
        }

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The inclusion probabilities, or with no covariates the fitted map.

        Other kinds are "surfaces" and "curves", each of chosen `pairs`; "fitted", of chosen
        `periods`; and "predicted".
        """
        from . import _maps, _pictures

        check_choice("kind", kind, [None, *self._pictures()])
        design = self._surfaces.design
        if kind == "surfaces":
            maps = self.to_xarray(), design.families, self.plane, self._xy
            areas = self._observed.table.areas
            borders = areas.on(self.plane) if areas else None
            return _pictures.surfaces_figure(self.inclusion, *maps, borders, **options)
        if kind == "curves":
            tables = self.curves, self.trend, self.inclusion, self._observed.table.x
            return _pictures.curves_figure(*tables, design.families, self._forced, **options)
        if kind == "predicted" and self._prediction:
            return _maps.predicted_figure(self._prediction, self.responses, self.plane)
        if self.fitted is not None and (kind == "fitted" or not self.covariates):
            return _maps.fitted_figure(self.fitted, self._observed, **options)
        return _pictures.inclusion_figure(
            self.inclusion, design.responses, self.covariates, **options
        )

    def _pictures(self) -> list[str]:
        offered = {
            "inclusion": self.covariates,
            "surfaces": True,
            "curves": len(self.curves) or self.trend is not None,
            "fitted": self.fitted is not None,
            "predicted": self._prediction,
        }
        return [kind for kind, is_offered in offered.items() if is_offered]

    def save(self, path: PathName) -> None:
        with filling(path, FILES) as folder:
            for name in (name for name in FILES if name.endswith(".csv")):
                table = getattr(self, name[:-4])
                if table is not None and (
                    len(table) or name not in ("curves.csv", "interactions.csv")
                ):
                    write_table(table, folder / name)
            write_netcdf(self.to_xarray(), folder / "surfaces.nc")
            if self.fitted is not None:
                write_onto_areas(self.fitted, self._observed, folder / "fitted")
            if self._prediction:
                self._prediction.write_maps(folder / "predicted")
            for kind in self._pictures():
                write_figure(self.plot(kind), folder / f"{kind}.png")

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "DID NOT CONVERGE"
        tables = self.effects, self.curves, self.fitted, self.totals, self.cross_validation
        return printed(len(self._xy), ending, self.families, *tables, self.notes)
