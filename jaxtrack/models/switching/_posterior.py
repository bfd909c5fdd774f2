"""The path at any times, from the filter run forwards and backwards at a few parameter points."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import optimised
from ...kernels import in_chunks
from ...kernels.switching import mixtures
from ...kernels.switching.mixtures import Mixture, Normal
from . import _dynamics, _gaps
from ._form import DOUBTED, PIECES, REGIMES, Form, error_classes
from ._gaps import Hypotheses, Place
from ._parameters import SIZE, Parameters, across_lanes, natural
from ._pieces import CUTS, pieces_of
from ._steps import COLUMNS, Step, Units, to_the_front

BLOCK, _LEAD = 128, 96  # a block's own fixes, and those before them from which its filter starts
_BLOCKS, TIMES = 4, 24  # at a time on a CPU, so that their arrays stay in its nearest cache
POINTS = len(CUTS)


class Record(NamedTuple):
    """All that a prediction needs.

    Attributes:
        table, size, units: Of the believed fixes.
        points: (POINTS, d) parameters, over which the path is averaged if `integrated`.
        root: (d, d) of the covariance about their mean with which drawn paths' parameters vary.
    """

    table: Array
    size: Array
    units: Units
    points: Array
    integrated: Array
    root: Array

    @classmethod
    def like(cls, fixes: int) -> "Record":
        """Zeros in the shapes of a record, for which a prediction can be compiled before any fit."""
        zeros = partial(np.zeros, dtype=jax.dtypes.canonicalize_dtype(float))
        arrays: tuple[Any, ...] = (
            zeros((fixes + 1, COLUMNS)),
            np.int32(0),
            Units._make([zeros(())] * 2),
            zeros((POINTS, SIZE)),
        )
        return cls._make([*arrays, np.False_, zeros((SIZE, SIZE))])


class Regimes(NamedTuple):
    """Each regime's `chance` (N, K), and that times the mean of the ground speed's `square` and `fourth` power.

    The chance that is left over is that of hiding.
    """

    chance: Array
    square: Array
    fourth: Array


class Offsets(NamedTuple):
    """In metres and seconds, with the `mean` (N, 2) measured from the fix that ends each gap.

    `outlier` (N,) is the probability that this fix is one, and holds only at its own time.
    """

    mean: Array
    cov: Array
    velocity: Array
    outlier: Array
    regimes: Regimes | None


def _filtered(form: Form, shared: tuple[Array, Array], blocks: Array) -> Array:
    """(blocks, BLOCK, 2, entries, K): the mixtures at these blocks' fixes, forwards and backwards."""
    values, table = shared
    back = np.arange(2 * len(blocks))[None] % 2 == 1
    turn = jnp.arange(-_LEAD, BLOCK, dtype=jnp.int32)[:, None]
    fixes = BLOCK * jnp.repeat(blocks, 2)[None] + jnp.where(back, BLOCK - 1 - turn, turn)
    lanes = across_lanes(values[None, :, None])
    _, found = mixtures.filter(*_dynamics.rows(lanes, table, fixes, back, form)[0])
    packed = jnp.concatenate(jax.tree.leaves(found), axis=1)[_LEAD:]
    return packed.reshape(*packed.shape[:3], -1, 2).transpose(3, 0, 4, 1, 2)


