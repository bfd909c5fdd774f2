"""The model, its data and its parameters, and the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...kernels import markov, on_cpu, scan
from ._distributions import Arrays, Distribution, Gamma, VonMises

BLOCK = 64
"""Steps. Series are cut into blocks, each of one individual, so that no step needs a look-up."""

TRANSITION, INITIAL = "transition", "initial"


class Terms(NamedTuple):
    """How the columns of one part's design are treated. Column 0 is the intercept.

    Attributes:
        part: "transition", or a stream and its parameter, such as "step.mean".
        random: The columns whose coefficients differ between individuals.
        smooths: Groups of columns. The coefficients of each share a normal prior of fitted variance.
    """

    part: str
    random: tuple[int, ...] = ()
    smooths: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class Model:
    """The static form of a hidden Markov model.

    Attributes:
        states: How many, K.
        streams: Each stream's name and distribution. States are ordered by the first one's mean.
        terms: For the parts that have random effects or smooth terms.
        individuals: How many there are, if `Data.individual` is given.
    """

    states: int = 2
    streams: tuple[tuple[str, Distribution], ...] = (("step", Gamma(True)), ("turn", VonMises()))
    terms: tuple[Terms, ...] = ()
    individuals: int = 1

    def __post_init__(self) -> None:
        if self.states < 2:
            raise ValueError(f"a hidden Markov model needs two states or more, not {self.states}")
        if unknown := {each.part for each in self.terms} - set(self.parts[1:]):
            raise ValueError(f"{min(unknown)!r} is none of the parts {self.parts[1:]}")

    @property
    def parts(self) -> tuple[str, ...]:
        emitted = (f"{name}.{p}" for name, kind in self.streams for p in kind.parameters)
        return INITIAL, TRANSITION, *emitted

    def rows(self, part: str) -> int:
        """How many linear predictors a part has."""
        return {INITIAL: self.states - 1, TRANSITION: self.states * (self.states - 1)}.get(
            part, self.states
        )

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The states that each row of the transition's coefficients leads from and to."""
        return [(i, j) for i in range(self.states) for j in range(self.states) if i != j]


class Data(NamedTuple):
    """One series of T steps, or R rows of them. Every array then has that first axis.

    Attributes:
        streams: By name, (T,) values, with NaN for a missing one or for padding.
        covariates: For any parts of the model, (T, C) finite columns, without the intercept. Those
            of "transition" at step t act on the change from t - 1 to t.
        individual: (R,) whose each row is, from 0. By default all are one individual's.
        first: (T,) where a chain starts. By default, at the start of each row. Only if T is a
            multiple of 64 can a row continue the row before. Mark padding too, so that it sways
            no decoded state.
    """

    streams: Mapping[str, ArrayLike]
    covariates: Mapping[str, ArrayLike] | None = None
    individual: ArrayLike | None = None
    first: ArrayLike | None = None


Parameters = dict[str, Array]
"""For each part, (rows, 1 + C) coefficients, or (individuals, rows, 1 + C).

The rows of "initial" are the log-odds of states 1, 2, ... against state 0. Those of "transition"
are the log-odds of each of `Model.pairs` against staying. The others have a row for each state.
"""


class Blocks(NamedTuple):
    """The data as (BLOCK, B) arrays. `covariates` are (C, BLOCK, B), and `owner` is (B,)."""

    statistics: dict[str, Arrays]
    seen: dict[str, Array]
    covariates: dict[str, Array]
    first: Array
    owner: Array

    @property
    def observed(self) -> Array:
        return jnp.stack(list(self.seen.values())).any(axis=0)

    @property
    def used(self) -> Array:
        """How many blocks there are, up to the last that is not padding."""
        real = (self.observed | ~self.first).any(axis=0)
        return jnp.max(jnp.where(real, jnp.arange(1, len(self.owner) + 1), 1))


