"""Weighted Gram matrices of a design's columns."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..runtime import Array, even_spans
from .design import Design
from .gram_rows import StripWriter, add_row_products
from .lines import as_scipy
from .matrix import Matrix

#: The multiplications of a matrix product that take as long as reading one value.
BLAS_SPEED = 24
#: Likewise, those of a Cholesky factor.
FACTOR_SPEED = 16
#: The scattered multiplications of a sparse product take this many such readings.
SCATTER_COST = 4
#: What Python adds to a product of scipy's sparse matrices.
_SCIPY_COST = 1e6
#: Rows are multiplied in strips of this many values: more leave the cache.
_STRIP_VALUES = 400_000
#: Narrow strips gain nothing from more rows, and their memory would have to be mapped.
_STRIP_ROWS = 4096
#: The rows are cut into parts for threads: see ``sum_over_rows``. Each must repay its
#: start, and its own copy of every entry.
_WORK_PER_PART, _WORK_PER_ENTRY, _MOST_PARTS = 4e7, 80, 8
#: Up to so many columns are heavy, if each has this many times the square of all the
#: lighter ones together.
_MOST_HEAVY, _HEAVY = 50, 1e4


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
    return sum_over_rows(design, rows, work, size, part)


def whole_gram(design: Design) -> Array:
    """Return that of all the columns, under the design's own weights; not a copy."""
    weights, columns = design.weights, np.arange(design.n_columns)
    assert weights is not None
    return design.kept("gram", lambda: gram(design, weights, columns))


def signed_gram(X: Any, weights: Array) -> Array:
    """Return ``X.T @ diag(weights) @ X``, where the weights may have any sign."""
    X = sparse.csr_array(X).sorted_indices() if sparse.issparse(X) else X
    if not X.shape[1]:
        return np.zeros((0, 0))
    design, columns = Design(Matrix.wrap(X), False), np.arange(X.shape[1])
    total = gram(design, np.maximum(weights, 0.0), columns)
    return total - gram(design, np.maximum(-weights, 0.0), columns)


def heavy_columns(squares: Array) -> Array:
    """Return the few columns, if any, whose squares would drown the others'."""
    if not squares.size or squares.max() <= _HEAVY * np.median(squares):
        return np.empty(0, np.intp)
    order = np.argsort(-squares, kind="stable")
    others = np.cumsum(squares[order[::-1]])[::-1][1 : _MOST_HEAVY + 1]
    is_step = (squares[order[: others.size]] > _HEAVY * others) & (others > 0)
    return np.sort(order[: is_step.nonzero()[0].max(initial=-1) + 1])


def count_pairs(matrix: Matrix, by_rows: bool) -> float:
    """Count the pairs of values that a sparse matrix has in a row, or in a column."""
    lines = matrix.lines
    is_across = by_rows != matrix.by_rows
    counts = np.bincount(lines.indices) if is_across else np.diff(lines.starts)
    return float(counts @ (counts + 2.0))


def kernel_cost(matrix: Matrix) -> float:
    """Return that of :func:`row_gram`, in readings of a value."""
    if matrix.dense:
        return matrix.n_values * (4 + matrix.n_rows / 2 / BLAS_SPEED)
    # scipy multiplies out every pair twice, and sorts the products.
    return 5 * SCATTER_COST * count_pairs(matrix, by_rows=False) + _SCIPY_COST


def row_gram(design: Design, weights: Array, dtype: DTypeLike = np.float64) -> Array:
    """Return ``A @ diag(weights) @ A.T``; if dense, multiplied out in ``dtype``."""
    if not design.source.dense:
        columns = as_scipy(design.columns).astype(float)
        return (columns.T @ columns.multiply(weights[:, None])).toarray()
    shift, scale = design.transform
    factors, array = scale * np.sqrt(weights[: scale.size]), design.source.array
    width = max(_STRIP_VALUES // design.n_rows, design.n_rows)
    # Values near one keep float32 within its range.
    largest = 1.0 if dtype == np.float64 else float(weights.max() or 1.0)
    factors, is_narrow = factors / largest**0.5, array.dtype == dtype
    if is_narrow:  # what rounding leaves of the shift is common to all the rows
        shift, factors = shift.astype(dtype), factors.astype(dtype)

    def product(first: int) -> Array:
        columns = slice(first, first + width)
        strip = array[:, columns] - shift[columns]
        strip *= factors[columns]
        strip = strip.astype(dtype, copy=False)
        return strip @ strip.T

    total = reduce(iadd, map(product, range(0, max(scale.size, 1), width)))
    if dtype != np.float64:
        total = np.multiply(total, largest, dtype=float)
    if constant := design.intercept and weights[-1]:
        total += constant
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
    total = sum_over_rows(design, rows, rows.size * size**2 / BLAS_SPEED, size, product)
    total *= largest**2
    inverse = np.argsort(order)
    return total.take(inverse, axis=0).take(inverse, axis=1)


def sum_over_rows(
    design: Design,
    rows: Array,
    work: float,
    size: int,
    product: Callable[[Array], Array],
) -> Array:
    """Sum a matrix of some ``size`` over parts of the rows, which threads share."""
    # The parts depend on the problem alone, so the sum rounds the same on any threads.
    least = _WORK_PER_PART + _WORK_PER_ENTRY * size * size
    parts = min(_MOST_PARTS, 2 * int(work / least))
    if parts <= 1:
        return product(rows)
    spans = even_spans(rows.size, parts)
    return design.source.workers.summed(lambda span: product(rows[slice(*span)]), spans)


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
