"""How long the Kalman engine takes to compile for an H100. Give sizes as STATES,SERIES."""

import sys
import time

import jax
import numpy as np

from jaxtrack.kernels import kalman

from .compiler import compiled_for_h100
from .costs import Listing

_STEPS = 1024


def main(*sizes: str) -> None:
    jax.config.update("jax_enable_x64", True)
    for size in sizes or ("2,1", "4,2", "8,2", "30,40"):
        n, p = map(int, size.split(","))
        moves, y = np.zeros((_STEPS - 1, n, n)), np.zeros((_STEPS, p))
        H, R = np.zeros((_STEPS, p, n)), np.zeros((_STEPS, p, p))
        model = kalman.Model(
            np.zeros(n), np.eye(n), moves, moves, H, R, diffuse=np.eye(n, p)[:, :2]
        )
        start = time.process_time()
        compiled = compiled_for_h100(jax.value_and_grad(kalman.log_likelihood), model, y)
        seconds, cost = time.process_time() - start, Listing(compiled.as_text()).cost({})
        print(f"| {n} | {p} | {seconds:.0f} | {cost.launches:,.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
