"""Run chains or folds, a few sweeps at a time, for as long as their draws need."""

import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from ...data import FitError, InputError, PathName
from ...inference import in_threads, mcmc, run, serial_blas, vectorises
from ._model import AdditiveData
from ._state import Chain, keep, start
from ._sweep import FIRST_RETUNING, AdditiveGibbs, retune, step
from ._tuning import Grams

Values = dict[str, np.ndarray]

SEGMENT = FIRST_RETUNING  # sweeps between visits to the host
_CAPACITY, _FEWEST_LARGE = 1024, 128  # draws kept from each chain
_MOST_LARGE_BYTES, _MOST_BYTES = 2**29, 2**32
_FIRST_CHECK, _BETWEEN_CHECKS = 400, 1.25  # sweeps, and the factor by which they grow
_WATCHED_ROWS, _CHECKPOINT_SECONDS = 100, 20


class Schedule(NamedTuple):
    """With no `draws`, the chains go on until they are judged enough, or reach the `budget`."""

    warmup: int
    draws: int | None
    thin: int
    seed: int
    budget: int


class Lane(NamedTuple):
    """A chain or a fold."""

    key: Array
    seen: Array  # (k, n)
    chain: Chain
    grams: Grams


class Kept(NamedTuple):
    """(lanes, draws, ...) by name. `large` has everything, but for a large table at fewer draws."""

    small: Values
    large: Values
    sweeps: int


def run_lanes(
    data: AdditiveData,
    seen: list[np.ndarray],
    schedule: Schedule,
    *,
    is_enough: Callable[[Values], bool] = lambda _: True,
    checkpoint: PathName | None = None,
) -> Kept:
    """One lane for each (k, n) mask of the values that it may see."""
    warmup, draws, thin, seed, budget = schedule
    lanes, last = _Lanes(data, seen, seed), draws * thin if draws else max(budget, 4 * thin)
    store = _Store(lanes.example(), len(seen), draws, thin)
    file, done = None, 0
    if checkpoint:
        settings = len(seen), warmup, draws or 0, thin, seed, jax.enable_x64.value
        file = mcmc.Checkpoint(Path(checkpoint), mcmc.Run(AdditiveGibbs(), data, *settings))
        done, progress = file.resume(mcmc.Progress(lanes.states, store.buffers, {}))
        lanes.states, store.buffers = jax.device_put(progress.chains), progress.draws

    def is_over(done: int) -> bool:
        """Only the number of segments decides when to look, so a resumed run looks when it would have."""
        sweeps = done * SEGMENT - warmup
        if draws or sweeps < _FIRST_CHECK * thin or sweeps >= last:
            return sweeps >= last
        ages = np.array([sweeps - SEGMENT, sweeps]) / (_FIRST_CHECK * thin)
        is_due = np.ptp(np.floor(np.log(ages) / np.log(_BETWEEN_CHECKS))) > 0
        return is_due and is_enough(store.values("small", sweeps))

    total, saved_at = warmup + last if draws else None, time.monotonic()
    bar = tqdm(total=total, initial=done * SEGMENT, unit=" sweeps", disable=None, leave=False)
    with bar, serial_blas:
        while not is_over(done):
            sweeps = done * SEGMENT
            if 0 < sweeps < warmup and done & (done - 1) == 0:
                lanes.retune()
            store.add(lanes.advance(warmup), sweeps - warmup, last if draws else np.inf)
            done += 1
            bar.update(SEGMENT)
            if file and time.monotonic() - saved_at >= _CHECKPOINT_SECONDS:
                file.save(done, mcmc.Progress(lanes.states, store.buffers, {}))
                saved_at = time.monotonic()
    if file:
        file.save(done, mcmc.Progress(lanes.states, store.buffers, {}))
    sweeps = last if draws else done * SEGMENT - warmup
    return Kept(store.values("small", sweeps), store.values("large", sweeps), sweeps)


class _Lanes:
    """On an accelerator the lanes are an axis of one program. On a CPU they share one, in threads."""

    def __init__(self, data: AdditiveData, seen: list[np.ndarray], seed: int) -> None:
        self._data, self._stacked = jax.device_put(data), vectorises()
        keys = np.random.SeedSequence(seed).generate_state(2 * len(seen)).reshape(-1, 2)
        firsts = keys, np.stack(seen), np.arange(len(seen), dtype=np.int32)
        self.states: list[Any] = [firsts] if self._stacked else list(zip(*firsts, strict=True))
        self.states = [
            Lane(key, mask, chain, None)  # type: ignore[arg-type]
            for (key, mask, _), chain in zip(self.states, self._each(_start), strict=True)
        ]
        self.retune()

    def example(self) -> dict[str, jax.ShapeDtypeStruct]:
        def one(lane: Lane, data: AdditiveData) -> dict[str, Array]:
            return keep(jax.tree.map(lambda a: a[0] if self._stacked else a, lane.chain), data)

        return jax.eval_shape(one, self.states[0], self._data)

    def retune(self) -> None:
        self.states = [lane._replace(grams=None) for lane in self.states]
        pairs = zip(self.states, self._each(_retune), strict=True)
        self.states = [lane._replace(grams=grams) for lane, grams in pairs]

    def advance(self, warmup: int) -> Values:
        """(lanes, SEGMENT, ...) what `keep` gives."""
        keys, chains, kept = zip(*self._each(_advance, np.int32(warmup)), strict=True)
        moved = zip(self.states, keys, chains, strict=True)
        self.states = [lane._replace(key=key, chain=chain) for lane, key, chain in moved]
        join = np.concatenate if self._stacked else np.stack
        values = {name: join([np.asarray(one[name]) for one in kept]) for name in kept[0]}
        if not np.isfinite(values["link"]).all():
            raise FitError("a chain reached a value that is not finite")
        return values

    def _each(self, function: Callable[..., Any], *shared: object) -> list[Any]:
        def one(lane: Lane) -> Any:
            return jax.block_until_ready(
                run(function, lane, self._data, *shared, stacked=self._stacked)
            )

        return in_threads(one, self.states)


