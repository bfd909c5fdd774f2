"""The parallel-in-time form, whose depth is logarithmic in the number of steps.

The series is cut into short blocks. All of them are first run at once from an unknown start, which
gives each block's effect on any state. A scan by doubling composes those effects (Särkkä and
García-Fernández 2021), and each block is then run again from its true start.

That second run checks the first: a block must end where the next one began. It does not if a known
start is an unstable case, as for a moving average that cannot be inverted, or if noise-free
observations fix a block's start outright. The filter is then run step by step instead.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small
from .._meshes import in_any_member
from . import _dense, _factored, _forward, _sequential, _series
from ._backward import Backward, Output, Row, follow
from ._factored import Link, State, predict, unit_lower
from ._form import Form, over_time
from ._forward import Filtered, Kept, Linked
from ._model import Gaussian
from ._sequential import Swept
from ._series import Observation, Series, Transition

BLOCK = 8
"""Steps to a block. Longer blocks do less arithmetic, and shorter ones launch fewer kernels."""

_Effect = TypeVar("_Effect")


class _Span(NamedTuple):
    """The effect of some steps. The last n columns are derivatives in the state before them."""

    end: State
    products: Array  # (n, k + n) those columns' rows of the innovations' Gram matrix


def forward(form: Form, start: State, series: Series, keep: type[Kept] | None) -> Filtered[Kept]:
    """The result's `end` is not filled in."""
    (n, k), steps = start.mean.shape, len(series.y)
    if steps <= BLOCK:
        return _sequential.forward(form, start, series, keep)
    firsts = jnp.arange(0, steps, BLOCK, dtype=jnp.int32)

    def run(state: State, first: Array, keep: type | None) -> Filtered:
        return _forward.run(form, state, series, keep, (first, BLOCK))

    def span(first: Array) -> _Span:
        zero = jnp.zeros_like(start.variances)
        unknown = State(
            jnp.eye(n, k + n, k, dtype=zero.dtype),
            unit_lower(jnp.zeros_like(start.lower)),
            zero,
            zero,
        )
        given = start._replace(mean=small.widen(start.mean, k + n))
        end, evidence, _ = run(_where(first == 0, given, unknown), first, None)
        return _Span(end, evidence.gram[k:])

    spans = _prefixes(form.kernel(partial(_join, form)), jax.vmap(span)(firsts[:-1]))
    later_starts = spans.end._replace(mean=spans.end.mean[:, :, :k])
    starts = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), start, later_starts)
    blocks = jax.vmap(partial(run, keep=keep))(starts, firsts)
    ends = jax.tree.map(lambda a: a[:-1], blocks.end)

    def joined() -> Filtered:
        kept = _relinked(blocks.kept, ends, later_starts) if keep is Linked else blocks.kept
        evidence = jax.tree.map(lambda a: a.sum(axis=0), blocks.evidence)
        return Filtered(start, evidence, _in_order(kept, steps))

    def step_by_step() -> Filtered:
        alone = form._replace(parallel=False, try_unguarded=False)
        return _sequential.forward(alone, start, series, keep)._replace(end=start)

    broken = jnp.any(jax.vmap(_differ)(ends, later_starts))
    return jax.lax.cond(in_any_member(broken), step_by_step, joined)


def backward(form: Form, last: Gaussian, pass_: Backward[Row, Output]) -> Swept[Output]:
    (n, k), dtype = last.mean.shape, last.mean.dtype
    if pass_.steps <= BLOCK:
        return _sequential.backward(form, last, pass_)
    firsts = jnp.arange(0, pass_.steps, BLOCK, dtype=jnp.int32)
    silent = Backward(pass_.steps, pass_.read, pass_.step, lambda *_: (None, None))

    def link(first: Array) -> Link:
        unknown = Gaussian(jnp.eye(n, k + n, k, dtype=dtype), jnp.zeros((n, n), dtype))
        given = Gaussian(small.widen(last.mean, k + n), last.cov)
        later = _where(first + BLOCK >= pass_.steps, given, unknown)
        mean, cov = _sequential.sweep(form, later, silent, first, BLOCK).earliest
        return Link(mean[:, :k], mean[:, k:], cov)

    links = _prefixes(form.kernel(_chain), jax.vmap(link)(firsts[:0:-1]))
    carried = Gaussian(links.shift[::-1], links.noise[::-1])
    lasts = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), carried, last)
    blocks = jax.vmap(lambda a, first: _sequential.sweep(form, a, pass_, first, BLOCK))(
        lasts, firsts
    )
    return Swept(
        earliest=jax.tree.map(lambda a: a[0], blocks.earliest),
        outputs=_in_order(blocks.outputs, pass_.steps),
        total=jax.tree.map(lambda a: a.sum(axis=0), blocks.total),
    )


