"""The filter's step as a loop needs it: sized to the model, with its sums and what it keeps."""

import math
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small
from . import _dense, _factored, _redundant, _series
from ._factored import Link, State
from ._form import Form
from ._model import Gaussian
from ._series import Evidence, Gains, Series


class Marginal(NamedTuple):
    """A filtered state."""

    mean: Array
    cov: Array


class Explained(NamedTuple):
    """A filtered state, and what its observation added to the likelihood."""

    mean: Array
    cov: Array
    evidence: Evidence


class Linked(NamedTuple):
    """What smoothing and sampling need of a row."""

    mean: Array
    factor: Array  # `State.lower`, with the variances on its diagonal
    link: Link  # from this row's z to the one before


class Weighed(NamedTuple):
    """What the score needs of a row."""

    mean: Array
    cov: Array
    gains: Gains


Kept = TypeVar("Kept")
"""One of those, or None. A filter is told what to keep by being given the class."""

_Sum = TypeVar("_Sum")


class Filtered(NamedTuple, Generic[Kept]):
    end: State
    evidence: Evidence
    kept: Kept  # with a time axis


class _Running(NamedTuple):
    state: State
    total: Evidence
    lost: Evidence | None  # to rounding, in float32
    fraction: Array  # in [1, 2): the part of the densities' constants that `total` lacks
    memory: _dense.Memory | None
    rounding: Array | None = None  # see `_redundant`


def kept_like(start: Gaussian, series: Series, keep: type[Kept] | None) -> Kept:
    """The shapes of what a filter keeps, without tracing it."""
    (n, k), (steps, p, _) = start.mean.shape, series.y.shape
    each = partial(_series.shaped, series, steps)
    mean, square = each(n, k), each(n, n)
    shapes: dict = {
        None: None,
        Marginal: Marginal(mean, square),
        Explained: Explained(mean, square, Evidence(each(k, k), each(), each())),
        Linked: Linked(mean, square, Link(mean, square, square)),
        Weighed: Weighed(mean, square, Gains(each(n, p), each(p, p), each(p, k))),
    }
    return shapes[keep]


def first_state(form: Form, start: Gaussian) -> State:
    return form.kernel(_factored.factor)(start)


def accumulate(total: _Sum, lost: _Sum | None, term: _Sum) -> tuple[_Sum, _Sum | None]:
    """Kahan's sum, given `lost`: a million plain float32 additions lose the third digit."""
    if lost is None:
        return jax.tree.map(jnp.add, total, term), None
    term = jax.tree.map(jnp.subtract, term, lost)
    new = jax.tree.map(jnp.add, total, term)
    return new, jax.tree.map(lambda a, b, c: (a - b) - c, new, total, term)


def run(
    form: Form,
    start: State,
    series: Series,
    keep: type[Kept] | None,
    times: tuple[Array | int, int],
) -> Filtered[Kept]:
    """Filter over `times`, a first one and a count. Rows past the end observe nothing."""
    check = tuple(name for name in ("Q", "R") if _series.varies(series, name))
    if not form.tiny and "Q" not in check:  # a constant matrix is checked once
        series = series._replace(Q=series.Q + _factored.fault(small.symmetric(series.Q)))
    if not form.tiny and "R" not in check:
        seen = ~jnp.isnan(series.y[:, :, 0]).all(axis=0)
        used = jnp.where(small.outer(seen, seen), small.symmetric(series.R), 0)
        series = series._replace(R=used + _factored.fault(used))

    def read(t: Array) -> tuple[Series, Array]:
        one = _series.row(series, t)
        if form.parallel:
            one = one._replace(y=jnp.where(t < len(series.y), one.y, jnp.nan))
        return one, t.astype(series.y.dtype)

    zero, dtype, memory = _series.no_evidence(start.mean), start.mean.dtype, None
    constant = not any(_series.varies(series, name) for name in ("F", "Q", "H", "R"))
    if constant and form.target.one_core and not (form.tiny or form.parallel or form.redundant):
        memory = _dense.blank_memory(start, series.y.shape[1], linked=keep is Linked)
    running = _Running(
        start, zero, None if dtype == jnp.float64 else zero, jnp.ones((), dtype), memory
    )
    if form.redundant:
        running = running._replace(rounding=jnp.zeros_like(start.lower))
    step, loose = partial(_step, form, keep, check), form.regular and keep is None
    running, kept = form.scan(step, read, running, times, loose=loose)
    normaliser = running.total.normaliser - jnp.log(running.fraction) / 2
    return Filtered(running.state, running.total._replace(normaliser=normaliser), kept)  # type: ignore[arg-type]


