"""The options that several verbs share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..data import Flag, Options, PathName, check_whole, option
from ._batch import DTYPES


@dataclass(frozen=True, kw_only=True)
class ComputingOptions(Options):
    dtype: str = option("float64", "The precision of the arithmetic.", choices=DTYPES)


def warmup_option(default: int) -> Any:
    return option(default, "Sweeps to discard.")


def draws_option(default: int) -> Any:
    return option(default, "Draws kept from each chain.")


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(ComputingOptions):
    chains: int = option(2, "How many chains the sampler runs.")
    warmup: int = warmup_option(500)
    draws: int = draws_option(1000)
    thin: int = option(1, "Sweeps for each kept draw.")
    seed: int = option(0, "The sampler's seed.")
    checkpoint: PathName | None = option(
        None, "A file in which to save progress, and from which to resume.", flag=Flag(Path, "PATH")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in {"chains": 1, "warmup": 0, "draws": 4, "thin": 1, "seed": 0}.items():
            # A verb whose default is None chooses the number itself.
            if getattr(self, name) is not None or getattr(type(self), name) is not None:
                check_whole(name, getattr(self, name), least, 10**9)

    def sampling(self) -> dict[str, Any]:
        """The keywords of `mcmc.sample`."""
        names = "chains", "warmup", "draws", "thin", "seed", "checkpoint"
        return {name: getattr(self, name) for name in names}
