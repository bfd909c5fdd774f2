"""Gaussian processes: kernels that add and multiply, the likelihood, conditioning and draws.

Points `x` are (N,) times or (N, d) positions, `y` is (N,) with NaN for a missing value, and `noise`
is the errors' variance, one number or (N,). The mean is zero. `solver` is "dense", "kalman", whose
cost is linear in N, or "auto", which takes "kalman" for times if the kernel is a small enough
linear system.
"""

from ._kernels import (
    Constant,
    Cosine,
    Exponential,
    Kernel,
    Linear,
    Matern,
    Periodic,
    Product,
    RationalQuadratic,
    SquaredExponential,
    Sum,
)
from ._solvers import Conditioned, Solver, condition, log_likelihood, sample

__all__ = [
    "Conditioned",
    "Constant",
    "Cosine",
    "Exponential",
    "Kernel",
    "Linear",
    "Matern",
    "Periodic",
    "Product",
    "RationalQuadratic",
    "Solver",
    "SquaredExponential",
    "Sum",
    "condition",
    "log_likelihood",
    "sample",
]
