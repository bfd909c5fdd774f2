"""The search for each form's parameters, their curvature, and the points to integrate on."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ...inference import Grid, Solution, axial, laplace
from ...kernels import on_cpu
from .. import statespace
from ..statespace import Rows
from ._model import MODEL, PARAMETERS, Form
from ._rows import Reckoned, Units, in_form, rows_of

FEWEST_FIXES = 4  # the start and the gain take up two, and a variance needs two more


class Start(NamedTuple):
    """Where a search starts, such as from the fit to more of the same track. NaN means as usual.

    Attributes:
        length: A typical step between fixes, the unit of the priors.
        duration: Its time.
        theta: (F, 8) as `Fit.grid.mode`.
        stride: (F, 8, 8) a rough square root of its covariance.
        weight: (F, T) as `Fit.weight`.
    """

    length: ArrayLike
    duration: ArrayLike
    theta: ArrayLike
    stride: ArrayLike
    weight: ArrayLike


class Fit(NamedTuple):
    """The posterior of each of F forms. The last form is the one whose parameters are reported.

    Attributes:
        solution: Of each search.
        grid: The logs of the `PARAMETERS`, in `units`, and the points around them.
        weight: (F, T) the relative precision of the step to each used fix, and then ones.
        varies: (F,) whether each form is the varying one.
        used: (T,) which rows are fixes that the DR path covers.
        scale: (8,) what each parameter is, in the input's units, when its log is zero.
        rows: The fixes as the model sees them.
        units: What its zero and one are.
    """

    solution: Solution
    grid: Grid
    weight: Array
    varies: Array
    used: Array
    scale: Array
    rows: Rows
    units: Units

    @classmethod
    def blank(cls, rows: int, *, forms: int = 2, integrate: bool = True) -> "Fit":
        """Zeros in the shapes of a fit, with which to compile what follows before there is one."""
        d = len(PARAMETERS)
        points = 2 * d + 1 if integrate else 1
        zeros: Callable[..., Any] = np.zeros
        one, column, pairs, counts = zeros(()), zeros(rows), zeros((rows, 2)), zeros(forms, "int32")
        theta, group = zeros((forms, d)), zeros(rows, "int32")
        form, errors, axes = (
            Form(one, one, zeros((), bool)),
            zeros((rows, 2, 2)),
            zeros((rows, 0, 0)),
        )
        return cls(
            Solution(theta, zeros(forms), counts, counts),
            Grid(zeros((forms, points, d)), zeros((forms, points)), theta, zeros((forms, d, d))),
            weight=zeros((forms, rows)),
            varies=zeros(forms, bool),
            used=zeros(rows, bool),
            scale=zeros(d),
            rows=Rows(column, pairs, errors, pairs, column, column, group, axes, form),
            units=Units(zeros(2), one, one, one),
        )

    @property
    def converged(self) -> Array:
        """False too for a track whose times are out of order, or that has under four fixes."""
        return self.solution.converged.all(axis=-1) & (self.used.sum(axis=-1) >= FEWEST_FIXES)

    @property
    def parameters(self) -> Array:
        """(8,) the `PARAMETERS` in the input's units. One that the data do not bear on is NaN."""
        return jnp.where(
            self.log_sd == 0, jnp.nan, self.scale * jnp.exp(self.grid.mode[..., -1, :])
        )

    @property
    def log_sd(self) -> Array:
        """(8,) the sd of each one's log; NaN where the curvature is negative or not a number."""
        return jnp.sqrt(jnp.diagonal(self.grid.covariance[..., -1, :, :], axis1=-2, axis2=-1))


def each_form(function: Callable[[Any], Any], forms: Any) -> Any:
    """Side by side on an accelerator. On a CPU the steady form would then wait for the other."""
    if len(jax.tree.leaves(forms)[0]) == 1:
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], forms)))
    return jax.lax.map(function, forms) if on_cpu() else jax.vmap(function)(forms)