def _step(
    form: Form,
    keep: type | None,
    check: tuple[str, ...],
    running: _Running,
    row: tuple[Series, Array],
) -> tuple[_Running, tuple | None]:
    one, t = row
    state, observed = running.state, _series.observation(one)
    k, p = state.mean.shape[1], len(observed.H)
    if keep is Weighed:  # p more columns, whose data are unit vectors, give the gain and S⁻
        units = jnp.where(observed.seen[:, None], jnp.eye(p, dtype=t.dtype), 0)
        data = jnp.concatenate([small.widen(observed.data, k), units], axis=1)
        observed = observed._replace(data=data)
        state = state._replace(mean=small.widen(state.mean, k + p))
    step = _series.transition(one, opening=t == 0)
    memory, rounding = running.memory, running.rounding
    if rounding is not None:
        state = state._replace(mean=_redundant.with_probes(state.mean))
    if form.tiny:
        wide, link, innovation = _factored.advance(state, step, observed, regular=form.regular)
    else:
        wide, link, innovation, latest = _dense.advance(
            state,
            step,
            observed,
            linked=keep is Linked,
            check=check,
            memory=memory,
            by_rows=form.by_rows,
        )
        if memory is not None:  # the opening row's step is not the model's
            memory = latest._replace(settled=latest.settled & (t > 0))
    if rounding is not None:
        mean, innovation, rounding = _redundant.corrected(
            wide.mean, wide.scale, innovation, observed, rounding
        )
        wide, link = wide._replace(mean=mean), link._replace(shift=link.shift[:, :k])
    state, evidence = wide._replace(mean=wide.mean[:, :k]), innovation.evidence
    gram, evidence = evidence.gram, evidence._replace(gram=evidence.gram[:k, :k])

    kept: tuple | None = None
    if keep is Linked:
        on_diagonal = jnp.eye(len(state.lower), dtype=bool)
        factor = jnp.where(on_diagonal, state.variances[None, :], state.lower)
        kept = Linked(state.mean, factor, link)
    elif keep is Weighed:
        kept = Weighed(state.mean, state.cov, Gains(wide.mean[:, k:], gram[k:, k:], gram[k:, :k]))
    elif keep is Explained:
        kept = Explained(state.mean, state.cov, evidence)
    elif keep is Marginal:
        kept = Marginal(state.mean, state.cov)

    fraction = running.fraction
    if form.fuses:
        fraction, doublings = multiplied(fraction, innovation.constants)
        evidence = evidence._replace(normaliser=doublings * (-math.log(2) / 2))
    # A run that only hopes to be regular reports here whether it was.
    if form.regular and form.try_unguarded and keep is None:
        evidence = evidence._replace(conflicts=_factored.irregular(step, observed))
    if not form.parallel:  # where nothing reads it
        state = state._replace(scale=jnp.zeros_like(state.scale))
    return _Running(
        state, *accumulate(running.total, running.lost, evidence), fraction, memory, rounding
    ), kept


def multiplied(fraction: Array, factors: Array) -> tuple[Array, Array]:
    """Multiply by positive factors, and split the result into a fraction and a power of two.

    That spares a logarithm, which would take a fifth of a small step's time.
    """
    limits = jnp.finfo(fraction.dtype)
    whole = jnp.dtype(f"int{limits.bits}").type
    bias, power = limits.maxexp - 1, whole(0)
    for i in range(len(factors)):
        bits = jax.lax.bitcast_convert_type(fraction * factors[i], whole)
        power += jax.lax.shift_right_logical(bits, whole(limits.nmant)) - whole(bias)
        bits = bits & whole(2**limits.nmant - 1) | whole(bias << limits.nmant)
        fraction = jax.lax.bitcast_convert_type(bits, fraction.dtype)
    return fraction, power.astype(fraction.dtype)
