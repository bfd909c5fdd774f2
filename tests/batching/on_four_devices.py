"""Run by a test, in a process that has four simulated CPU devices."""

import json
import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp

import jaxtrack
from jaxtrack.inference import _batch, _compiled, mcmc
from jaxtrack.paths._fitting import _problem


@dataclass(frozen=True)
class Walk(mcmc.Gibbs):
    def start(self, key, data, chain=0):
        return jnp.zeros(())

    def sweep(self, key, params, data, adapt):
        return data * params + jax.random.normal(key)

    def keep(self, params, data):
        return {"x": params}


def watch(module, seen):
    """Note the function and the devices of each compiled call that the module makes."""
    real = module.run

    def run(function, *arguments, **options):
        result = real(function, *arguments, **options)
        leaf = jax.tree.leaves(result)[0]
        seen.append((function.__name__, sorted(d.id for d in leaf.devices()), leaf.shape[:1]))
        return result

    module.run = run


if __name__ == "__main__":
    fits, chains, events = [], [], []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    watch(_batch, fits)
    watch(_compiled, chains)
    _problem._BRIEF_STEPS = 17  # so that some searches count as slow
    jaxtrack.batch("smooth", sys.argv[1], out=sys.argv[2], model="ctcrw")
    compiled = sum(name.endswith("backend_compile_duration") for name in events)
    draws = mcmc.sample(Walk(), 0.5, chains=4, warmup=10, draws=20).values["x"].tolist()
    print(json.dumps({"fits": fits, "compiled": compiled, "chains": chains, "draws": draws}))