@partial(jax.jit, static_argnames="integrate")
def fit(
    time: ArrayLike,
    position: ArrayLike,
    sd: ArrayLike,
    reckoned: Reckoned,
    shape: ArrayLike | None = None,
    guessed_sd: ArrayLike = 50.0,
    start: Start | None = None,
    varies: ArrayLike | Sequence[bool] = (False, True),
    *,
    integrate: bool = True,
) -> Fit:
    """Fit one track. Under `vmap`, pad the short ones with rows of NaN in `position`.

    Args:
        time: (T,) increasing seconds, from near the track's start.
        position: (T, 2) centred metres.
        sd: (T,) each fix's error on one axis. Those that are NaN share one that is fitted.
        reckoned: The DR path. A fix that it does not cover is not `used`.
        shape: (T, 2, 2) for errors that are not round: a fix's covariance is sd² times this.
        guessed_sd: The scale of the prior on the fitted error.
        start: Where the search starts.
        varies: (F,) whether each form to fit is the varying one. By default it is both, in order.
        integrate: Whether `predict` averages over the parameters, or takes their mode.
    """
    found = search(time, position, sd, reckoned, shape, guessed_sd, start, varies)
    fitted: Fit = around(found, integrate=integrate)
    return fitted


@jax.jit
def search(
    time: ArrayLike,
    position: ArrayLike,
    sd: ArrayLike,
    reckoned: Reckoned,
    shape: ArrayLike | None = None,
    guessed_sd: ArrayLike = 50.0,
    start: Start | None = None,
    varies: ArrayLike | Sequence[bool] = (False, True),
) -> Fit:
    """The first half of `fit`: the modes, whose covariance is left as NaN."""
    start = Start(*[jnp.nan] * 5) if start is None else start
    rows, units, used = rows_of(time, position, sd, reckoned, shape, guessed_sd, start[:2])
    dtype, forms = rows.time.dtype, jnp.asarray(varies, bool)
    chex.assert_shape(forms, ({1, 2},))
    centre = jnp.array(MODEL.priors, dtype)[:, 0]
    fixes = jnp.maximum(used.sum(), 1).astype(dtype)
    usual = centre, jnp.eye(len(centre), dtype=dtype) / jnp.sqrt(fixes), rows.weight

    def given_or(given: ArrayLike, default: Array) -> Array:
        given = jnp.broadcast_to(jnp.asarray(given, dtype), (len(forms), *default.shape))
        return jnp.where(jnp.isnan(given), default[None], given)

    def solve(form: tuple[Array, ...]) -> tuple[Solution, Grid, Array]:
        varies, theta, stride, weight = form
        solution, weight = statespace.fit(in_form(rows, varies, weight), theta, stride, model=MODEL)
        return solution, Grid.at(solution.params, jnp.full_like(stride, jnp.nan)), weight

    solution, grid, weight = each_form(solve, (forms, *map(given_or, start[2:], usual)))
    return Fit(solution, grid, weight, forms, used, _scale(rows, units, guessed_sd), rows, units)


@partial(jax.jit, static_argnames="integrate")
def around(found: Fit, *, integrate: bool = True) -> Fit:
    """The second half of `fit`: the curvature at the modes, and the points to integrate on."""

    def grid(form: tuple[Array, Array, Array]) -> Grid:
        varies, weight, mode = form
        rows, rule = in_form(found.rows, varies, weight), axial if integrate else laplace
        return rule(partial(statespace.log_density, rows=rows, model=MODEL), mode, MODEL.free(rows))

    return found._replace(grid=each_form(grid, (found.varies, found.weight, found.grid.mode)))


def _scale(rows: Rows, units: Units, guessed_sd: ArrayLike) -> Array:
    (gain, pace, _), (_, length, _, duration) = rows.setting, units
    noise = [length / duration**0.5, (length / pace) ** 0.5]
    drifts = [gain, gain, duration, length / duration, duration]
    return jnp.stack([*noise, *drifts, jnp.asarray(guessed_sd, length.dtype)])


@jax.jit
def log_density(
    theta: ArrayLike,
    time: ArrayLike,
    position: ArrayLike,
    sd: ArrayLike,
    reckoned: Reckoned,
    shape: ArrayLike | None = None,
    guessed_sd: ArrayLike = 50.0,
    *,
    varies: ArrayLike = True,
    weight: ArrayLike | None = None,
) -> Array:
    """One form's log posterior, up to a constant: what `fit` maximises over `theta` and `weight`.

    `theta` (8,) is as `Fit.grid.mode`, and `weight` (T,) as `Fit.weight`. Given the weights, which
    are ones by default, the model is Gaussian. The rest is as for `fit`.
    """
    rows, _, _ = rows_of(time, position, sd, reckoned, shape, guessed_sd)
    dtype = rows.time.dtype
    rows = in_form(rows, varies, rows.weight if weight is None else jnp.asarray(weight, dtype))
    density: Array = statespace.log_density(jnp.asarray(theta, dtype), rows, model=MODEL)
    return density
