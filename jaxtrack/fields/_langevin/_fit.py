"""A Langevin field and its own no-field model, as one program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import Scored, either, newton
from ...kernels import full_precision, logit
from .._habitats import Places
from ._basis import BROAD, Basis, Moves
from ._directions import DIRECTIONS, OWN, Directions, Model, Reading, directions_about
from ._filter import Blocks, Local, Movement, predict_in
from ._motility import columns_at, fit_motility
from ._motion import Motion, Units, first_guess, fit_motion
from ._shrinkage import Prior, Quadratics, by_fold

_VAGUE = 5.0  # the prior sd of a covariate's effect over its spread; it only stops a runaway
_ENOUGH = 0.01  # of log-likelihood still to be gained


class Choices(NamedTuple):
    """Those of `fit`."""

    momentum: Any
    motility: Any
    broad: Any
    fine: Any


class Stage(NamedTuple):
    """The `weights` of all the columns, under the `prior` that was chosen for them."""

    weights: Any
    prior: Prior
    converged: Array


class Fit(NamedTuple):
    """For N steps, K directions and Q named effects, with their changes in time.

    Attributes:
        effects, covariance: (Q,) and (Q, Q), if the model is true and the steps are independent.
        log_density, no_field: (N,) of every step, used or not, with the field and without it.
        prior: Of `model.weights`.
        first: The stage in which the named effects were fitted.
        field_scale_variance: The relative variance that not knowing the movement adds to the field's strength.
    """

    model: Model
    effects: Array
    covariance: Array
    converged: Array
    log_density: Array
    no_field: Array
    prior: Prior
    first: Stage
    field_scale_variance: Array


class _Round(NamedTuple):
    number: Array
    point: Array  # where the search for the motion ended
    reading: Reading
    plain: Stage
    fit: Fit
    directions: Directions


def fit(
    moves: Moves,
    basis: Basis,
    *,
    momentum: bool | Array = True,
    motility: bool | Array = True,
    broad: bool | Array = True,
    fine: bool | Array = True,
    rounds: int | Array = 2,
) -> Fit:
    """Fit the motion given the field and the field given the motion, in turn. Nothing is static.

    The motility and the surface are shrunk by cross-validation over five equal stretches of the rows.

    Args:
        momentum, motility: Whether the mover may have them.
        broad: Whether the named effects are fitted beside the surface's broad part.
        fine: Whether there is a full surface. It can imitate any map, so after a `broad` one it
            takes only what the named effects leave. Otherwise all are fitted together.
        rounds: The most times that each is fitted. The first starts with no field.
    """
    choices = Choices(momentum, motility, broad, fine)
    return fit_with_directions(moves, basis, choices, rounds)[0]


@full_precision
def fit_with_directions(
    moves: Moves, basis: Basis, choices: Choices, rounds: Any
) -> tuple[Fit, Directions]:
    """`fit`, and the last round's design."""
    moves, basis = moves.completed(len(basis.maps)), jax.tree.map(jnp.asarray, basis)
    momentum, motility, broad, fine = map(jnp.asarray, choices)
    units, columns, dtype = Units.of(moves), columns_at(basis, moves), moves.start.dtype
    speeds = fit_motility(columns, basis, moves, units.grain, motility)
    log_motility, vague = speeds.of_step(columns, moves), _vague_sd(basis, moves)
    steps, size = len(moves.start), OWN + len(vague) + len(basis.bumps.widths)

    def one_round(old: _Round) -> _Round:
        is_first, model = old.number == 0, old.fit.model
        field = old.reading.local(model.weights, moves, basis.named)
        search = fit_motion(moves, log_motility, field, units, old.point, momentum)
        motion = search.motion
        clocked = moves._replace(steps=motion.clocked(moves.steps, log_motility))
        guide = Local(
            motion.field_scale * field.slopes, field.middle, motion.field_scale * field.curvature
        )
        prediction = predict_in(Blocks(steps), motion.movement, clocked.steps, guide)
        reading = jax.lax.cond(
            is_first, lambda: Reading.along(prediction, basis, moves), lambda: old.reading
        )
        coasting = either(is_first, motion, model.coasting)
        model = model._replace(
            guide=motion.field_scale * model.weights, motion=motion, coasting=coasting
        )
        directions = directions_about(prediction, guide, reading, model, clocked, basis)

        used = directions._replace(alike=directions.alike & moves.used[None])
        sums = _quadratics(used, model.weights, moves.used)
        stages = _Stages(used, sums, model.weights)
        plain = jax.lax.cond(is_first, lambda: stages.plain(momentum), lambda: old.plain)
        first, last = stages.with_field(plain, vague, basis, broad, fine)
        choice, own = directions.choice(last.weights), directions.choice(plain.weights[:OWN])
        named = slice(OWN, OWN + len(vague))
        found = Fit(
            model=model._replace(weights=last.weights),
            effects=last.weights[named],
            covariance=_covariance(first.prior, sums, named),
            converged=search.converged & first.converged & last.converged & plain.converged,
            log_density=directions.lengths + choice.log_likelihood_ratios,
            no_field=jnp.where(
                is_first, directions.lengths + own.log_likelihood_ratios, old.fit.no_field
            ),
            prior=last.prior,
            first=first,
            field_scale_variance=search.field_scale_variance,
        )
        return _Round(old.number + 1, search.point, reading, plain, found, directions)

    def unfinished(state: _Round) -> Array:
        has_field = state.fit.model.weights[OWN:].any()
        return (state.number == 0) | (has_field & (state.number < rounds))

    def zeros(*shape: int, dtype: Any = dtype) -> Array:
        return jnp.zeros(shape, dtype)

    base, no = basis.named + len(basis.bumps.widths), jnp.zeros((), bool)
    reading = Reading(
        zeros(2, 2, base, steps, dtype="float32"),
        zeros(base, steps, dtype="float32"),
        zeros(steps, 2),
    )
    still = Motion(Movement(*[zeros()] * 4), *[zeros()] * 3)
    stage = Stage(zeros(size), Prior(zeros(size), zeros(size)), no)
    nothing = Fit(
        model=Model(zeros(size).at[0].set(0.5), zeros(size), still, still, speeds, units.grain),
        effects=0 * vague,
        covariance=zeros(len(vague), len(vague)),
        converged=no,
        log_density=zeros(steps),
        no_field=zeros(steps),
        prior=stage.prior,
        first=stage,
        field_scale_variance=zeros(),
    )
    directions = Directions(
        design=zeros(size, DIRECTIONS, steps, dtype="float32"),
        alike=zeros(DIRECTIONS, steps, dtype=bool),
        lengths=zeros(steps),
        ends=Places(moves.start.T, zeros(2, DIRECTIONS, steps), zeros(1, steps)),
        wide=zeros(1, steps),
    )
    start = _Round(jnp.int32(0), first_guess(moves, units), reading, stage, nothing, directions)
    end = jax.lax.while_loop(unfinished, one_round, start)

    # If no field earns its place, the model is that of the first round with none.
    found, model = end.fit, end.fit.model
    without = found._replace(
        model=model._replace(weights=end.plain.weights, guide=zeros(size), motion=model.coasting),
        log_density=found.no_field,
        prior=end.plain.prior,
        first=end.plain,
        field_scale_variance=zeros(),
    )
    return either(model.weights[OWN:].any(), found, without), end.directions


