"""Whole paths from the posterior.

Each gap's sequence of regimes is drawn from its own posterior, tied to its neighbours' by the
Markov chain, and each fix's class of error from its own. The middle of a long gap is filled with
bouts. Given those, `kalman` draws the path.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import in_chunks, kalman, markov
from ...kernels.switching.entries import Matrix
from . import _dynamics, _gaps, _posterior
from ._form import PIECES, REGIMES, Form
from ._gaps import Place
from ._parameters import Parameters, across_lanes, natural
from ._pieces import pieces_of
from ._posterior import POINTS, TIMES, Record
from ._prior import OF_ERRORS, PLACES
from ._steps import Step
from ._stretches import blend, entering, leaving, liveliness

_HIDDEN = 1e-10  # of the slowest regime's variance, so that a row in hiding has some
_ROUNDS = 30  # of fitting the chain between two gaps to both their posteriors


class _Rows(NamedTuple):
    """The ends of the gaps' pieces and the wanted times, in order.

    Attributes:
        gap, piece: Which each lies in.
        duration: Since the row before, in the model's units.
        fix: Whether it is the fix that ends its gap.
        opens: Whether it is the first of a segment.
        wanted: (N,) the row of each wanted time.
    """

    gap: Array
    piece: Array
    duration: Array
    fix: Array
    opens: Array
    wanted: Array


class _Chances(NamedTuple):
    """For each gap, with the last after the last fix.

    Attributes:
        sequences: (G, K, K, K) of its pieces' regimes, given the first.
        entering: (G, K, K) of its first regime, given the last of the gap before.
        classes: (G, C) of the error of the fix that ends it.
        shares: (G, K, K) of the middle piece's time in each regime, given the fastest.
        ends: (G, PIECES) of its pieces.
    """

    sequences: Array
    entering: Array
    classes: Array
    shares: Array
    ends: Array


def _lengths(record: Record, at: Place) -> tuple[Array, Array]:
    """Of each gap, and how far into its gap each time is.

    A gap outside the fixes reaches to the furthest time wanted in it.
    """
    gaps = jnp.arange(len(record.table), dtype=jnp.int32)
    step, after = Step.at(record.table, gaps), gaps == record.size
    starts = step.starts[0, 0] > 0
    elapsed, remaining = at.elapsed / record.units.duration, at.remaining / record.units.duration
    outside = jnp.where(after[at.gap], elapsed, remaining) * starts[at.gap]
    length = step.duration[0, 0].at[at.gap].max(outside)
    return length, jnp.where((starts & ~after)[at.gap], length[at.gap] - remaining, elapsed)


def _rows(record: Record, at: Place, since: Array, ends: Array, size: int) -> _Rows:
    """`ends` (G, PIECES) are those of each gap's pieces."""
    gaps, length = jnp.arange(len(record.table), dtype=jnp.int32), ends[:, -1]
    opens = (Step.at(record.table, gaps).starts[0, 0] > 0) & (gaps != record.size)
    number = jnp.minimum(pieces_of(length), PIECES)
    order = jnp.arange(1, PIECES + 1, dtype=length.dtype)[None]
    used = (order <= number[:, None]) & (gaps <= record.size)[:, None]
    last = (order == number[:, None]) & (gaps < record.size)[:, None]
    gap = jnp.concatenate([at.gap, jnp.where(used, gaps[:, None], len(gaps)).ravel()])
    time = jnp.concatenate([jnp.clip(since, 0, length[at.gap]), ends.ravel()])
    source = jax.lax.sort((gap, time, jnp.arange(len(gap), dtype=jnp.int32)), num_keys=3)[2][:size]
    gap, time = gap[source], time[source]
    first = gap != jnp.roll(gap, 1).at[0].set(-1)
    real, gap = gap < len(gaps), jnp.minimum(gap, len(gaps) - 1)
    duration = (time - jnp.where(first, 0, jnp.roll(time, 1))) * real
    piece = jnp.sum(ends[gap, :-1] < (time - duration / 2)[:, None], axis=1, dtype=jnp.int32)
    fix = jnp.concatenate([jnp.zeros(len(at.gap), bool), last.ravel()])[source]
    wanted = (
        jnp.zeros_like(at.gap).at[source].set(jnp.arange(len(source), dtype=jnp.int32), mode="drop")
    )
    return _Rows(gap, piece, duration, fix, first & real & opens[gap], wanted)


