"""Compiled functions that kernels call by their address.

A kernel that takes a loss this way is compiled once for all losses, and a loss only
when it is used.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target

from .caching import cached_property
from .compiler import hurried
from .jit import INTERPRETED, OPTIONS
from .kernel_cache import KernelCache

_C_TYPES = {int: types.int64, float: types.float64}


class Routine:
    """A function of ints, floats and flat float64 arrays that returns a float."""

    def __init__(self, function: Callable[..., float]) -> None:
        self.function, self._kept = function, list[Any]()

    @cached_property
    def address(self) -> Any:
        """What :func:`call` takes. The first use compiles."""
        if INTERPRETED:
            return self.function
        *kinds, _ = self.function.__annotations__.values()
        pointer = types.CPointer(types.float64)
        signature = tuple(_C_TYPES.get(kind, pointer) for kind in kinds), types.float64
        compiled = cast(Any, CFunc(self.function, signature, {}, OPTIONS))
        if self.function.__module__.startswith(__name__.partition(".")[0]):
            # No stamp would notice a change to code from elsewhere.
            compiled._cache = KernelCache(self.function)
        with hurried(cpu_target.typing_context):
            compiled.compile()
        self._kept.append(compiled)  # two threads may each have compiled it
        return compiled.address


def _typed_call(typing_context: Any, address: Any, arguments: Any) -> Any:
    if any(getattr(kind, "layout", "C") != "C" for kind in arguments):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        for i, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                parts[i] = context.make_array(kind)(context, builder, parts[i]).data
        function = ir.FunctionType(ir.DoubleType(), [part.type for part in parts])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), parts)

    return types.float64(address, arguments), generate


def _interpreted_call(function: Any, arguments: tuple[Any, ...]) -> float:
    return function(*(np.ravel(part) if np.ndim(part) else part for part in arguments))


#: ``call(address, arguments)``, in a kernel, runs a routine on a tuple.
call: Any = _interpreted_call if INTERPRETED else extending.intrinsic(_typed_call)
