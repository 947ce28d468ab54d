"""The type of an array, and how much work a kernel may do in one call."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: Kernels return to Python after about this many operations, so that Ctrl-C is heard.
WORK_PER_CALL = 30_000_000
#: The operations that it takes to visit a row or column, besides its values.
VISIT_COST = 10
_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> Array:
    """Return zeros that start at a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -buffer.__array_interface__["data"][0] % _CACHE_LINE
    return buffer[first : first + size].view(dtype).reshape(shape)
