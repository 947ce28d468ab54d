"""The decorators that every compiled function goes through.

Kernels allocate nothing: callers pass the work space. That lets them drop numba's
reference counting, which otherwise dominates loops over short sparse columns.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .compiler import SHORTCUT, Kernel, pipeline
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
_GLUE = "noinline", "optsize"
#: Kernels return to Python after about this many operations, so that Ctrl-C is heard.
WORK_PER_CALL = 30_000_000
#: The operations that it takes to visit a row or column, besides its values.
VISIT_COST = 10


def kernel(function: _Function, *attributes: str) -> _Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    if INTERPRETED:
        return np.errstate(all="ignore")(function)  # as silent as compiled code
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher.__class__ = Kernel
    dispatcher._cache, dispatcher.helper = (
        KernelCache(function),
        _for_kernels(function, *attributes),
    )
    return cast(_Function, dispatcher)


def cold_kernel(function: _Function) -> _Function:
    """Compile a kernel that other kernels take as :func:`glue`."""
    return kernel(function, *_GLUE)


def _for_kernels(function: _Function, *attributes: str) -> _Function:
    # With the same options for all, numba compiles its own functions only once.
    inlined = "alwaysinline" in attributes and not SHORTCUT
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inlined}
    return cast(
        _Function, numba.njit(**options, pipeline_class=pipeline(*attributes))(function)
    )


def inline(function: _Function) -> _Function:
    """Compile a small function into the kernels that call it; Python cannot."""
    return _for_kernels(function, "alwaysinline")


def helper(function: _Function) -> _Function:
    """Compile a hot loop that kernels call, once for all its calls."""
    return _for_kernels(function, "noinline")


def glue(function: _Function) -> _Function:
    """Compile a helper without hot loops. Not vectorising them saves much time."""
    return _for_kernels(function, *_GLUE)


def shared(function: _Function) -> _Function:
    """Let kernels call a function on scalars, which stays plain Python for Python."""
    if not INTERPRETED:  # numba reads a value's type from this attribute
        compiled = vars(function)["helper"] = _for_kernels(function)
        vars(function)["_numba_type_"] = numba.typeof(compiled)
    return function
