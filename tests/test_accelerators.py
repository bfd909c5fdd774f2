"""Readiness for accelerators, as far as a CPU can show it. Nothing here measures their speed."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxtrack import inference
from jaxtrack.kernels import draws
from tests.accelerated import EXACT, OTHERS

pytestmark = pytest.mark.unoptimised


class TestLowering:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def as_on_an_accelerator():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            assert inference.vectorises()  # as do all that ask which device they are for
            jax.clear_caches()
            yield
        jax.clear_caches()

    @pytest.mark.parametrize(
        "name",
        [pytest.param(n, marks=pytest.mark.slow) if n == "meld" else n for n in EXACT | OTHERS],
    )
    def test_cuda_and_tpu_need_no_host_and_get_full_precision(self, name):
        function, arguments = (EXACT | OTHERS)[name]
        exported = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments)
        text = exported.mlir_module()
        assert not re.search(
            r"@\w*(callback|lapack)|stablehlo\.(send|recv|infeed)|xla_cpu_small", text
        )
        assert "xf64>" not in text and not exported.ordered_effects + exported.unordered_effects
        assert not [line for line in re.findall(r"\.dot_general .*", text) if "HIGHEST" not in line]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.slow) if n in ("calibrated", "downscale") else n
        for n in EXACT
    ],
)
def test_float32_agrees_with_float64(name):
    function, arguments = EXACT[name]
    single = jax.tree.leaves(jax.jit(function)(*arguments))
    with jax.enable_x64():
        double = jax.tree.leaves(jax.device_get(jax.jit(function)(*arguments)))
    for ours, exact in zip(single, double, strict=True):
        assert (ours.dtype, exact.dtype) == ("float32", "float64")
        assert_allclose(ours, exact, atol=1e-4 * np.abs(exact).max())


def test_random_draws_in_float32():
    keys, ones = jax.random.split(jax.random.key(0)), np.ones(4000, np.float32)
    tail = jax.jit(draws.truncated_normal)(keys[0], 0 * ones, 1.0, 12.0, np.inf)
    assert (
        tail.dtype == "float32"
        and stats.kstest(tail, stats.truncnorm(12, np.inf).cdf).pvalue > 1e-3
    )
    assert stats.kstest(jax.jit(draws.gamma)(keys[1], ones / 2), stats.gamma(0.5).cdf).pvalue > 1e-3
