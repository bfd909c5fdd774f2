"""A problem, as the default sampler takes it, and its draws as a result does."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from scipy.spatial import cKDTree

from ...data import InputError, PathName
from .._convergence import mixing_of
from .._options import SelectOptions, names
from .._priors import Priors
from .._problem import Problem, Sample
from .._surfaces import Levels, Rows, Surfaces, Terms
from ._bases import SHAPES, Curves, Fields, cosines
from ._chains import Schedule, Values, run_lanes
from ._model import assemble, responses_of

_WARMUP, _FOLD_WARMUP, _FOLD_DRAWS = 200, 60, 100
_MOST_COLUMNS = 4000  # the sampler holds their products for each response and chain


class AdditiveModel:
    def __init__(self, problem: Problem, options: SelectOptions) -> None:
        design, rows = problem.design, problem.rows
        self._problem, self._chains = problem, options.chains
        # A measurement's unit is its whole sd, which its effects must share.
        is_measured = not any(kind.discrete for kind in design.kinds)
        default = Priors(varying=(2, 4), slab=(2, 0.25) if is_measured else Priors().slab)
        self.priors = options.priors or default
        warmup = _WARMUP if options.warmup is None else options.warmup
        self._schedule = Schedule(warmup, options.draws, options.thin, options.seed, options.budget)
        rank = None if isinstance(options.rank, str) else options.rank
        self._fields, values = Fields.of(rows.xy, rank, int(rows.period.max()) + 1)
        self._curves, (y, sizes) = Curves.of(rows.x), problem.observations()
        each = len(Curves.spectrum()) + len(self._fields.surface_spectrum) + 1
        if each * len(design.terms) > _MOST_COLUMNS:
            raise InputError(
                f"{len(design.terms)} terms are past the limit of {_MOST_COLUMNS // each} at this "
                "--rank; name fewer covariates or categories, or set --model paper"
            )
        scales = design.y_centre.to_numpy(), design.y_spread.to_numpy()
        smooth = [
            design.terms.index(name) for name in names(options.smooth) if name in design.terms
        ]
        self._data = assemble(
            responses_of(y, list(design.families.values()), sizes, *scales),
            *(rows.x, self._curves, self._fields, values),
            place=problem.place,
            period=rows.period,
            smooth=smooth,
            priors=self.priors,
        )
        for name in names(options.smooth):
            if name not in design.terms or len(np.unique(rows.x[:, design.terms.index(name)])) < 3:
                raise InputError(
                    f"--smooth needs numbers with three or more values, unlike {name!r}"
                )

    def sample(self, priors: Priors, checkpoint: PathName | None) -> Sample:
        kept = run_lanes(
            self._data._replace(priors=jax.tree.map(np.float64, priors)),
            [np.asarray(self._data.responses.seen)] * self._chains,
            self._schedule,
            is_enough=lambda small: mixing_of(self._named(small)).is_enough,
            checkpoint=checkpoint,
        )
        pooled = {name: np.concatenate(value) for name, value in kept.large.items()}
        return Sample(self._named(kept.small), self._surfaces(pooled), pooled["link"], kept.sweeps)

    def refit(self, held_out: list[np.ndarray]) -> list[Surfaces]:
        whole = self._schedule
        draws = min(_FOLD_DRAWS, whole.draws or _FOLD_DRAWS)
        short = whole._replace(warmup=min(_FOLD_WARMUP, whole.warmup), draws=draws, thin=1)
        seen = [np.asarray(self._data.responses.seen) & ~held for held in held_out]
        large = run_lanes(self._data, seen, short).large
        return [self._surfaces({k: v[i] for k, v in large.items()}) for i in range(len(seen))]

    def _named(self, kept: Values) -> Values:
        """With the responses last, as `Selection.draws` has them."""
        state, terms = kept["state"].swapaxes(-1, -2), len(self._problem.design.terms)
        # The intercept's is the field's, averaged over the responses. A surface has no other.
        shapes = np.tile(SHAPES[-1], (*state.shape[:2], terms + 1, 1))
        shapes[:, :, 0] = kept["field_shape"].mean(axis=2)
        return {
            "state": state,
            "probability": np.eye(4, dtype=np.float32)[state],
            "effect": kept["linear"][..., : terms + 1].swapaxes(-1, -2),
            "range": shapes[..., 0],
            "smoothness": shapes[..., 1],
            **self._dispersion(kept),
            **{
                name: kept[name]
                for name in ("level_variance", "acceptance", "fitted")
                if name in kept
            },
        }

    def _dispersion(self, kept: Values) -> Values:
        precision, kinds = kept["residual_precision"], self._problem.design.kinds
        noisy = np.array([kind.noisy for kind in kinds])
        has_entry = np.outer(noisy, noisy) | np.diag([not kind.discrete for kind in kinds])
        identity = np.eye(len(kinds), dtype=precision.dtype)
        return {
            "residual_covariance": np.where(has_entry, np.linalg.inv(precision), identity),
            "zero_inflation": kept.get("zero_inflation", np.zeros_like(precision[..., 0])),
        }

    def _surfaces(self, kept: Values) -> Surfaces:
        """From (D, k, ...) draws."""
        fields, (_, terms, size) = self._fields, self._data.columns.curves.shape
        functions, (draws, count) = len(fields.average), kept["linear"].shape[:2]
        bends = kept["bends"].astype(np.float32)
        surfaces = bends[..., size:] @ fields.to_surface.T.astype(np.float32)
        lasting = kept["field"][:, :, None, :functions].astype(np.float32)
        on_basis = np.concatenate([lasting, surfaces], axis=2)
        constants = kept["linear"][..., : terms + 1] - on_basis @ fields.average
        coefficients = np.concatenate([constants[..., None].astype(np.float32), on_basis], axis=-1)
        others: dict[str, tuple[Callable[..., np.ndarray], object, np.ndarray]] = {
            "curves": (
                _curves_at,
                self._curves,
                bends[..., :size].reshape(draws, count, terms * size),
            ),
            "trend": (_trend_at, fields, kept["linear"][..., terms + 1 :]),
            "changes": (_changes_at, fields, kept["field"][..., functions:]),
        }
        levels = None
        if "levels" in kept:
            places = cKDTree(np.unique(self._problem.rows.xy, axis=0))
            levels = Levels(places, kept["levels"], kept["level_variance"])
        return Surfaces(
            self._problem.design,
            fields.basis,
            np.moveaxis(coefficients, 1, -1),
            **self._dispersion(kept),
            levels=levels,
            terms={
                name: Terms(partial(function, basis), values.swapaxes(1, 2))
                for name, (function, basis, values) in others.items()
                if values.size
            },
        )


def _curves_at(curves: Curves, rows: Rows, _: np.ndarray) -> np.ndarray:
    return curves(rows.x).reshape(len(rows.x), -1)


def _trend_at(fields: Fields, rows: Rows, _: np.ndarray) -> np.ndarray:
    return cosines(rows.period, fields.periods)


def _changes_at(fields: Fields, rows: Rows, basis: np.ndarray) -> np.ndarray:
    return fields.changes(basis, rows.period)
