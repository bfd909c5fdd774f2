"""Compile a function for an H100 that is not there."""

import json
from collections.abc import Callable
from functools import cache

import jax
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding
from jax.stages import Compiled

# The fields of XLA's GpuTargetConfigProto, for the 80 GB SXM card.
CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "driver_version": "13.0.0",
    "runtime_version": "12.8.0",
    "compile_time_toolkit_version": "12.8.0",
    "dnn_version": "9.10.0",
}


@cache
def _h100() -> SingleDeviceSharding:
    fields = " ".join(f"{name}: {json.dumps(value)}" for name, value in CARD.items())
    target = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 9 }} }} "
        "dnn_version_info { major: 9 minor: 10 } "
        'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"'
    )
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=target)
    return SingleDeviceSharding(topology.devices[0])


def compiled_for_h100(function: Callable[..., object], *arguments: object) -> Compiled:
    """Only the arguments' shapes and dtypes matter."""
    shapes = jax.eval_shape(lambda: arguments)
    return jax.jit(function, in_shardings=_h100(), out_shardings=_h100()).lower(*shapes).compile()
