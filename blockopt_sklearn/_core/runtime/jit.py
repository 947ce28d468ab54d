"""The two decorators that every compiled function goes through.

Kernels allocate nothing: callers pass the work space. That lets them drop numba's
reference counting, which otherwise dominates loops over short sparse columns.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .kernel_cache import KernelCache

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

#: With NUMBA_DISABLE_JIT, kernels run as plain Python.
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
# Indexing with an unsigned integer spares numba's test for negative indices, which
# would keep a loop from vectorising.
unsigned: Any = int if INTERPRETED else np.uint64
# A literal argument would have its callee compiled once more, for that value.
signed: Any = int if INTERPRETED else np.int64

OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
_OPTIONS: dict[str, Any] = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
#: Kernels return to Python after about this many operations, so that Ctrl-C is heard.
WORK_PER_CALL = 30_000_000
#: The operations that it takes to visit a row or column, besides its values.
VISIT_COST = 10


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    if INTERPRETED:
        return np.errstate(all="ignore")(function)  # as silent as compiled code
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile a small function into the kernels that call it.

    It has no Python entry point: only kernels may call it.
    """
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))
