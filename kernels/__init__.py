"""Pure JAX numerics.

Every function here keeps the caller's dtype, never touches the host, and works under `jit`,
`vmap` and `grad`. Pass time differences and centred coordinates: epoch seconds and UTM metres
do not survive float32.
"""

from ._chunks import in_chunks
from ._loop import on_cpu, scan
from ._native import by_device, is_plain
from ._small import (
    computed_once,
    divide,
    eliminate,
    full_precision,
    matmul,
    outer,
    roundoff,
    sandwich,
    square_root,
    symmetric,
)

__all__: list[str] = []
