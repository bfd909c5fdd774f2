"""A Gibbs sampler as a NumPyro kernel."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.mcmc import MCMCKernel

Data = TypeVar("Data")
Params = TypeVar("Params")


class State(NamedTuple, Generic[Params]):
    """`z` is what NumPyro collects, and `adapt` counts down the warm-up."""

    z: dict[str, Array]
    params: Params
    adapt: Array
    rng_key: Array


class Gibbs(MCMCKernel, Generic[Data, Params]):
    """A sampler whose one model argument is its data: `MCMC(kernel, ...).run(key, data)`.

    Subclasses are frozen dataclasses, so that compiled code is found again. The data and the
    parameters are pytrees of arrays.
    """

    sample_field = "z"
    side_by_side: ClassVar[bool] = False
    """Whether the driver may vmap the chains on an accelerator, so that they share its launches."""
    # Fields of the data that follow from its other fields, so that a checkpoint may predate them.
    _derived_data: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def start(self, key: Array, data: Data, chain: Array | int = 0) -> Params:
        """The first parameters. The driver numbers the chains, so that they can start apart."""

    @abstractmethod
    def sweep(self, key: Array, params: Params, data: Data, adapt: Array) -> Params:
        """One update of every parameter. Proposals may be tuned only while `adapt` holds."""

    @abstractmethod
    def keep(self, params: Params, data: Data) -> dict[str, Array]:
        """What to store of each draw."""

    def summarise(self, params: Params, data: Data) -> dict[str, Array]:
        """Arrays too large to store, of which the driver keeps a running mean and variance."""
        return {}

    def _version_1_names(self) -> Mapping[type | str, str]:
        """What reading a version 1 checkpoint, which names nothing, must know of its time.

        For each class of the kernel, its data and its parameters, the fields that it had, in order
        and separated by spaces; and under "keep" and "summarise", the names that those could
        return. Whatever is not listed is taken to be unchanged.
        """
        return {}

    def init(
        self,
        rng_key: Array,
        num_warmup: int | Array,
        init_params: Params | None,
        model_args: tuple[Data],
        model_kwargs: Mapping[str, Array],
    ) -> State[Params]:
        (data,) = model_args

        def first_state(key: Array, params: Params | None) -> State[Params]:
            key, start_key = jax.random.split(key)
            if params is None:
                params = self.start(start_key, data, **model_kwargs)
            adapt = jnp.asarray(num_warmup, jnp.int32)
            return State(self.keep(params, data), params, adapt, key)

        if _is_batch(rng_key):
            return jax.vmap(first_state)(rng_key, init_params)  # which has a row for each chain
        return first_state(rng_key, init_params)

    def sample(
        self, state: State[Params], model_args: tuple[Data], model_kwargs: Mapping[str, Array]
    ) -> State[Params]:
        (data,) = model_args

        def next_state(state: State[Params]) -> State[Params]:
            key, sweep_key = jax.random.split(state.rng_key)
            params = self.sweep(sweep_key, state.params, data, state.adapt > 0)
            return State(self.keep(params, data), params, jnp.maximum(state.adapt - 1, 0), key)

        if _is_batch(state.rng_key):
            return jax.vmap(next_state)(state)
        return next_state(state)


def _is_batch(key: Array) -> bool:
    """One typed key is a scalar, and one raw key is a vector."""
    is_typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    return key.ndim > (0 if is_typed else 1)
