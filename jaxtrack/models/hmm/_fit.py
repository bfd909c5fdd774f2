"""From near a mode to the estimate and its covariance, by Newton's method.

An individual's deviation acts just as the coefficient that it is added to. So each individual's
score and curvature in the P shared coefficients are all that a step needs, however many
individuals there are. `pooling_round` solves for the step. Between steps, the variances of the
random effects and the smooth terms are fitted to that quadratic by restricted likelihood.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ...inference import Round, Status, either, pooling_round
from ...kernels import full_precision
from ._model import Data, Model, Parameters, by_block, in_blocks, scored
from ._search import Search, relabelled, search, side_by_side
from ._space import SLOPE_SD, Layout, Space, flat, is_collapsed, space_of

_RUNNING = -1
_MOST_STEPS = 80
_ROUNDS = 12  # of updating the variances, for each Newton step
_RADIUS = 2.0  # about the most that a step changes a coefficient
_TOLERANCE = 5e-4  # the gain that is left, which is a thirtieth of a standard error
_STEPS_AT_ONCE = 2**23  # on an accelerator, over all the curvature's probes


class Fit(NamedTuple):
    """A fitted model. The P coefficients are in the order of `ravel_pytree(parameters)`.

    Attributes:
        parameters, covariance: The population's coefficients, and their (P, P) covariance.
        sampling: (P, P) the part of it that comes of the differences between individuals.
        individuals: Each individual's coefficients, with a first axis for them.
        sd: Between individuals. That of an intercept is at the mean of the covariates.
        log_likelihood: With any random effects integrated out, by Laplace's approximation.
        influence: (P, P) the estimate's slope in the unpenalised one. Its diagonal holds each
            coefficient's effective degrees of freedom.
        scores, information: (individuals, P) and (individuals, P, P), each one's slope and
            curvature, for covariates of unit variance.
        status, steps: An `inference.Status`, and the Newton steps taken.
        collapsed: Whether a state has closed in on one repeated value.
        order: The states, by the first stream's mean at the mean of the covariates.
        search: The starts, if there were any.
    """

    parameters: Parameters
    covariance: Array
    sampling: Array
    individuals: Parameters
    sd: Parameters
    log_likelihood: Array
    influence: Array
    scores: Array
    information: Array
    status: Array
    steps: Array
    collapsed: Array
    order: Array
    search: Search | None = None

    @property
    def converged(self) -> Array:
        return (self.status == Status.CONVERGED) & ~self.collapsed


class _Point(NamedTuple):
    mean: Array  # (P,)
    deviations: Array  # (individuals, P)


class _Quadratic(NamedTuple):
    point: _Point
    value: Array
    scores: Array
    information: Array


class _Variances(NamedTuple):
    between: Array  # (P,) zero where there is no random effect
    smooths: Array  # (G,)


class _Climb(NamedTuple):
    at: _Quadratic
    variances: _Variances
    step: _Point
    stale: Array
    radius: Array
    status: Array
    steps: Array


def _expand(
    model: Model, layout: Layout, space: Space, point: _Point, stale: Array, old: Array
) -> _Quadratic:
    """The curvature is the difference of exact scores, which needs no second program.

    Only the `stale` (P,) rows and columns of the `old` one are found again.
    """
    blocks, dtype = space.blocks, point.mean.dtype

    def probe(shift: Array) -> tuple[Array, Array]:
        own = space.centre[None] + space.unit[None] * (
            point.deviations + (point.mean + shift)[None]
        )
        value, scores = scored(model, by_block(model, layout.parts(own), blocks), blocks)
        rows = jnp.concatenate([scores[p].reshape(-1, len(blocks.owner)) for p in layout.places])
        return value, jax.ops.segment_sum(rows.T, blocks.owner, len(own)) * space.unit[None]

    def if_wanted(index: Array) -> tuple[Array, Array]:
        shift = small * (jnp.arange(layout.size) == index).astype(dtype)
        nothing = jnp.zeros((), dtype), jnp.zeros_like(point.deviations)
        return jax.lax.cond((index < 0) | stale[index], probe, lambda _: nothing, shift)

    small, indices = float(jnp.finfo(dtype).eps) ** (1 / 3), jnp.arange(-1, layout.size)
    values, scores = side_by_side(if_wanted, indices, _STEPS_AT_ONCE // blocks.first.size)
    fresh = stale.astype(dtype)[None, :, None]
    falls, found = fresh * jnp.moveaxis(scores[:1] - scores[1:], 0, 1) / small, fresh + fresh.mT
    return _Quadratic(
        point, values[0], scores[0], jnp.where(found > 0, (falls + falls.mT) / found, old)
    )


def _precision(layout: Layout, space: Space, variances: _Variances) -> Array:
    return space.precision + jnp.diag((1 / variances.smooths) @ layout.smooths)


def _penalty(layout: Layout, space: Space, point: _Point, variances: _Variances) -> Array:
    between = jnp.where(layout.random, variances.between, 1)
    shared = point.mean @ _precision(layout, space, variances) @ point.mean
    return (shared + jnp.sum(point.deviations**2 / between[None])) / 2


def _members(layout: Layout, at: _Quadratic) -> tuple[Array, Array]:
    """The b and H of each individual's log-likelihood, in its coefficients less the present mean.

    An individual seen little may curve the wrong way in its own effects, and is then taken as flat.
    """
    if not layout.random.any():
        return at.scores.sum(axis=0)[None], at.information.sum(axis=0)[None]
    own = (slice(None), *np.ix_(layout.random, layout.random))
    values, vectors = jnp.linalg.eigh(at.information[own])
    information = at.information.at[own].add((vectors * jax.nn.relu(-values)[:, None]) @ vectors.mT)
    return at.scores + (information @ at.point.deviations[..., None])[..., 0], information


def _solve(
    layout: Layout,
    space: Space,
    mean: Array,
    members: tuple[Array, Array],
    variances: _Variances,
    damping: Array,
) -> Round:
    precision = _precision(layout, space, variances)
    damped = precision + jnp.diag(damping)
    return pooling_round(*members, variances.between, damped, -precision @ mean)


def _updated(
    layout: Layout, mean: Array, solved: Round, old: _Variances, floor: Array
) -> tuple[_Variances, Array]:
    """By Fellner and Schall's rule, with the most that the restricted likelihood gains by it."""
    squares = layout.smooths @ (mean + solved.mean) ** 2 / old.smooths
    freedom = (
        layout.smooths.sum(axis=1) - layout.smooths @ jnp.diag(solved.covariance) / old.smooths
    )
    found = jnp.append(solved.found * old.between, squares)
    expected = jnp.maximum(jnp.append(solved.expected * old.between, freedom), 1e-8)
    before = jnp.append(old.between, old.smooths)
    after = jnp.clip(before * found / expected, floor, SLOPE_SD**2)
    after *= np.append(layout.random, np.ones(len(squares), bool))
    gains = jnp.abs((found - expected) * (after - before) / jnp.maximum(after + before, floor))
    return _Variances(after[: layout.size], after[layout.size :]), jnp.max(gains)


