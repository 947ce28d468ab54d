"""Solves with, and updates of, an upper Cholesky factor."""

import math
from typing import Any

from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from ..runtime.jit import INTERPRETED, Array, glue, helper, inline, kernel, unsigned
from ..runtime.routines import call

#: Asks LAPACK for its lower triangle, in whichever byte it reads.
_LOWER = 0x4C4C4C4C4C4C4C4C


def _interpreted_potrf(
    side: Array, size: Array, values: Array, width: Array, failure: Array
) -> None:
    corner = values.reshape(-1, width[0])[: size[0], : size[0]]
    lower, failure[0] = lapack.dpotrf(corner.T, lower=1, clean=0)
    corner[:] = lower.T


#: Kernels are handed this address, since it differs between processes.
POTRF: Any = (
    _interpreted_potrf
    if INTERPRETED
    else get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)


def factorise(matrix: Array) -> Array | None:
    """Overwrite a symmetric matrix U'U with U; return None if it is indefinite."""
    lower, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
    return None if failure else lower.T


@kernel
def factorise_in_place(potrf: int, matrix: Array, words: Array) -> bool:
    """Do the same while other threads run."""
    return factorise_corner(potrf, matrix, len(matrix), words)


@inline
def factorise_corner(potrf: int, matrix: Array, size: int, words: Array) -> bool:
    """Factorise the leading rows and columns; ``words`` is four integers of space."""
    words[0], words[1], words[2], words[3] = _LOWER, size, matrix.shape[1], 0
    call(potrf, (words[0:], words[1:], matrix, words[2:], words[3:]))
    return bool(words[3] == 0)


@helper
def _solve_transposed(factor: Array, vector: Array) -> None:
    size = unsigned(vector.size)
    for i in range(vector.size):
        row = factor[i]
        value = vector[i] / row[i]
        vector[i] = value
        for j in range(unsigned(i + 1), size):
            vector[j] -= value * row[j]


@kernel
def solve_factored(factor: Array, vector: Array) -> None:
    """Overwrite a vector with the solution of U'U x = vector."""
    size = unsigned(vector.size)
    _solve_transposed(factor, vector)
    for i in range(vector.size - 1, -1, -1):
        row, total = factor[i], 0.0
        for j in range(unsigned(i + 1), size):
            total += row[j] * vector[j]
        vector[i] = (vector[i] - total) / row[i]


@glue
def append_variable(factor: Array, column: Array, diagonal: float) -> bool:
    """Extend the factor by a column, which is overwritten; False if indefinite."""
    _solve_transposed(factor, column)
    for i in range(column.size):
        factor[i, column.size] = column[i]
        diagonal -= column[i] * column[i]
    factor[column.size, column.size] = math.sqrt(max(diagonal, 0.0))
    return diagonal > 0.0


@helper
def drop_variable(factor: Array, size: int, index: int) -> None:
    """Update the factor as if that row and column of the matrix were the identity's."""
    spill = factor[index]
    for i in range(index):
        factor[i, index] = 0.0
    spill[index] = 1.0
    for i in range(index + 1, size):
        if spill[i] != 0.0:
            row = factor[i]
            radius = math.sqrt(row[i] * row[i] + spill[i] * spill[i])
            cosine, sine = row[i] / radius, spill[i] / radius
            for j in range(unsigned(i), unsigned(size)):
                row[j], spill[j] = (
                    cosine * row[j] + sine * spill[j],
                    cosine * spill[j] - sine * row[j],
                )
            spill[i] = 0.0
