"""Apple's BLAS, which NumPy's and SciPy's wheels use on macOS."""

import ctypes
import platform
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

_FRAMEWORK = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_MANY_THREADS, _ONE_THREAD = 0, 1
_ON_MACOS = sys.platform == "darwin"
_ON_APPLE_SILICON = _ON_MACOS and platform.machine() == "arm64"


class Accelerate:
    """The calling thread's limit, which threadpoolctl cannot set, in its terms."""

    def __init__(self, library: Any) -> None:
        self._get, self._set = library.BLASGetThreading, library.BLASSetThreading

    @property
    def num_threads(self) -> int:
        """1, or 2 for any number: the library tells no more."""
        return 1 if self._get() == _ONE_THREAD else 2

    def set_num_threads(self, count: int) -> None:
        self._set(_ONE_THREAD if count == 1 else _MANY_THREADS)


def find_accelerate() -> Accelerate | None:
    """Return the library where it can be limited, which is from macOS 15 on."""
    try:
        return Accelerate(ctypes.CDLL(_FRAMEWORK)) if _ON_MACOS else None
    except (OSError, AttributeError):
        return None


def false_alarms() -> dict[str, Any]:
    """Return the settings that keep NumPy from warning of products that are right.

    On the M4, Accelerate leaves the processor's error flags raised.
    """
    names = ("divide", "over", "invalid") if _ON_APPLE_SILICON else ()
    return dict.fromkeys(names, "ignore")


def quiet_products() -> AbstractContextManager[Any]:
    return np.errstate(**false_alarms()) if _ON_APPLE_SILICON else nullcontext()
