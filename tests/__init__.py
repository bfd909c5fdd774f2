"""The last bits of a result, and so a sampler's draws, depend on how wide a processor's vectors are.

The tests keep to AVX2, with which the releases were recorded. NumPy reads this as it is imported,
so it may reach only the workers of `pytest -n`.
"""

import os
import platform

XLA_VECTORS = ""
if platform.machine() in ("x86_64", "AMD64"):
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
    XLA_VECTORS = " --xla_cpu_max_isa=AVX2"
