"""Which fixes are believed, and the units in which they are measured."""

import jax
import jax.numpy as jnp
from jax import Array

from ._form import CLOSE, UNKNOWN
from ._steps import Chain, Fixes, Units, quantiles
from ._wild import wild_runs

_LARGEST_BURST = 30  # fixes, which share one fault


def _measured(fixes: Fixes, chosen: Array) -> tuple[Chain, Units, Array]:
    """With the length in metres below which a tenth of the steps are."""
    chain = Chain.of(fixes, chosen)
    sizes = jnp.stack([chain.change[:, 0], jnp.hypot(chain.change[:, 1], chain.change[:, 2])])
    found = jnp.exp(quantiles(jnp.log(sizes), sizes > 0, (0.5, 0.1)))
    return chain, Units(found[0, 0], found[1, 0]), found[1, 1]


def screened(
    fixes: Fixes, present: Array, doubts: bool = True
) -> tuple[Array, Chain, Units, Array]:
    """(T,) which fixes are believed, and as `_measured` for those.

    If it `doubts`, single fixes are judged first, and then whole bursts by the first fix of each.
    """
    if not doubts:
        return present, *_measured(fixes, present)
    variance = (fixes.error[:, 0, 0] + fixes.error[:, 1, 1]) / 2
    variance = jnp.where((fixes.kind == UNKNOWN) & ~fixes.known, 0, variance)
    rows = jnp.arange(len(present), dtype=jnp.int32)

    # One compiled step serves both judgements, and a third turn that measures what is left.
    def judge(turn: Array, carry: tuple) -> tuple:
        believed, chosen, _ = carry
        chain, units, _ = measured = _measured(fixes, chosen)
        wild = wild_runs(chain, units, variance[chain.source]) & (turn < 2)
        size = jnp.roll(chain.source, -1) - chain.source
        believed &= ~(wild & ((turn == 0) | (size <= _LARGEST_BURST)))[chain.rank]
        leads = chain.starts | (chain.change[:, 0] > CLOSE) | jnp.roll(wild, 1)
        return believed, believed & (leads[chain.rank] | (turn > 0)), measured

    zero = jnp.zeros((), fixes.time.dtype)
    blank = (
        Chain(rows[0], rows, rows, jnp.zeros_like(fixes.rounding), present),
        Units(zero, zero),
        zero,
    )
    believed, _, measured = jax.lax.fori_loop(0, 3, judge, (present, present, blank))
    return believed, *measured
