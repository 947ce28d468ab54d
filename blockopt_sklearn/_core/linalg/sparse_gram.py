"""The Gram matrix of a one-hot table, which is sparse.

Most pairs of levels never meet, and the others meet again and again.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ..runtime import Array, Workers
from .lines import as_scipy, sparse_lines
from .matrix import Matrix
from .storage import Lines
from .table_rows import UpperGram

#: It costs half a pass for each value in a row. Longer rows than this
#: are no table's, and would fill it.
_LONGEST_ROWS = 60
#: It is built in parts of about this many multiplications.
_WORK_PER_SPARSE_PART = 1e6


def suits_sparse_gram(matrix: Matrix) -> bool:
    """Tell whether a matrix has the shape of a one-hot table."""
    short = 0 < matrix.n_values <= _LONGEST_ROWS * matrix.n_rows
    return short and not matrix.dense and matrix.n_rows >= matrix.n_columns


def sparse_gram(
    rows: Lines, weights: Array, most_entries: float, workers: Workers, with_one: bool
) -> Any:
    """Return ``X.T @ diag(weights) @ X`` as CSR; X may be followed by a column of ones.

    Return None if it has over ``most_entries`` for each value of X.
    """
    half = _half_gram(rows, weights, most_entries * rows.values.size / 2, workers)
    if half is None:
        return None
    half = half.T.tocsr()  # a transposition sorts the indices
    half.resize(rows.length + with_one, rows.length + with_one)
    return half + half.T


def _half_gram(rows: Lines, weights: Array, most: float, workers: Workers) -> Any:
    """Return the upper triangle with half the diagonal, in up to so many entries."""
    size = rows.length
    if (parts := _upper_parts(rows, weights, most, workers)) is None:
        return None
    corner = np.array([weights.sum() / 2]), np.array([size], np.uint32), np.array([1])
    values, indices, lengths = map(np.concatenate, zip(*parts, corner, strict=True))
    starts = np.append(0, lengths.cumsum())
    return as_scipy(sparse_lines(values, indices, starts, size + 1))


def _upper_parts(
    rows: Lines, weights: Array, most: float, workers: Workers
) -> list[tuple[Array, Array, Array]] | None:
    upper, size = UpperGram(rows, weights), rows.length
    work = np.diff(upper.starts) * int(np.diff(rows.starts).max()) + 1
    numbers = work.cumsum() // max(_WORK_PER_SPARSE_PART, 4 * size)
    edges = np.append(np.flatnonzero(np.diff(numbers, prepend=-1)), size).tolist()
    rooms, parts, left = np.minimum(work, size + 1), [], most + size
    for part in workers.map(
        lambda span: upper.part(*span, rooms[slice(*span)].sum()), pairwise(edges)
    ):
        parts.append(part)
        if (left := left - part[0].size) < 0:
            return None
    return parts
