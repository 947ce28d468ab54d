"""Weighted Gram matrices of a design's columns."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..runtime import Array, Workers, even_spans
from .design import Design
from .gram_rows import StripWriter, add_row_products
from .lines import as_scipy, sparse_lines
from .matrix import Matrix
from .sparse_gram import UpperGram
from .storage import Lines

#: The multiplications of a matrix product that take as long as reading one value.
BLAS_SPEED = 24
#: The scattered multiplications of a sparse product take this many such readings.
SCATTER_COST = 4
#: Rows are multiplied in strips of this many values: more leave the cache.
_STRIP_VALUES = 400_000
#: Narrow strips gain nothing from more rows, and their memory would have to be mapped.
_STRIP_ROWS = 4096
#: The rows are cut into parts for threads: see ``_sum_over_rows``. Each must repay its
#: start, and its own copy of every entry.
_WORK_PER_PART, _WORK_PER_ENTRY, _MOST_PARTS = 4e7, 80, 8
#: A sparse Gram matrix costs half a pass for each value in a row. Longer rows than this
#: are no table's, and would fill it.
_LONGEST_ROWS = 60
#: It is built in parts of about this many multiplications.
_WORK_PER_SPARSE_PART = 1e6


def gram_cost(design: Design, n_columns: int) -> float:
    """Estimate the cost of :func:`gram`, in passes over those columns."""
    if design.source.dense:
        return 2.0 + n_columns / BLAS_SPEED
    row_size = design.n_values / design.n_rows * n_columns / design.n_columns
    return SCATTER_COST + row_size


def gram(
    design: Design, weights: Array, columns: Array, dtype: DTypeLike = np.float64
) -> Array:
    """Return ``A[:, columns].T @ diag(weights) @ A[:, columns]``.

    ``columns`` ascend. Rows of weight zero cost nothing. With float32 a dense
    product is twice as fast, and good to about six digits.
    """
    rows = (weights != 0).nonzero()[0]
    size = columns.size
    if rows.size == 0:
        return np.zeros((size, size))
    if design.source.dense:
        work = rows.size * size * (1 + size / BLAS_SPEED)
        product = _gram_of_dense_rows
    else:
        row_size = design.n_values / design.n_rows
        work = rows.size * row_size * (1 + row_size) * SCATTER_COST
        if not design.has_usable_raw_rows:
            _ = design.rows  # written once, before the threads ask for it
        product = _gram_of_sparse_rows
    part = partial(product, design, weights, columns, dtype)
    return _sum_over_rows(design, rows, work, size, part)


def signed_gram(X: Any, weights: Array) -> Array:
    """Return ``X.T @ diag(weights) @ X``, where the weights may have any sign."""
    X = sparse.csr_array(X).sorted_indices() if sparse.issparse(X) else X
    if not X.shape[1]:
        return np.zeros((0, 0))
    design, columns = Design(Matrix.wrap(X), False), np.arange(X.shape[1])
    total = gram(design, np.maximum(weights, 0.0), columns)
    return total - gram(design, np.maximum(-weights, 0.0), columns)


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
    corner = np.array([weights.sum() / 2]), np.array([size], np.uint32), np.array([1])
    values, indices, lengths = map(np.concatenate, zip(*parts, corner, strict=True))
    starts = np.append(0, lengths.cumsum())
    return as_scipy(sparse_lines(values, indices, starts, size + 1))


def row_gram(design: Design, weights: Array) -> Array:
    """Return ``A @ diag(weights) @ A.T``."""
    if not design.source.dense:
        columns = as_scipy(design.columns).astype(float)
        return (columns.T @ columns.multiply(weights[:, None])).toarray()
    shift, scale = design.transform
    factors, array = scale * np.sqrt(weights[: scale.size]), design.source.array
    total = np.full((design.n_rows, design.n_rows), weights[-1] * design.intercept)
    width = max(_STRIP_VALUES // design.n_rows, design.n_rows)
    for first in range(0, scale.size, width):
        columns = slice(first, first + width)
        strip = array[:, columns] - shift[columns]
        strip *= factors[columns]
        total += strip @ strip.T
    return total


def dense_multinomial_gram(
    design: Design, factors: Array, outputs: Array, columns: Array, dtype: DTypeLike
) -> Array:
    """Return the Gram matrix of the columns, each times its output's row factors.

    ``factors[0]`` apply within an output. ``factors[1]`` apply between two, and
    those products are negated.
    """
    size, order = columns.size, np.argsort(outputs, kind="stable")
    outputs, columns = outputs[order], columns[order]
    edges = np.unique(np.append(np.searchsorted(outputs, outputs), size))
    largest = factors.max()
    # Factors near one, or else zero, keep float32 away from slow denormal numbers.
    factors = np.where(factors > 1e-15 * largest, factors / largest, 0.0)
    source = design.source
    writer = StripWriter(
        source.lines, source.by_rows, *design.transform, columns, outputs
    )

    def product(rows: Array) -> Array:
        height = max(_STRIP_VALUES // size, size)
        buffer = np.empty((2, min(height, rows.size), size), dtype)
        total = np.zeros((size, size))
        for first in range(0, rows.size, height):
            chosen = rows[first : first + height]
            within, between = buffer[:, : chosen.size]
            writer.fill(chosen, factors[0].take(chosen, axis=1), within)
            writer.fill(chosen, factors[1].take(chosen, axis=1), between)
            block = np.dot(between.T, between)
            for low, high in pairwise(edges):
                own = within[:, low:high]
                block[low:high, low:high] = -(own.T @ own)
            total -= block
        return total

    rows = factors[0].any(axis=0).nonzero()[0]
    total = _sum_over_rows(
        design, rows, rows.size * size**2 / BLAS_SPEED, size, product
    )
    total *= largest**2
    inverse = np.argsort(order)
    return total.take(inverse, axis=0).take(inverse, axis=1)


def _sum_over_rows(
    design: Design,
    rows: Array,
    work: float,
    size: int,
    product: Callable[[Array], Array],
) -> Array:
    # The parts depend on the problem alone, so the sum rounds the same on any threads.
    least = _WORK_PER_PART + _WORK_PER_ENTRY * size * size
    parts = min(_MOST_PARTS, 2 * int(work / least))
    if parts <= 1:
        return product(rows)
    spans = even_spans(rows.size, parts)
    pieces = design.source.workers.map(lambda span: product(rows[slice(*span)]), spans)
    total = next(pieces)
    for piece in pieces:
        total += piece
    return total


def _gram_of_dense_rows(
    design: Design, weights: Array, columns: Array, dtype: DTypeLike, rows: Array
) -> Array:
    height = max(min(_STRIP_VALUES // columns.size, _STRIP_ROWS), 4 * columns.size)
    buffer = np.empty((min(height, rows.size), columns.size), dtype)
    # Weights near one keep float32 away from underflow.
    largest = weights.max()
    total = np.zeros((columns.size, columns.size))
    source = design.source
    writer = StripWriter(source.lines, source.by_rows, *design.transform, columns)
    for first in range(0, rows.size, height):
        chosen = rows[first : first + height]
        roots = np.sqrt(weights[chosen] / largest)
        strip = buffer[: chosen.size]
        writer.fill(chosen, roots[None], strip)
        total += np.dot(strip.T, strip)
    total *= largest
    return total


def _gram_of_sparse_rows(
    design: Design, weights: Array, columns: Array, dtype: DTypeLike, rows: Array
) -> Array:
    """Multiply out the caller's own rows where that is safe, then centre and scale."""
    size, raw = columns.size, design.has_usable_raw_rows
    features = columns[columns < design.n_features] if raw else columns
    count = features.size
    position = np.full(design.n_columns, count, np.uint32)
    position[features] = np.arange(count)
    total = np.zeros((count + raw, count + raw))
    lines = design.source.lines if raw else design.rows
    add_row_products(lines, weights, rows, position, raw, total)
    if not raw:
        return total
    shift, scale = (np.append(part[features], 0.0) for part in design.transform)
    scale[-1] = 1.0
    if shift.any():
        total -= np.outer(shift, total[-1])
        total -= np.outer(total[:, -1], shift)
    total *= scale
    total *= scale[:, None]
    return np.ascontiguousarray(total[:size, :size])
