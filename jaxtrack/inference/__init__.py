"""Inference that every model family shares."""

from ._batch import (
    bucket,
    coarse_bucket,
    compiling_meanwhile,
    in_threads,
    padded,
    precision,
    roomy_bucket,
    run_batch,
    threads,
)
from ._cache import cache_folder, distrust
from ._compiled import optimised, run
from ._cross_validation import Z95, CrossValidation, block_folds
from ._devices import (
    Plan,
    cores,
    devices,
    following,
    keeping_results,
    on_platform,
    serial_blas,
    vectorises,
)
from ._differences import probes, slope_and_curvature
from ._grid import Grid, axial, grid, laplace, mixture
from ._maximize import Solution, Status, fence, maximize
from ._memory import free_on_host, hand_back_freed
from ._newton import newton
from ._options import ComputingOptions, SamplingOptions, draws_option, warmup_option
from ._pooling import Pooled, Round, pool, pool_imputations, pooling_round, satterthwaite
from ._population import population
from ._scoring import Laplace, Scored, maximize_by_scoring
from ._variates import dealt, either, normals, pick, quick_keys

__all__ = ["Grid", "Solution", "Status", "grid", "maximize", "mixture"]
