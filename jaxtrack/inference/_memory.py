"""How much memory a compiled program needs, and how much a device or the host has free."""

import contextlib
import ctypes
import os
import re
from collections.abc import Sequence
from pathlib import Path

from jax.stages import Compiled

from ._devices import Device

_UNKNOWN = 2**30  # taken to be free where the system does not say


def needed_by(program: Compiled) -> int:
    """Bytes on each device for the arguments, the results and the workspace, as XLA laid them out."""
    if (sizes := program.memory_analysis()) is None:
        return 0
    given = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return int(given + sizes.temp_size_in_bytes)


def free_on(devices: Sequence[Device]) -> int:
    """Bytes that each of the devices can still allocate. CPU devices share the host's."""
    accounts = [device.memory_stats() or {} for device in devices]
    if all("bytes_limit" in account for account in accounts):
        return int(min(each["bytes_limit"] - each.get("bytes_in_use", 0) for each in accounts))
    return free_on_host() // len(devices)


def free_on_host(root: Path = Path("/")) -> int:
    """Bytes that this process can take without swapping, within any limit on its job or container."""
    return min([_available(root), *_room_in_control_groups(root)])


def hand_back_freed() -> None:
    """glibc keeps freed arrays for reuse. XLA's threads cannot reuse them, so the peaks would add up."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # other systems
        ctypes.CDLL(None).malloc_trim(0)


def _available(root: Path) -> int:
    with contextlib.suppress(OSError):
        if found := re.search(r"MemAvailable:\s*(\d+) kB", (root / "proc/meminfo").read_text()):
            return 1024 * int(found[1])
    with contextlib.suppress(AttributeError, ValueError, OSError):  # macOS says only what it has
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return _UNKNOWN


def _room_in_control_groups(root: Path) -> list[int]:
    """SLURM and Docker set their limits there, on the process's group or on one above it."""
    try:
        groups = (root / "proc/self/cgroup").read_text()
    except OSError:
        return []
    versions = (
        (r"^0::/(.*)", "sys/fs/cgroup", "memory.max", "anon"),
        (r"^\d+:memory:/(.*)", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
    )
    rooms = []
    for pattern, mount, limit, used in versions:
        for own in map(Path, re.findall(pattern, groups, re.MULTILINE)):
            for folder in (root / mount / group for group in (own, *own.parents)):
                with contextlib.suppress(OSError, ValueError):  # no limit reads "max"
                    # Cached files count against the limit too, but give way when asked.
                    taken = re.findall(rf"(?m)^{used} (\d+)", (folder / "memory.stat").read_text())
                    rooms.append(max(int((folder / limit).read_text()) - sum(map(int, taken)), 0))
    return rooms
