"""Whole models at the array level, each with a `fit` and a `predict`.

They keep the caller's dtype, never touch the host, and work under `jit` and `vmap`. They need only
jax, numpy, scipy, chex, optax and numpyro.
"""