def _quadratics(directions: Directions, weights: Array, used: Array) -> Quadratics:
    """The log-likelihood to second order about `weights`."""
    scores, rows = logit.moments(directions.design, directions.choice(weights).chances)
    rows = jnp.moveaxis(by_fold(rows), 2, 0)
    rows = rows.reshape(*rows.shape[:2], -1)
    information = jnp.einsum("fpm,fqm->fpq", rows, rows).astype(weights.dtype)
    linear = by_fold(scores).sum(axis=2).T.astype(weights.dtype) + information @ weights
    return Quadratics(linear, information, by_fold(used).any(axis=1))


def _covariance(prior: Prior, sums: Quadratics, part: slice) -> Array:
    identity = jnp.eye(len(prior.sd), dtype=prior.sd.dtype)
    factor = jnp.linalg.cholesky(prior.scaled(sums.information.sum(axis=0)) + identity)
    root = jax.scipy.linalg.solve_triangular(factor, jnp.diag(prior.sd)[:, part], lower=True)
    return root.T @ root


class _Stages(NamedTuple):
    """Ever more of the columns, with the curvature that `sums` found at the `weights`."""

    directions: Directions
    sums: Quadratics
    weights: Array

    def plain(self, momentum: Array) -> Stage:
        """With no field. The turns must earn their place."""
        zeros = jnp.zeros_like(self.weights)
        shape = zeros[None, :OWN].at[0, 1:].set(momentum)
        return self._fitted(self._slow(Prior(zeros, zeros)), shape, caution=0)

    def with_field(
        self, plain: Stage, vague: Array, basis: Basis, broad: Array, fine: Array
    ) -> tuple[Stage, Stage]:
        """The stage that gives the named effects, and the final one."""
        named = slice(OWN, OWN + len(vague))
        wide, full = (
            jnp.pad(shapes, ((0, 0), (named.stop, 0))).astype(vague.dtype)
            for shapes in basis.bumps.shapes()
        )
        prior = self._slow(Prior(plain.prior.mean, plain.prior.sd.at[named].set(vague)))
        # A field that suits one stretch of a track, such as the way out, can cost dearly on another.
        first = self._fitted(prior, wide[:, : named.stop + BROAD] * broad, caution=2)
        held = Prior(prior.mean.at[named].set(first.weights[named]), prior.sd.at[named].set(0))
        last = self._fitted(either(broad, held, prior), full * fine, caution=2)
        last = either(last.prior.sd[named.stop :].any(), last, first)
        return either(broad, first, last), last

    def _slow(self, prior: Prior) -> Prior:
        """Slow ground weighs from 0, if speed is set at each fix, to 1, if at each instant.

        Its prior has the moments of a uniform one. Once it has left that range it stays at the end.
        """
        inside = (self.weights[0] > 0) & (self.weights[0] < 1)
        mean = jnp.where(inside, 0.5, jnp.clip(self.weights[0], 0, 1))
        return Prior(prior.mean.at[0].set(mean), prior.sd.at[0].set(inside / jnp.sqrt(12.0)))

    def _fitted(self, prior: Prior, shapes: Array, *, caution: float) -> Stage:
        """For as many columns as the `shapes` have, with the others at zero."""
        size = shapes.shape[1]
        sums = self.sums.first(size)
        own = sums.shrink(Prior(prior.mean[:size], prior.sd[:size]), shapes, caution)
        design, information = self.directions.design[:size], sums.information.sum(axis=0)
        scaled, identity = own.scaled(information), jnp.eye(size, dtype=shapes.dtype)

        def evaluate(standard: Array) -> Scored:
            utility = logit.utility(design, own.mean + own.sd * standard)
            choice = logit.choose(utility, self.directions.alike)
            gradient = own.sd * logit.gradient(design, choice.chances) - standard
            return Scored(
                choice.log_likelihood_ratios.sum() - standard @ standard / 2,
                gradient,
                scaled,
                identity,
            )

        guess = own.mode(sums.linear.sum(axis=0), information) - own.mean
        solution = newton(
            evaluate, jnp.where(own.sd > 0, guess / own.sd, 0), tolerance=_ENOUGH, max_steps=400
        )[0]
        found = own.mean + own.sd * solution.params, own
        weights, own = jax.tree.map(lambda a: jnp.pad(a, (0, len(self.weights) - size)), found)
        return Stage(weights, own, solution.converged)


def _vague_sd(basis: Basis, moves: Moves) -> Array:
    """Of the named effects, and then of their changes in time."""
    sds = [jnp.full(len(each.flat), _VAGUE / each.spread) for each in basis.maps]
    if basis.terms:  # a bowl may be hundreds deep across the fixes
        values = basis._replace(maps=()).values(Places.at(moves.start), moves)[0][:, 0]
        spread = values.std(axis=1, where=moves.used[None])
        sds.append(1e3 / jnp.where(spread > 0, spread, 1))
    sd = jnp.concatenate([jnp.zeros(0), *sds]).astype(moves.start.dtype)
    return jnp.concatenate([sd, sd.repeat(moves.waves.shape[1])])
