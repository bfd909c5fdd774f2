"""Many drawn paths, from calls of one size."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from ...inference import run


def drawn_in_calls(
    function: Callable[..., Array],
    seed: int,
    shape: tuple[int, int],
    at_once: int,
    *given: object,
    **options: Any,
) -> np.ndarray:
    """(count, N, 2) for that `shape`, from `function(seed, first, *given, used, count=at_once)`.

    `first` is the number of its first path. It gives (at_once, N or more, 2), of which the first `used` are wanted.
    """
    paths, given = np.empty((*shape, 2)), jax.device_put(given)
    for first in range(0, len(paths), at_once):
        used = min(at_once, len(paths) - first)
        numbers = np.uint32(seed % 2**32), np.uint32(first), *given, np.int32(used)
        drawn = run(function, *numbers, count=at_once, **options)
        paths[first : first + used] = np.asarray(drawn)[:used, : shape[1]]
    return paths
