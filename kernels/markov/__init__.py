"""Filtering, smoothing, decoding and path sampling for a hidden Markov chain of K discrete states.

`log_densities` is (T, K), and holds log p(y[t] | state k). A row of zeros is a missing
observation, and -inf rules a state out. The filter works in logarithms, so a state that is all
but ruled out can come back, in float32 too.

`method` is "sequential", "parallel" (in time, at K times the arithmetic) or "auto". That is
parallel where the call is compiled for an accelerator, and the series is long, the states few and
the batch too small to fill the device. Both forms give the same results and draws. "plain" is
the sequential form with no hint to the compiler.
"""

from ._blocks import WIDTH, by_blocks
from ._forms import Method
from ._passes import Filtered, Model, Smoothed, filter, log_likelihood, sample, smooth, viterbi

__all__ = [
    "Filtered",
    "Method",
    "Model",
    "Smoothed",
    "filter",
    "log_likelihood",
    "sample",
    "smooth",
    "viterbi",
]
