"""Solves with, and updates of, an upper Cholesky factor."""

import math

from scipy.linalg import lapack

from ..runtime.jit import Array, kernel, unsigned


def factorise(matrix: Array) -> Array | None:
    """Overwrite a symmetric matrix U'U with U; return None if it is indefinite."""
    lower, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
    return None if failure else lower.T


@kernel
def solve_factored(factor: Array, vector: Array) -> None:
    """Overwrite a vector with the solution of U'U x = vector."""
    size = unsigned(vector.size)
    for i in range(vector.size):
        row = factor[i]
        value = vector[i] / row[i]
        vector[i] = value
        for j in range(unsigned(i + 1), size):
            vector[j] -= value * row[j]
    for i in range(vector.size - 1, -1, -1):
        row, total = factor[i], 0.0
        for j in range(unsigned(i + 1), size):
            total += row[j] * vector[j]
        vector[i] = (vector[i] - total) / row[i]


@kernel
def drop_variable(factor: Array, index: int) -> None:
    """Update the factor as if that row and column of the matrix were the identity's."""
    size, spill = factor.shape[0], factor[index]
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