def _over_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Lets the first argument be `stacked`. The data are never copied for each lane."""

    @wraps(function)
    def mapped(lane: Any, *shared: Any, stacked: bool) -> Any:
        return (
            jax.vmap(lambda one: function(one, *shared))(lane)
            if stacked
            else function(lane, *shared)
        )

    return mapped


def _seeing(seen: Array, data: AdditiveData) -> AdditiveData:
    return data._replace(responses=data.responses._replace(seen=seen))


@_over_lanes
def _start(first: tuple[Array, Array, Array], data: AdditiveData) -> Chain:
    return start(_seeing(first[1], data), first[2])


@_over_lanes
def _retune(lane: Lane, data: AdditiveData) -> Grams:
    return retune(lane.chain, _seeing(lane.seen, data))


@_over_lanes
def _advance(
    lane: Lane, data: AdditiveData, warmup: Array
) -> tuple[Array, Chain, dict[str, Array]]:
    data = _seeing(lane.seen, data)

    def one(
        state: tuple[Chain, Grams], inputs: tuple[Array, Array]
    ) -> tuple[Any, dict[str, Array]]:
        (chain, grams), (key, turn) = state, inputs
        chain, grams = step(key, chain, grams, data, chain.sweeps < warmup, turn)
        return (chain, grams), keep(chain, data)

    keys = jax.random.split(jnp.asarray(lane.key), SEGMENT + 1)
    (chain, _), kept = jax.lax.scan(one, (lane.chain, lane.grams), (keys[1:], jnp.arange(SEGMENT)))
    return keys[0], chain, kept


class _Store:
    """Evenly spaced draws in a fixed space. When it is full, every other draw is dropped."""

    def __init__(self, example: dict[str, Any], lanes: int, draws: int | None, thin: int) -> None:
        one = {
            name: np.zeros((lanes, 1, *like.shape), like.dtype) for name, like in example.items()
        }
        parts, self._thin = self._parts(one), thin
        small, large = (sum(v.nbytes for v in part.values()) for part in parts.values())
        if small * (draws or 0) > _MOST_BYTES:
            raise InputError(
                f"the draws would take {small * (draws or 0) / 2**30:.0f} GB, past the limit of 4; "
                "lower --draws and raise --thin"
            )
        fitting = np.clip(_MOST_LARGE_BYTES // large, _FEWEST_LARGE, _CAPACITY)
        self._capacity = {"small": draws or _CAPACITY, "large": min(fitting, draws or fitting)}
        self.buffers = {
            f"{part} {name}": np.zeros((lanes, self._capacity[part], *value.shape[2:]), value.dtype)
            for part, values in parts.items()
            for name, value in values.items()
        }

    def add(self, values: Values, before: int, last: float) -> None:
        """A segment that follows `before` sweeps, counted from the end of the warm-up."""
        sweeps = before + 1 + np.arange(SEGMENT)
        for part, named in self._parts(values).items():
            old, new = (self._spacing(part, min(at, last)) for at in (before, sweeps[-1]))
            due = (sweeps > 0) & (sweeps <= last) & (sweeps % new == 0)
            for name, value in named.items():
                buffer = self.buffers[f"{part} {name}"]
                if (factor := new // old) > 1:
                    buffer[:, : buffer.shape[1] // factor] = buffer[:, factor - 1 :: factor]
                buffer[:, sweeps[due] // new - 1] = value[:, due]

    def values(self, part: str, sweeps: int) -> Values:
        count, prefix = sweeps // self._spacing(part, sweeps), f"{part} "
        own = {name: buffer for name, buffer in self.buffers.items() if name.startswith(prefix)}
        return {name.removeprefix(prefix): buffer[:, :count] for name, buffer in own.items()}

    def _spacing(self, part: str, sweeps: float) -> int:
        spacing = self._thin
        while sweeps // spacing > self._capacity[part]:
            spacing *= 2
        return spacing

    @staticmethod
    def _parts(values: Values) -> dict[str, Values]:
        small = {k: v for k, v in values.items() if k not in ("field", "bends", "levels", "link")}
        link = values["link"]
        small["fitted"] = link[..., :: -(-link.shape[-1] // _WATCHED_ROWS)]
        return {"small": small, "large": values}
