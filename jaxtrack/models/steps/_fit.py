"""The conditional logit of real steps against available ones, with curves and random slopes."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from ...inference import Round, Scored, newton, pooling_round
from ...kernels import full_precision, logit

_UPDATES = 25  # of the variances, between two passes over the steps
_MOST_PASSES = 60
_TOLERANCE = 1e-3  # in log-likelihood, which is a twentieth of a standard error


class Fit(NamedTuple):
    """For P columns and I individuals.

    Attributes:
        coefficients, covariance: (P,) and (P, P), of the population's mean, if the model is true.
        log_likelihood: Conditional on the strata, at each individual's own coefficients.
        precision: (P,) of the coefficients' prior, with what was estimated for each curve.
        sd: (P,) between individuals.
        deviations: (I, P) of each individual from the mean.
        se: (I, P) of each individual's own coefficients.
        linear, information: (I, P) and (I, P, P). Near its own coefficients, each individual's
            log-likelihood is b·β - β·Hβ/2.
    """

    coefficients: Array
    covariance: Array
    log_likelihood: Array
    converged: Array
    precision: Array
    sd: Array
    deviations: Array
    se: Array
    linear: Array
    information: Array


def _strata(design: Array, available: Array | None) -> tuple[Array, Array]:
    """As `kernels.logit` takes them. An alternative with NaN in any column is not available."""
    chex.assert_rank(design, 3)
    columns = jnp.transpose(design).astype(jnp.result_type(design, float))
    known = ~jnp.isnan(columns).any(axis=0)
    if available is not None:
        chex.assert_shape(available, design.shape[:2])
        known &= jnp.transpose(available)
    known &= known[:1]
    return jnp.where(known[None], columns - columns[:, :1], 0), known


def _choice(coefficients: Array, design: Array, available: Array | None) -> logit.Choice:
    columns, known = _strata(design, available)
    return logit.choose(logit.utility(columns, jnp.transpose(coefficients)), known)


def _log_likelihoods(choice: logit.Choice, known: Array) -> Array:
    ratios = choice.log_likelihood_ratios
    return ratios - jnp.log(jnp.maximum(known.sum(axis=0), 1).astype(ratios.dtype))


def log_likelihood(coefficients: Array, design: Array, available: Array | None = None) -> Array:
    """(N,) the log of each real step's chance, for (P,) coefficients or each step's own (N, P).

    `design` and `available` are as for `fit`.
    """
    return _log_likelihoods(_choice(coefficients, design, available), _strata(design, available)[1])


def chances(coefficients: Array, design: Array, available: Array | None = None) -> Array:
    """(N, K) the chance of each alternative, for the same arguments as `log_likelihood`."""
    return _choice(coefficients, design, available).chances.T


@full_precision
def fit(
    design: Array,
    available: Array | None = None,
    *,
    prior_sd: Array | float = jnp.inf,
    curves: Array | None = None,
    individual: Array | None = None,
    individuals: int = 1,
    random: Array | bool = True,
) -> Fit:
    """By Newton's method. Variances maximise the restricted likelihood, in Laplace's approximation.

    Args:
        design: (N, K, P) the columns of each real step, and then of its K - 1 alternatives. One with
            a NaN is left out, and so is the whole stratum if that is the first. Such strata pad.
        available: (N, K) false leaves one out likewise.
        prior_sd: (P,) of normal priors about zero. By default they are flat.
        curves: (C, P) true for the columns of each smooth curve, which share an unknown variance.
        individual: (N,) whose each step is, from 0.
        individuals: How many there are, which is static under `jit`. Some may have no steps.
        random: (P,) true where each individual has its own coefficient, normal about the mean.
    """
    columns, known = _strata(design, available)
    size, dtype = len(columns), columns.dtype
    precision = jnp.ones(size, dtype) / jnp.square(prior_sd)
    members = jnp.zeros((0, size), dtype) if curves is None else jnp.asarray(curves, dtype)
    # A curve starts with a variance that moves the utility by about one.
    wiggle = members @ (jnp.sum(columns**2, axis=(1, 2)) / known.sum().astype(dtype))
    precision = jnp.where(members.any(axis=0), wiggle @ members, precision)

    def evaluate(coefficients: Array) -> Scored:
        choice = logit.choose(logit.utility(columns, coefficients), known)
        scores, rows = logit.moments(columns, choice.chances)
        return Scored(
            choice.log_likelihood_ratios.sum() - precision @ coefficients**2 / 2,
            scores.sum(axis=1) - precision * coefficients,
            logit.products(rows, rows),
            jnp.diag(precision),
        )

    solution, root, *_ = newton(evaluate, jnp.zeros(size, dtype))
    mean, covariance = solution.params, root @ root.T
    baseline = _log_likelihoods(logit.Choice(jnp.zeros((), dtype), known), known).sum()
    information = jnp.linalg.inv(root)
    information = information.T @ information - jnp.diag(precision)
    shared = Fit(
        coefficients=mean,
        covariance=covariance,
        log_likelihood=solution.value + precision @ mean**2 / 2 + baseline,
        converged=solution.converged,
        precision=precision,
        sd=jnp.zeros_like(mean),
        deviations=jnp.zeros_like(mean)[None],
        se=jnp.sqrt(jnp.diagonal(covariance))[None],
        linear=(information @ mean + precision * mean)[None],
        information=information[None],
    )
    if individuals == 1 and not len(members):
        return shared
    if individual is None:
        if individuals > 1:
            raise ValueError("give each step's individual")
        individual = jnp.zeros(known.shape[1], jnp.int32)
    differs = jnp.asarray(random) & ~members.any(axis=0) & (individuals > 1)
    sd = jnp.where(differs, jnp.sqrt(individuals * jnp.diagonal(covariance)), 0)
    each = jnp.zeros((individuals, size), dtype)
    start = shared._replace(
        sd=sd,
        deviations=each,
        se=each,
        linear=each,
        information=jnp.zeros((individuals, size, size), dtype),
    )
    return _with_variances(start, columns, known, members, individual)


def _with_variances(start: Fit, columns: Array, known: Array, curves: Array, owner: Array) -> Fit:
    """Expand each individual's log-likelihood about its own coefficients, pool them, and repeat."""

    def total(each: Array) -> Array:
        return jax.ops.segment_sum(each, owner, len(start.deviations))

    steps = jnp.maximum(total(known[0].astype(columns.dtype)), 1)
    smooth = curves.any(axis=0)

    def one_pass(state: tuple[Fit, Array]) -> tuple[Fit, Array]:
        old, passes = state
        own = old.coefficients[None] + old.deviations
        choice = logit.choose(logit.utility(columns, own[owner].T), known)
        scores, rows = logit.moments(columns, choice.chances)
        information = total(logit.each_information(rows))
        linear = total(scores.T) + jnp.einsum("ipq,iq->ip", information, own)

        def pooled(variances: Array, precision: Array) -> Round:
            return pooling_round(linear, information, variances, jnp.diag(precision), 0 * precision)

        def update(both: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Round]:
            """Fellner and Schall's, which never leaves the positive numbers."""
            variances, precision = both
            at = pooled(variances, precision)
            ratio = jnp.where(at.expected > 0, at.found / at.expected, 0)
            freedom = curves @ (1 - precision * jnp.diagonal(at.covariance))
            stiffer = jnp.maximum(freedom, 1e-6) / (curves @ at.mean**2)
            # A curve that has all but vanished is left, so that its precision stays finite.
            moves = smooth & ((freedom > 1e-3) @ curves > 0)
            precision = jnp.where(moves, stiffer @ curves, precision)
            return (variances * jnp.minimum(ratio, 10), precision), at

        (variances, precision), rounds = jax.lax.scan(
            update, (old.sd**2, old.precision), length=_UPDATES
        )
        at = jax.tree.map(lambda each: each[-1], rounds)
        change = at.mean[None] + at.deviations - own
        squares = jnp.einsum("ip,ipq,iq->i", change, information, change)
        # The expansion is trusted to move a step's utilities by about a half.
        share = jnp.minimum(1, 0.5 * jax.lax.rsqrt(jnp.maximum(jnp.max(squares / steps), 1e-9)))
        new = Fit(
            coefficients=old.coefficients + share * (at.mean - old.coefficients),
            covariance=at.covariance,
            log_likelihood=_log_likelihoods(choice, known).sum(),
            converged=squares.mean() / 2 < _TOLERANCE,
            precision=precision,
            sd=jnp.sqrt(variances),
            deviations=old.deviations + share * (at.deviations - old.deviations),
            se=at.se,
            linear=linear,
            information=information,
        )
        return new, passes + 1

    def unfinished(state: tuple[Fit, Array]) -> Array:
        fitted, passes = state
        return ~fitted.converged & (passes < _MOST_PASSES) & jnp.isfinite(fitted.log_likelihood)

    first = start._replace(converged=jnp.zeros((), bool)), jnp.int32(0)
    return jax.lax.while_loop(unfinished, one_pass, first)[0]
