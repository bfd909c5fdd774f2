"""Gibbs samplers as NumPyro kernels, and the driver that runs their chains."""

import os
import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

import chex
import jax
import numpy as np
from jax import Array
from numpyro.infer.mcmc import MCMC
from tqdm import tqdm

from ..data import FitError, InputError, check_whole
from . import _compiled, _devices
from ._batch import in_threads
from ._checkpoint import UNNAMED_SAMPLER as UNNAMED_SAMPLER
from ._checkpoint import Checkpoint
from ._checkpoint import sampler_of as sampler_of
from ._draws import LEAST_ESS, WORST_R_HAT, Draws, mixed_poorly, mixing, worst
from ._gibbs import Data, Gibbs, Params, State
from ._run import SEGMENT, Progress, Run

__all__ = [
    "LEAST_ESS",
    "WORST_R_HAT",
    "Draws",
    "Gibbs",
    "State",
    "mixed_poorly",
    "mixing",
    "sample",
    "worst",
]

_MOST_BYTES = 2**32
_Output = TypeVar("_Output")


def sample(
    kernel: Gibbs,
    data: chex.ArrayTree,
    *,
    chains: int = 2,
    warmup: int = 500,
    draws: int = 1000,
    thin: int = 1,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 20,
    progress: bool | None = None,
) -> Draws:
    """Run the chains through `numpyro.infer.MCMC`, spread over the cores and devices.

    `warmup` counts sweeps, and `draws` are kept from each chain, one in `thin` sweeps. With a
    `checkpoint` file, a run that was stopped resumes and gives the draws of an unbroken one.
    `progress` is by default shown on a terminal.
    """
    check_whole("chains", chains, 1, 10**9)
    check_whole("warmup", warmup, 0, 10**9)
    check_whole("draws", draws, 4, 10**9)
    check_whole("thin", thin, 1, 10**9)
    check_whole("seed", seed, 0, 10**9)
    run = Run(kernel, data, chains, warmup, draws, thin, seed, jax.enable_x64.value)
    runner, file = _Runner(run), Checkpoint(Path(checkpoint), run) if checkpoint else None
    done, so_far = 0, runner.start()
    if file:
        done, so_far = file.resume(so_far)

    saved_at = time.monotonic()
    bar = tqdm(
        total=run.segments,
        initial=done,
        unit=" sweeps",
        unit_scale=SEGMENT * thin,
        disable=None if progress is None else not progress,
        leave=False,
    )
    with bar, _devices.serial_blas:
        while done < run.segments:
            runner.advance(so_far, done)
            done += 1
            bar.update()
            is_due = done == run.segments or time.monotonic() - saved_at >= checkpoint_seconds
            if file and is_due:
                file.save(done, so_far)
                saved_at = time.monotonic()

    degrees_of_freedom = max(run.kept_segments * chains - 1, 1)
    return Draws(
        {name: values[:, :draws] for name, values in so_far.draws.items()},
        {name: mean for name, (mean, _) in so_far.summaries.items()},
        {name: squares / degrees_of_freedom for name, (_, squares) in so_far.summaries.items()},
    )


class _Runner:
    """Moves the chains on, each in its own thread, and on the devices in turn."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._devices = _devices.devices()[: run.chains]
        self._copies = [jax.device_put(run.data, device) for device in self._devices]

    def start(self) -> Progress:
        run = self._run
        keys = np.asarray(jax.random.split(jax.random.PRNGKey(run.seed), run.chains))

        def first_state(chain: int) -> State:
            return self._call(chain, _first, keys[chain], np.int32(run.warmup), np.int32(chain))

        states = in_threads(first_state, range(run.chains))
        one_draw = states[0].z
        size = run.chains * run.draws * sum(value.nbytes for value in one_draw.values())
        if size > _MOST_BYTES:
            raise InputError(
                f"the draws would take {size / 2**30:.0f} GB, past the limit of 4; "
                "lower --draws and raise --thin"
            )
        draws = {
            name: np.zeros((run.chains, run.kept_segments * SEGMENT, *value.shape), value.dtype)
            for name, value in one_draw.items()
        }
        one_summary = jax.eval_shape(run.kernel.summarise, states[0].params, run.data)
        summaries = {name: np.zeros((2, *value.shape)) for name, value in one_summary.items()}
        return Progress(states, draws, summaries)

    def advance(self, progress: Progress, segment: int) -> None:
        """Run one segment of every chain, and update `progress` in place."""
        chains, kept = self._run.chains, segment - self._run.warmup_segments
        if self._run.kernel.side_by_side and len(self._devices) == 1 and _devices.vectorises():
            stacked = jax.tree.map(lambda *each: np.stack(each), *progress.chains)
            together = jax.device_get(self._call(0, _segments, stacked, thin=self._run.thin))
            moved = [jax.tree.map(itemgetter(chain), together) for chain in range(chains)]
        else:
            moved = in_threads(
                lambda chain: self._call(
                    chain, _segment, progress.chains[chain], thin=self._run.thin
                ),
                range(chains),
            )
        summaries = in_threads(
            lambda chain: self._record(progress, kept, chain, *moved[chain]), range(chains)
        )
        for chain, summary in enumerate(summaries):
            for name, value in summary.items():  # Welford's update
                moments = progress.summaries[name]
                gap = value - moments[0]
                moments[0] += gap / (kept * chains + chain + 1)
                moments[1] += gap * (value - moments[0])

    def _record(
        self, progress: Progress, kept: int, chain: int, state: State, draws: dict[str, Array]
    ) -> dict[str, np.ndarray]:
        """The summaries of its last draw. `kept` counts segments from the end of the warm-up."""
        if not all(np.isfinite(values).all() for values in draws.values()):
            raise FitError(f"chain {chain + 1} reached a value that is not finite")
        progress.chains[chain] = state
        if kept < 0:
            return {}
        for name, values in draws.items():
            progress.draws[name][chain, kept * SEGMENT : (kept + 1) * SEGMENT] = values
        if not progress.summaries:
            return {}
        return jax.device_get(self._call(chain, _summary, state.params))

    def _call(
        self, chain: int, function: Callable[..., _Output], *arguments: object, **options: int
    ) -> _Output:
        """`function(data, *arguments, kernel=kernel, **options)`, compiled, on the chain's device."""
        place = chain % len(self._devices)
        data, kernel = self._copies[place], self._run.kernel
        with jax.default_device(self._devices[place]):
            return _compiled.run(function, data, *arguments, over=(), kernel=kernel, **options)


def _first(
    data: Data, key: Array, warmup: Array, chain: Array, *, kernel: Gibbs[Data, Params]
) -> State[Params]:
    return kernel.init(key, warmup, None, (data,), {"chain": chain})


def _segment(
    data: Data, state: State[Params], *, kernel: Gibbs[Data, Params], thin: int
) -> tuple[State[Params], dict[str, Array]]:
    chain = MCMC(
        kernel, num_warmup=0, num_samples=SEGMENT * thin, thinning=thin, progress_bar=False
    )
    chain.post_warmup_state = state
    chain.run(state.rng_key, data)
    return chain.last_state, chain.get_samples()


def _segments(
    data: Data, states: State[Params], *, kernel: Gibbs[Data, Params], thin: int
) -> tuple[State[Params], dict[str, Array]]:
    return jax.vmap(partial(_segment, data, kernel=kernel, thin=thin))(states)


def _summary(data: Data, params: Params, *, kernel: Gibbs[Data, Params]) -> dict[str, Array]:
    return kernel.summarise(params, data)
