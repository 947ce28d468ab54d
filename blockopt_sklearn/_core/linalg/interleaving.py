"""Vectors laid side by side, for the SIMD products of ``products.pyx``."""

import numpy as np

from ..runtime import Array, aligned_zeros
from .products import VECTORS_PER_BLOCK

#: With fewer vectors, most of each instruction would be idle.
FEWEST_VECTORS = 3
#: The rows that are transposed at once, in cache.
_STRIP = 512


def interleaved_zeros(length: int, count: int) -> Array:
    """Return room for some vectors."""
    width = -(-count // VECTORS_PER_BLOCK) * VECTORS_PER_BLOCK
    return aligned_zeros((length, width))


def interleave(vectors: Array) -> Array:
    """Return the transpose of some vectors, padded to whole blocks."""
    out = interleaved_zeros(vectors.shape[1], len(vectors))
    for first in range(0, len(out), _STRIP):
        strip = slice(first, first + _STRIP)
        out[strip, : len(vectors)] = vectors[:, strip].T
    return out


def separate(interleaved: Array, count: int) -> Array:
    """Invert :func:`interleave`."""
    out = np.empty((count, len(interleaved)))
    for first in range(0, len(interleaved), _STRIP):
        strip = slice(first, first + _STRIP)
        out[:, strip] = interleaved[strip, :count].T
    return out