def _rows_and_steps(data: Data) -> tuple[int, int]:
    shape = jnp.shape(next(iter(data.streams.values())))
    if len(shape) not in (1, 2) or not all(shape):
        raise ValueError(f"a stream must be (T,) or (R, T), not {shape}")
    return (1, *shape)[-2], shape[-1]


def in_blocks(model: Model, data: Data) -> Blocks:
    names, (rows, steps) = [name for name, _ in model.streams], _rows_and_steps(data)
    if set(data.streams) != set(names):
        raise ValueError(f"the streams must be {names}, not {list(data.streams)}")
    if unknown := set(data.covariates or ()) - set(model.parts[1:]):
        raise ValueError(f"{min(unknown)!r} is none of the parts {model.parts[1:]}")
    dtype = jnp.result_type(*(jnp.asarray(data.streams[name]) for name in names), float)
    shape, each = jnp.shape(data.streams[names[0]]), -(-steps // BLOCK)
    spare = -rows * each % markov.WIDTH if rows * each > markov.WIDTH else 0

    def cut(array: ArrayLike, fill: float) -> Array:
        chex.assert_shape(array, shape, custom_message="every array must have the streams' shape")
        padding = [(0, 0), (0, -steps % BLOCK)]
        whole = jnp.pad(jnp.reshape(array, (rows, steps)), padding, constant_values=fill)
        return jnp.pad(whole.reshape(-1, BLOCK).T, [(0, 0), (0, spare)], constant_values=fill)

    statistics, seen, covariates = {}, {}, {}
    for name, kind in model.streams:
        values = cut(jnp.asarray(data.streams[name], dtype), jnp.nan)
        seen[name] = jnp.isfinite(values)
        statistics[name] = kind.statistics(jnp.where(seen[name], values, 0))
    for part in model.parts:
        columns = jnp.asarray((data.covariates or {}).get(part, jnp.zeros((*shape, 0))), dtype)
        covariates[part] = jax.vmap(lambda a: cut(a, 0), in_axes=-1)(columns)
    first = jnp.broadcast_to(jnp.arange(steps) == 0, shape) if data.first is None else data.first
    first = cut(jnp.asarray(first, bool), True).at[0, 0].set(True)
    owner = jnp.zeros(rows, int) if data.individual is None else jnp.reshape(data.individual, rows)
    owner = jnp.pad(jnp.repeat(owner, each), (0, spare))
    return jax.lax.stop_gradient(Blocks(statistics, seen, covariates, first, owner))


def in_order(array: Array) -> Array:
    """From (..., BLOCK, B) to (B · BLOCK, ...)."""
    return jnp.moveaxis(array, (-1, -2), (0, 1)).reshape(-1, *array.shape[:-2])


def like_streams(array: Array, data: Data) -> Array:
    """From (B · BLOCK, ...) to the streams' shape, followed by those other axes."""
    (rows, steps), others = _rows_and_steps(data), array.shape[1:]
    whole = array[: rows * (steps + -steps % BLOCK)].reshape(rows, -1, *others)[:, :steps]
    return whole.reshape(*jnp.shape(next(iter(data.streams.values()))), *others)


def by_block(model: Model, parameters: Parameters, blocks: Blocks) -> Parameters:
    """(rows, 1 + C, B) coefficients."""

    def spread(part: str) -> Array:
        given = jnp.asarray(parameters[part], blocks.covariates[part].dtype)
        shape = model.rows(part), 1 + len(blocks.covariates[part])
        chex.assert_shape(given, (..., *shape), custom_message=f"the coefficients of {part}")
        if given.ndim == 2:
            return jnp.broadcast_to(given[..., None], (*shape, len(blocks.owner)))
        return jnp.moveaxis(given[blocks.owner], 0, 2)

    return {part: spread(part) for part in model.parts}


@jax.custom_vjp
def _linear(coefficients: Array, covariates: Array) -> Array:
    products = (coefficients[:, c, None] * column[None] for c, column in enumerate(covariates, 1))
    return sum(products, coefficients[:, :1])


def _linear_slopes(covariates: Array, slope: Array) -> tuple[Array, None]:
    """On a CPU, a sum that is added up a step at a time is several times quicker than XLA's own."""
    columns = jnp.pad(covariates, [(1, 0), (0, 0), (0, 0)], constant_values=1)
    if not on_cpu():
        return jnp.sum(slope[:, None] * columns[None], axis=2), None

    def add(_: None, total: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        return total + step[0][:, None] * step[1][None], None

    zeros = jnp.zeros((len(slope), len(columns), slope.shape[-1]), slope.dtype)
    steps = jnp.moveaxis(slope, 1, 0), jnp.moveaxis(columns, 1, 0)
    return scan(add, None, zeros, steps, size=1)[0], None


_linear.defvjp(lambda *given: (_linear.fun(*given), given[1]), _linear_slopes)


def _predictor(coefficients: Array, covariates: Array) -> Array:
    """(rows, BLOCK, B), or with no covariates (rows, 1, B), which spares the special functions."""
    return _linear(coefficients, covariates) if len(covariates) else coefficients


def emitting(model: Model, coefficients: Parameters, blocks: Blocks) -> dict[str, list[Array]]:
    """Each stream's parameters in each state."""
    return {
        name: [
            _predictor(coefficients[part], blocks.covariates[part])
            for part in (f"{name}.{p}" for p in kind.parameters)
        ]
        for name, kind in model.streams
    }


def _log_densities(model: Model, coefficients: Parameters, blocks: Blocks) -> Array:
    parameters, total = emitting(model, coefficients, blocks), jnp.zeros((), int)
    for name, kind in model.streams:
        statistics = tuple(each[None] for each in blocks.statistics[name])
        density = kind.log_density(statistics, *parameters[name])
        total += jnp.where(blocks.seen[name][None], density, 0)
    return total


def _transitions(model: Model, coefficients: Parameters, blocks: Blocks) -> Array:
    states, given = model.states, coefficients[TRANSITION]
    # A zero goes before every K rows, and after the last: those are the logits of staying.
    square = jnp.pad(
        given.reshape(states - 1, states, *given.shape[1:]), [(0, 0), (1, 0), (0, 0), (0, 0)]
    )
    square = jnp.pad(square.reshape(-1, *given.shape[1:]), [(0, 1), (0, 0), (0, 0)])
    logits = _predictor(square, blocks.covariates[TRANSITION])
    odds = jnp.exp(jnp.minimum(logits, 40)).reshape(states, states, *logits.shape[1:])
    moving = odds * (1 / jnp.sum(odds, axis=1, keepdims=True))
    initial = jax.nn.softmax(jnp.pad(coefficients[INITIAL], [(1, 0), (0, 0), (0, 0)]), axis=0)
    return jnp.where(blocks.first[None, None], initial[None], moving)


def terms(model: Model, coefficients: Parameters, blocks: Blocks) -> tuple[Array, Array]:
    """The transitions into each step and its log-densities, as `markov.by_blocks` takes them."""
    return _transitions(model, coefficients, blocks), _log_densities(model, coefficients, blocks)


def scored(model: Model, coefficients: Parameters, blocks: Blocks) -> tuple[Array, Parameters]:
    """The log-likelihood, and its slope in each block's coefficients."""
    found = markov.by_blocks(partial(terms, model), coefficients, blocks, blocks.used)
    return jnp.sum(found.log_likelihood), found.scores


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def of_blocks(model: Model, coefficients: Parameters, blocks: Blocks) -> Array:
    return scored(model, coefficients, blocks)[0]


@of_blocks.defjvp
def _change(model: Model, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, scores = scored(model, *primals)
    return value, sum((jnp.sum(scores[p] * tangents[0][p]) for p in scores), jnp.zeros_like(value))


def log_density(parameters: Parameters, data: Data, *, model: Model) -> Array:
    """log p(data | parameters), with the states summed out. It has derivatives in the parameters."""
    blocks = in_blocks(model, data)
    return of_blocks(model, by_block(model, parameters, blocks), blocks)
