"""Integrated step selection (Avgar, Potts, Lewis and Boyce 2016).

A step of length l and turn θ that ends where the covariates are x has the density

    p(l, θ) ∝ gamma(l; shape, scale) · exp(concentration · cos θ) · exp(β · x).

It is compared with steps that were `available` under a `tentative` kernel, by a conditional logit.
If l, log l and cos θ are among its columns, their coefficients give the `corrected` kernel::

    kernel = steps.tentative(length, turn)
    lengths, turns = steps.available(kernel, length, turn, 50)  # (N, 51), the real step first
    fit = steps.fit(design)                                      # (N, 51, P), from those steps
"""

from ._fit import Fit, chances, fit, log_likelihood
from ._kernel import Kernel, available, corrected, tentative

__all__ = [
    "Fit",
    "Kernel",
    "available",
    "chances",
    "corrected",
    "fit",
    "log_likelihood",
    "tentative",
]