def _of_gaps(
    form: Form, shared: tuple[Record, Array, Array, Array, Array], lane: Array
) -> tuple[Array, ...]:
    """Lane zero is at the first fix, whose error can be judged only there. The gaps come after it."""
    record, values, filtered, length, cutting = shared
    gaps = jnp.maximum(lane - 1, 0)
    seconds = length[gaps] * record.units.duration * (lane > 0)
    # At the end of each gap, or for one that leads into a segment, at its start.
    opens = (Step.at(record.table, gaps).starts[0, 0] > 0) & (gaps < record.size)
    at = Place(gaps, jnp.where(opens, 0, seconds), jnp.where(opens, seconds, 0))
    found, lanes = _posterior.hypotheses_at(form, record, values, filtered, at, cutting)
    classes = _gaps.class_chances(lanes, Step.at(record.table, gaps[None]), found, form).T
    prior = _dynamics.class_shares(form, classes)[None, :, 0, 0, 0]
    return (
        jnp.moveaxis(found.weight[:, :, :, 0, 0], -1, 0),
        jnp.where((opens & (seconds > 0))[:, None], prior, classes),
        found.shares.T,
        found.ends[1:, 0, 0].T,
    )


def _chances(record: Record, values: Array, length: Array, cutting: Array, form: Form) -> _Chances:
    shared = record, values, _posterior.filter_both_ways(record, values, form), length, cutting
    total = (len(length) // TIMES + 1) * TIMES
    found = in_chunks(partial(_of_gaps, form), shared, record.size + 2, total, TIMES)
    joint, classes, shares, ends = (a[1 : len(length) + 1] for a in found)
    classes = classes.at[0].set(found[1][0])
    real, pieces = jnp.arange(len(length)) <= record.size, jnp.diff(ends, prepend=0).T
    joint = jnp.where(real[:, None, None, None], joint, 1) + 1e-20
    classes = jnp.where(real[:, None], classes, 1)

    # The coupling of the two sides' posteriors that has the odds ratios of the chain itself, which
    # for a hidden Markov model is their joint posterior.
    first, last = jnp.sum(joint, axis=(2, 3)), jnp.roll(jnp.sum(joint, axis=(1, 2)), 1, axis=0)
    closing, step = (
        jnp.where(pieces[-1] > 0, pieces[-1], pieces[0]),
        Step.at(record.table, jnp.arange(len(length))),
    )
    lanes = across_lanes(values[:, None])
    apart = _dynamics.WIDE * (
        (step.starts > 0) & (jnp.arange(len(length)) != record.size)[None, None]
    )
    change = _dynamics.switch(
        lanes,
        jnp.roll(closing, 1)[None, None] + apart + pieces[:1, None],
        1.0,
        entering(lanes, liveliness(lanes, step.waves, step.failed)),
        False,
    )
    stay, out, into = (a[0].T for a in change)
    chain = (
        stay[:, None] * jnp.eye(REGIMES, dtype=stay.dtype)[None]
        + out[:, :, None] * into[:, None]
        + 1e-15
    )

    def scale(_: Array, pair: Array) -> Array:
        pair = pair / jnp.sum(pair, axis=2, keepdims=True) * last[:, :, None]
        return pair / jnp.sum(pair, axis=1, keepdims=True) * first[:, None] + 1e-30

    pair = jax.lax.fori_loop(0, _ROUNDS, scale, chain)
    pair = pair / jnp.sum(pair, axis=2, keepdims=True)
    return _Chances(joint / first[:, :, None, None], pair, classes, shares, ends)


def _pick(key: Array, weights: Array) -> Array:
    """An index along the last axis of (G, M), from uniforms that are the same in either precision."""
    uniform = jax.random.uniform(key, (len(weights), 1), jnp.float32).astype(weights.dtype)
    running = jnp.cumsum(weights, axis=1)
    return jnp.sum(running[:, :-1] < uniform * running[:, -1:], axis=1, dtype=jnp.int32)


def _labels(key: Array, chances: _Chances) -> tuple[Array, Array]:
    """Each gap's regimes (G, PIECES), and each fix's class (G,)."""
    keys, gaps = jax.random.split(key, 3), jnp.arange(len(chances.classes))
    transition = jnp.sum(
        chances.entering[..., None] * jnp.sum(chances.sequences, axis=2)[:, None], axis=2
    )
    chain = markov.Model(transition[0, 0], transition[1:])
    last = markov.sample(keys[0], chain, jnp.zeros_like(transition[:, 0]))
    first = chances.entering[gaps, jnp.roll(last, 1).at[0].set(0)]
    both = _pick(
        keys[1], (first[..., None] * chances.sequences[gaps, :, :, last]).reshape(len(gaps), -1)
    )
    return jnp.stack([both // REGIMES, both % REGIMES, last], axis=1), _pick(
        keys[2], chances.classes
    )


def _in_rows(
    key: Array, values: Parameters, rows: _Rows, regime: Array, shares: Array
) -> Parameters:
    """Each row's parameters. The middle of a long gap is filled with bouts, in its `shares`."""
    keys, index = jax.random.split(key), jnp.arange(len(regime), dtype=jnp.int32)
    alone = jnp.eye(REGIMES + 1, REGIMES, dtype=shares.dtype)
    shares = jnp.where((rows.piece == 1)[:, None], shares[rows.gap, regime], alone[regime])
    bouts = leaving(values)[0, regime, 0] * rows.duration * (regime > 0)
    afresh = jax.random.uniform(keys[0], bouts.shape, jnp.float32) < -jnp.expm1(-bouts)
    afresh |= (rows.piece != jnp.roll(rows.piece, 1)) | (rows.gap != jnp.roll(rows.gap, 1))
    hidden = jnp.maximum(1 - jnp.sum(shares, axis=1, keepdims=True), 0)
    drawn = _pick(keys[1], jnp.concatenate([shares, hidden], axis=1))
    drawn = drawn[jax.lax.cummax(jnp.where(afresh, index, 0))]
    # A row that outlasts a bout is a blend too.
    shares = shares + (alone[drawn] - shares) / jnp.maximum(bouts, 1)[:, None]
    blended = blend(values, (shares + _HIDDEN * alone[:1]).T[:, None])
    return jax.tree.map(lambda a: a[:, regime, 0][:, None] if a.shape[1] > 1 else a, blended)


def _dense(matrix: Matrix, like: Array) -> Array:
    """From entries (A or 1, 1, L) to (A, L, rows, columns)."""
    rows = [
        [jnp.broadcast_to(entry, like.shape).astype(like.dtype)[:, 0] for entry in row]
        for row in matrix
    ]
    return jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)


def _centre(record: Record) -> Array:
    """About which drawn parameters vary, so that each scale's mean square is that of the path's."""
    scales = jnp.zeros(len(record.root), bool).at[PLACES.error].set(True).at[PLACES.speed].set(True)
    squares = jnp.log(jnp.mean(jnp.exp(2 * record.points), axis=0)) / 2
    return jnp.where(scales, squares - jnp.sum(record.root**2, axis=1), record.points.mean(axis=0))


def _path(form: Form, record: Record, rows: _Rows, chances: _Chances, key: Array) -> Array:
    keys, p = jax.random.split(key, 4), 1 + form.coupled
    noise = jax.random.normal(keys[2], (len(record.root),), jnp.float32).astype(record.root.dtype)
    varied = _centre(record) + jnp.sum(record.root * noise[None], axis=1)
    # A short track's errors are far from normal, so they are those of this turn, as in its path.
    point = natural(jnp.where(record.integrated & OF_ERRORS, record.points[0], varied))[0]
    regimes, classes = _labels(keys[0], chances)
    regime = regimes[rows.gap, rows.piece]
    values = _in_rows(keys[3], across_lanes(point[:, None]), rows, regime, chances.shares)
    step = Step.at(record.table, jnp.minimum(rows.gap, record.size - 1))
    opens, fix, duration = (
        a.astype(point.dtype)[None, None] for a in (rows.opens, rows.fix, rows.duration)
    )
    errors, sds = _dynamics.errors(values, step, form)
    error = jax.tree.map(
        lambda a: jnp.take_along_axis(a, classes[rows.gap][None, None, None], axis=0)[0], errors
    )

    # A segment starts anywhere within reach of its first fix, from which positions are measured.
    lead = jnp.zeros(len(record.table), point.dtype).at[rows.gap].add(rows.duration)[rows.gap]
    wide = 1e4 * (error[0][0] + 1) + 100 * (values.speed * lead[None, None]) ** 2
    F, Q, c = _dynamics.move(
        values,
        _dynamics.heading(values, step, form),
        duration * (1 - opens),
        form,
        opens,
        leap=opens * wide,
    )
    entered = (rows.gap != jnp.roll(rows.gap, 1)) & (rows.gap < record.size)
    shift = _dynamics.on_axes(-step.displacement * entered[None, None], form)
    like, n = shift[0], len(F)
    H = [
        [float(i == j) for j in range(2 * p)] + [sd * (i == j) for j, sd in enumerate(sds)]
        for i in range(p)
    ]
    y = _dense([[jnp.where(fix > 0, 0, jnp.nan)] * p], like)[:, :, 0]
    fields = [_dense(a, like) for a in (F, Q, H, error, [[*shift, *c[p:]]])]

    def sample(key: Array, y: Array, F: Array, Q: Array, H: Array, R: Array, c: Array) -> Array:
        unknown = jnp.eye(n, p, dtype=y.dtype)
        known = 1 - jnp.sum(unknown, axis=1)
        model = kalman.Model(
            jnp.zeros_like(known), jnp.diag(known), F[1:], Q[1:], H, R, c=c[1:, 0], diffuse=unknown
        )
        return kalman.sample(key, model, y)[rows.wanted, :p]

    paths = jax.vmap(sample)(jax.random.split(keys[1], len(y)), y, *fields)
    return jnp.moveaxis(paths, 0, 1).reshape(-1, 2) * record.units.length


def _paths(form: Form, shared: tuple[Array, Record, _Rows, _Chances], draws: Array) -> Array:
    key, record, rows, chances = shared
    key = jax.random.wrap_key_data(key)
    return jax.vmap(lambda i: _path(form, record, rows, chances, jax.random.fold_in(key, i)))(draws)


def drawn_offsets(
    key: Array,
    record: Record,
    at: Place,
    used: Array,
    *,
    model: Form,
    count: int,
    rows: int | None = None,
) -> Array:
    """(count, N, 2) of which the first `used` are drawn, measured as `Offsets.mean` is.

    `rows` may promise that the gaps' pieces and the wanted times are together no more than that.
    """
    each, (first, key) = -(-count // POINTS), jax.random.split(key)
    first = jax.random.randint(first, (), 0, POINTS, jnp.int32)

    length, since = _lengths(record, at)

    def at_turn(place: Array, paths: Array) -> Array:
        """The draws take the turns of `offsets` in rotation."""
        turn = (first + place) % POINTS
        chances = _chances(record, natural(record.points[turn])[0], length, turn, model)
        size = rows or len(at.gap) + PIECES * len(record.table)
        turned = record._replace(points=jnp.roll(record.points, -turn, axis=0))
        given = turned, _rows(record, at, since, chances.ends, size), chances
        shared = jax.random.key_data(jax.random.fold_in(key, place)), *given
        wanted = (used - place + POINTS - 1) // POINTS
        return paths.at[:, place].set(in_chunks(partial(_paths, model), shared, wanted, each, 1))

    paths = jnp.zeros((each, min(count, POINTS), len(at.gap), 2), record.table.dtype)
    paths = jax.lax.fori_loop(
        jnp.int32(0), jnp.minimum(used, POINTS).astype(jnp.int32), at_turn, paths
    )
    return paths.reshape(-1, len(at.gap), 2)[:count]