def filter_both_ways(record: Record, values: Array, form: Form) -> Array:
    blocks = -(-(len(record.table) - 1) // (BLOCK * _BLOCKS)) * _BLOCKS
    used = -(-record.size // BLOCK)
    return in_chunks(partial(_filtered, form), (values, record.table), used, blocks, _BLOCKS)


def _sides(filtered: Array, gap: Array, form: Form) -> Mixture:
    """From the fix before each gap and the one that ends it, with the gaps as lanes."""
    back = jnp.array([[0], [1]], gap.dtype)
    fix = jnp.clip(gap[None] + back - 1, 0, len(filtered) * BLOCK - 1)
    taken = filtered[fix // BLOCK, jnp.where(back, BLOCK - 1 - fix % BLOCK, fix % BLOCK), back]
    taken = jnp.moveaxis(taken, 1, 3)
    axes, n = 2 - form.coupled, (1 + form.coupled) * (2 + form.shared)
    entries = (taken[:, i : i + axes] for i in range(1, taken.shape[1], axes))
    mean = [next(entries) for _ in range(n)]
    return Mixture(taken[:, :1], mean, [[next(entries) for _ in range(i + 1)] for i in range(n)])


def hypotheses_at(
    form: Form, record: Record, values: Array, filtered: Array, at: Place, cutting: Array
) -> tuple[Hypotheses, Parameters]:
    lanes, sides = across_lanes(values[None, :, None]), _sides(filtered, at.gap, form)
    fix = jnp.minimum(at.gap, len(filtered) * BLOCK - 1)
    slowest = filtered[fix // BLOCK, fix % BLOCK, 0, 0, 0]
    return _gaps.hypotheses(
        lanes, record.table, record.size, record.units, sides, slowest, at, cutting, form
    ), lanes


def _pair(normal: Normal) -> tuple[Array, Array, Array | float]:
    """The mean and the variances with x and y on the axis A, and their covariance."""
    if len(normal.mean) == 1:
        return normal.mean[0], normal.cov[0][0], 0.0
    both = (
        jnp.concatenate(a, axis=-3) for a in (normal.mean, [normal.cov[0][0], normal.cov[1][1]])
    )
    return next(both), next(both), normal.cov[0][1]


def _regimes(found: Hypotheses, speed: Array, fix: Step, unit: Array) -> Regimes:
    mean, variance, _ = _pair(found.velocity)
    (a, c), (b, d) = (
        jnp.split(each[None, None], 2, axis=-3) for each in (fix.eastward, fix.northward)
    )
    (x, y), (xx, yy) = (jnp.split(each, 2, axis=-3) for each in (mean, variance))
    area = ((a * d - b * c) / unit) ** 2
    east, north = (d * x - b * y) ** 2 / area, (a * y - c * x) ** 2 / area
    across, along = (d * d * xx + b * b * yy) / area, (c * c * xx + a * a * yy) / area
    square = east + north + across + along
    spread = 2 * (across**2 + along**2) + 4 * (across * east + along * north)
    regime = _gaps.over_pieces(found.piece * jnp.arange(REGIMES)[None, None, :, None])
    weight = found.weight * (regime == jnp.arange(REGIMES).reshape(1, 1, 1, 1, -1, 1))
    moments = [jnp.sum(weight * a, axis=(0, 1, 2, 3)) for a in (1.0, square, spread + square**2)]
    # In the middle of a long gap those are by the fastest regime, which shares its time with others.
    shares = jnp.where(found.piece[1], found.shares, jnp.eye(REGIMES, dtype=unit.dtype)[..., None])
    ratio = jnp.where(found.piece[1] & (shares > 0), (speed[0, 0, :, None] / found.speed) ** 2, 1)
    return Regimes(*(jnp.sum(shares * ratio**i * a[None], axis=1).T for i, a in enumerate(moments)))


def _at_one_point(
    form: Form,
    regimes: bool,
    shared: tuple[Record, Array, Array, Place, Array, Array],
    times: Array,
) -> Offsets:
    record, values, filtered, at, chosen, cutting = shared
    at = jax.tree.map(lambda a: a[chosen[times]], at)
    found, lanes = hypotheses_at(form, record, values, filtered, at, cutting)
    fix = Step.at(record.table, jnp.minimum(at.gap, record.size - 1)[None])

    def expected(a: Array | float) -> Array:
        return jnp.sum(found.weight * a, axis=(0, 1, 2, 4)).T

    position, variance, cross = _pair(found.position)
    mean = expected(position)
    offset = position - mean.T[None, None, None, :, None]
    variance, cross = (
        expected(variance + offset**2),
        expected(cross + mixtures.over_axes(offset, jnp.multiply)),
    )
    cov = jnp.where(jnp.eye(2, dtype=bool)[None], variance[:, None], cross[:, None])
    doubted = (error_classes(form.tails)[1] > DOUBTED)[:, None]
    length, speed = record.units.length, record.units.length / record.units.duration
    return Offsets(
        mean=mean * length,
        cov=cov * length**2,
        velocity=expected(_pair(found.velocity)[0]) * speed,
        outlier=jnp.sum(_gaps.class_chances(lanes, fix, found, form) * doubted, axis=0),
        regimes=_regimes(found, lanes.speed, fix, speed) if regimes else None,
    )


@optimised(1)
def offsets(
    record: Record, at: Place, used: Array, *, model: Form, regimes: bool = False
) -> Offsets:
    """At the first `used` places.

    The posterior is an average over turns, each with its own point of the parameters and its own way
    to cut long gaps. If the points are all the mode, only the times in long gaps need more than one.
    """
    wanted, dtype = len(at.gap), record.table.dtype
    asked = jnp.arange(wanted) < used
    long = pieces_of((jnp.abs(at.elapsed) + jnp.abs(at.remaining)) / record.units.duration) > PIECES
    points = jnp.where(record.integrated, POINTS, 1).astype(jnp.int32)

    def at_point(point: Array, so_far: Offsets) -> Offsets:
        values = natural(record.points[point])[0]
        filtered = filter_both_ways(record, values, model)

        def include(turn: Array, before: Offsets) -> Offsets:
            """The mixture's running moments."""
            chosen = asked & (long | (turn == point))
            rank, source = to_the_front(chosen)
            shared = record, values, filtered, at, source, turn
            new = in_chunks(
                partial(_at_one_point, model, regimes),
                shared,
                rank[-1] + 1,
                -(-wanted // TIMES) * TIMES,
                TIMES,
            )
            new, share = jax.tree.map(lambda a: a[rank], new), 1 / (turn + 1).astype(dtype)
            shift = new.mean - before.mean
            new = new._replace(cov=new.cov + (1 - share) * shift[:, None] * shift[:, :, None])

            def mixed(a: Array, b: Array) -> Array:
                return jnp.where(chosen.reshape(-1, *[1] * (a.ndim - 1)), a + share * (b - a), a)

            return jax.tree.map(mixed, before, new)

        return jax.lax.fori_loop(point, point + POINTS // points, include, so_far)

    def zeros(*shape: int) -> Array:
        return jnp.zeros((wanted, *shape), dtype)

    nothing = Offsets(
        zeros(2),
        zeros(2, 2),
        zeros(2),
        zeros(),
        Regimes(*[zeros(REGIMES)] * 3) if regimes else None,
    )
    return jax.lax.fori_loop(jnp.int32(0), points, at_point, nothing)