def _turn(model: Model, layout: Layout, space: Space, old: _Climb) -> _Climb:
    trial = _expand(
        model,
        layout,
        space,
        jax.tree.map(jnp.add, old.at.point, old.step),
        old.stale,
        old.at.information,
    )
    before, after = (
        each.value - _penalty(layout, space, each.point, old.variances) for each in (old.at, trial)
    )
    rounding = 4 * jnp.finfo(after.dtype).eps * jnp.abs(after)
    better = jnp.isfinite(after + jnp.sum(trial.information)) & (after >= before - rounding)
    at = either(better, trial, old.at)
    longest = jnp.max(jnp.abs(flat(old.step._asdict())))
    radius = jnp.where(better, jnp.minimum(2 * old.radius, _RADIUS), longest / 4)

    mean, members, still = at.point.mean, _members(layout, at), jnp.zeros_like(at.point.mean)
    variances, unsettled = old.variances, jnp.zeros_like(radius)
    if layout.random.any() or len(layout.smooths):
        # A variance that has shrunk below what the data could show must be able to grow again.
        most = jnp.max(jnp.abs(jnp.diagonal(members[1], axis1=1, axis2=2)), axis=0)
        floor = 1e-3 / (1 + jnp.append(most, layout.smooths @ most * len(members[1])))

        def update(_: int, both: tuple[_Variances, Array]) -> tuple[_Variances, Array]:
            solved = _solve(layout, space, mean, members, both[0], still)
            return _updated(layout, mean, solved, both[0], floor)

        variances, unsettled = jax.lax.fori_loop(0, _ROUNDS, update, (variances, unsettled))

    # Damping each coefficient by its own slope holds back a flat one without slowing the rest.
    penalty = jax.grad(lambda point: _penalty(layout, space, point, variances))(at.point)
    slope = _Point(at.scores.sum(axis=0) - penalty.mean, at.scores - penalty.deviations)
    dampings = jnp.stack([jnp.abs(slope.mean) / radius, still])
    both = jax.lax.map(lambda d: _solve(layout, space, mean, members, variances, d), dampings)
    steps = _Point(both.mean, both.deviations - at.point.deviations[None])
    gain = (steps.mean[1] @ slope.mean + jnp.sum(steps.deviations[1] * slope.deviations)) / 2
    step = jax.tree.map(lambda a: a[0], steps)
    shorter = jnp.minimum(1, radius / jnp.max(jnp.abs(flat(step._asdict()))))

    near = (jnp.abs(gain) < _TOLERANCE + rounding) & both.definite[1] & (unsettled < _TOLERANCE)
    done = near & old.stale.all()
    stuck = (radius < 1e-5) | is_collapsed(model, layout.parts(mean))
    status = jnp.select(
        [~jnp.isfinite(at.value + gain), done, stuck, old.steps + 1 >= _MOST_STEPS],
        [Status.NOT_FINITE, Status.CONVERGED, Status.STALLED, Status.MAX_STEPS],
        _RUNNING,
    ).astype(jnp.int32)
    step = jax.tree.map(lambda a: a * shorter, step)
    # The last gains come of a few coefficients that creep towards a probability of zero.
    creeping = better & both.definite[1] & (gain < 1) & (gain > 3 * (_TOLERANCE + rounding))
    stale = ~creeping | (jnp.abs(step.mean[None] + step.deviations).max(axis=0) > 0.05)
    return _Climb(at, variances, step, stale, radius, status, old.steps + 1)


