"""Products of sparse lines with many vectors, whose values lie side by side.

Each stored value is then read once, and meets all the vectors in a few instructions.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.jit import Array, inline, unsigned
from ..runtime.simd import LANES, add_lanes, load_lanes, store_lanes, zero_lanes
from ..runtime.views import flat
from .lines import Lines

#: With fewer vectors, most lanes would be idle.
FEWEST_VECTORS = 3
#: The rows that are transposed at once, in cache.
_STRIP = 512


def side_by_side(vectors: Array, dtype: DTypeLike = np.float64) -> Array:
    """Return the transpose of some vectors, padded to a multiple of the lanes."""
    out = empty_lanes(vectors.shape[1], len(vectors), dtype)
    out[:, len(vectors) :] = 0.0
    for first in range(0, len(out), _STRIP):
        out[first : first + _STRIP, : len(vectors)] = vectors[
            :, first : first + _STRIP
        ].T
    return out


def one_by_one(lanes: Array, count: int) -> Array:
    """Invert :func:`side_by_side`."""
    out = np.empty((count, len(lanes)))
    for first in range(0, len(lanes), _STRIP):
        out[:, first : first + _STRIP] = lanes[first : first + _STRIP, :count].T
    return out


def empty_lanes(length: int, count: int, dtype: DTypeLike = np.float64) -> Array:
    """Return an array whose rows start at cache lines, which halves the traffic."""
    width, itemsize = -(-count // LANES) * LANES, np.dtype(dtype).itemsize
    buffer = np.empty(length * width + 64 // itemsize, dtype)
    first = -buffer.ctypes.data % 64 // itemsize
    return buffer[first : first + length * width].reshape(length, width)


@inline
def gather_line(lines: Lines, line: int, lanes: Array, block: int) -> Any:
    """Return a line's product with each vector of a block."""
    width, total, first = (
        unsigned(lanes.shape[1]),
        zero_lanes(),
        unsigned(block * LANES),
    )
    for p in range(unsigned(lines.starts[line]), unsigned(lines.starts[line + 1])):
        place = unsigned(lines.indices[p]) * width + first
        total = add_lanes(total, lines.values[p], load_lanes(flat(lanes), place))
    return total


@inline
def scatter_span(
    lines: Lines, start: int, stop: int, factors: Any, lanes: Array, block: int
) -> None:
    """Add a multiple of a span to each vector of a block."""
    width, values, first = (
        unsigned(lanes.shape[1]),
        flat(lanes),
        unsigned(block * LANES),
    )
    for p in range(unsigned(start), unsigned(stop)):
        place = unsigned(lines.indices[p]) * width + first
        store_lanes(
            values,
            place,
            add_lanes(load_lanes(values, place), lines.values[p], factors),
        )