def _where(condition: Array, yes: _Effect, no: _Effect) -> _Effect:
    return jax.tree.map(partial(jnp.where, condition), yes, no)


def _in_order(blocks: _Effect, steps: int) -> _Effect:
    return jax.tree.map(lambda a: a.reshape(len(a) * BLOCK, *a.shape[2:])[:steps], blocks)


def _prefixes(compose: Callable[[_Effect, _Effect], _Effect], effects: _Effect) -> _Effect:
    """Compose each effect with all before it. The loop's shapes are fixed, so it compiles once."""
    count = len(jax.tree.leaves(effects)[0])

    def double(effects: _Effect, level: Array) -> tuple[_Effect, None]:
        def one(own: _Effect, earlier: Array) -> _Effect:
            return _where(earlier >= 0, compose(_series.take(effects, earlier), own), own)

        return jax.vmap(one)(effects, jnp.arange(count, dtype=jnp.int32) - (1 << level)), None

    return over_time(double, effects, 0, (count - 1).bit_length())[0]


def _chain(first: Link, second: Link) -> Link:
    shift, noise = follow(second, Gaussian(first.shift, first.noise))
    return Link(shift, small.matmul(second.slope, first.slope), noise)


def _join(form: Form, first: _Span, second: _Span) -> _Span:
    """What the second span's data say of its start is restated as n observations of it."""
    n, dtype = len(second.products), second.products.dtype
    k = second.products.shape[1] - n
    lower, information, whiten = small.eliminate(
        second.products[:, k:], amplified=True, rolled=not form.tiny
    )
    root = small.root(information)
    data = -small.matmul(whiten, second.products[:, :k]) * small.reciprocal(root)[:, None]
    unit = jnp.eye(n, dtype=dtype)
    observed = Observation(data, lower.T * root[:, None], unit, jnp.ones(n, bool))
    advance = _factored.advance if form.tiny else partial(_dense.advance, by_rows=form.by_rows)
    middle, _, innovation = advance(first.end, None, observed)[:3]
    end = second.end._replace(lower=unit_lower(second.end.lower))
    step = Transition(end.mean[:, k:], end.cov, end.mean[:, :k])
    if form.tiny:
        last, _ = predict(middle, step)
    else:
        last = advance(middle, step, _series.nothing_seen(middle.mean))[0]
    return _Span(last, first.products + innovation.evidence.gram[k:])


def _differ(end: State, start: State) -> Array:
    """Whether a block's end, unless the model made it NaN, is not the next block's start."""
    eps = float(jnp.finfo(end.mean.dtype).eps)
    sd, before = jnp.sqrt(end.marginals), jnp.sqrt(end.scale)
    allowed = (1e-9 if end.mean.dtype == jnp.float64 else 1e-3) * sd + 4 * eps ** (2 / 3) * before
    roots = [s.lower * jnp.sqrt(s.variances)[None, :] for s in (end, start)]
    same = jnp.all(jnp.abs(roots[0] - roots[1]) <= allowed[:, None])
    rounding = 64 * eps * jnp.max(jnp.abs(end.mean), axis=0)
    same &= jnp.all(jnp.abs(end.mean - start.mean) <= allowed[:, None] + rounding[None, :])
    return ~same & ~jnp.isnan(end.mean).any()


def _relinked(kept: Linked, ends: State, starts: State) -> Linked:
    """Restate each block's first link in the z of the block before, not that of its own start.

    The two agree in every direction that matters to the state, but a negligible variance may
    differ by any factor, and that direction may have mattered earlier.
    """
    ratio = jnp.sqrt(ends.variances) * small.reciprocal(jnp.sqrt(starts.variances))
    dropped = jnp.where(starts.variances == 0, ends.variances, 0)
    ratio = jnp.concatenate([jnp.ones_like(ratio[:1]), ratio])
    dropped = jnp.concatenate([jnp.zeros_like(dropped[:1]), dropped])
    opens = (jnp.arange(BLOCK) == 0)[None, :, None, None]
    rows = jnp.where(opens, ratio[:, None, :, None], 1)
    unit = jnp.eye(ratio.shape[1], dtype=bool)[None, None]
    added = jnp.where(opens & unit, dropped[:, None, :, None], 0)
    shift, slope, noise = kept.link
    return kept._replace(link=Link(rows * shift, rows * slope, rows * noise * rows.mT + added))
