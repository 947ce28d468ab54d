"""Refuse an allocation that cannot succeed, before trying it."""

import ctypes
import functools
import math
import os
import sys
from pathlib import Path


class TooLargeError(MemoryError, ValueError):
    """A fit needs more memory than the machine has."""


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


@functools.cache
def total_memory() -> float:
    """Return the bytes this process could ever use; infinite where unknown."""
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return float(status.total_physical) if known else math.inf
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return math.inf
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(n_bytes: float, purpose: str, advice: str) -> None:
    """Raise if ``n_bytes`` exceed the machine's memory."""
    if n_bytes > total_memory():
        raise TooLargeError(
            f"{purpose} would need {n_bytes / 1e9:,.1f} GB of memory, and this "
            f"machine has {total_memory() / 1e9:,.1f} GB. {advice}"
        )