@full_precision
def refine(data: Data, start: Parameters, *, model: Model) -> Fit:
    """The fit at the mode nearest to `start`, whose states keep their labels."""
    space = space_of(model, in_blocks(model, data))
    layout, dtype = Layout.of(model, space.blocks), space.centre.dtype
    mean = jnp.linalg.solve(space.to_given, flat(start).astype(dtype) - space.centre)
    zero, zeros = jnp.zeros((), dtype), jnp.zeros((model.individuals, layout.size), dtype)
    first = _Climb(
        _Quadratic(_Point(mean, zeros), zero - jnp.inf, zeros, zeros[:, None] * zeros[..., None]),
        _Variances(0.1 * jnp.asarray(layout.random, dtype), jnp.ones(len(layout.smooths), dtype)),
        _Point(zeros[0], zeros),
        jnp.ones(layout.size, bool),
        zero + _RADIUS,
        jnp.int32(_RUNNING),
        jnp.int32(0),
    )
    at, variances, _, _, _, status, steps = jax.lax.while_loop(
        lambda climb: climb.status == _RUNNING, lambda old: _turn(model, layout, space, old), first
    )

    (mean, deviations), members, to_given = at.point, _members(layout, at), space.to_given
    solved = _solve(layout, space, mean, members, variances, zeros[0])
    identity = jnp.eye(layout.size, dtype=dtype)
    volume = jnp.linalg.slogdet(identity[None] + members[1] * variances.between[None, None])[1]
    own = _penalty(layout, space, _Point(zeros[0], deviations), variances) + jnp.sum(volume) / 2
    return Fit(
        parameters=layout.parts(space.centre + to_given @ mean),
        covariance=to_given @ solved.covariance @ to_given.T,
        sampling=to_given @ solved.sampling @ to_given.T,
        individuals=layout.parts(space.centre[None] + (mean[None] + deviations) @ to_given.T),
        sd=layout.parts(jnp.diag(to_given) * jnp.sqrt(variances.between)),
        log_likelihood=at.value - own,
        influence=identity - solved.covariance @ _precision(layout, space, variances),
        scores=at.scores,
        information=at.information,
        status=status,
        steps=steps,
        collapsed=is_collapsed(model, layout.parts(mean)),
        order=jnp.argsort(layout.parts(mean)[model.parts[2]][:, 0]),
    )


@full_precision
def ordered(fitted: Fit, *, model: Model) -> Fit:
    """The same fit, with its states in their `order`."""
    relabel = partial(relabelled, model, order=fitted.order)
    point, unravel = ravel_pytree(fitted.parameters)
    change = jax.jacfwd(lambda vector: flat(relabel(unravel(vector))))(point)
    back = jnp.linalg.inv(change)
    return fitted._replace(
        parameters=relabel(fitted.parameters),
        covariance=change @ fitted.covariance @ change.T,
        sampling=change @ fitted.sampling @ change.T,
        individuals=jax.vmap(relabel)(fitted.individuals),
        sd=relabel(fitted.sd),
        influence=change @ fitted.influence @ back,
        scores=fitted.scores @ back,
        information=back.T[None] @ fitted.information @ back[None],
        order=jnp.arange(model.states, dtype=fitted.order.dtype),
    )


def fit(data: Data, seed: Array | int = 0, *, model: Model, starts: int = 20) -> Fit:
    """Fit the model with no starting values: `search` from many starts, and `refine` the best.

    States are in the order of the first stream's mean. Under `vmap`, it fits many data sets.
    """
    found = search(data, seed, model=model, starts=starts)
    return ordered(refine(data, found.best, model=model), model=model)._replace(search=found)
