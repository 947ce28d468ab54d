"""Weighted Gram matrices of a design's columns."""

from typing import Any

import numpy as np

from .design import Design
from .jit import Array, kernel, unsigned
from .lines import Lines
from .threads import even_spans

_STRIP_VALUES = 400_000
_WORK_PER_PART = 4e7
_MOST_PARTS = 8


def gram_cost(design: Design, n_columns: int) -> float:
    """Estimate the cost of :func:`gram`, in passes over those columns."""
    if design.source.dense:
        return 2.0 + n_columns / 24
    row_size = design.n_values / design.n_rows * n_columns / design.n_columns
    return 4.0 + row_size


def gram(
    design: Design, weights: Array, columns: Array, dtype: Any = np.float64
) -> Array:
    """Return ``A[:, columns].T @ diag(weights) @ A[:, columns]``.

    ``columns`` ascend. Rows of weight zero cost nothing. With float32 a dense
    product is twice as fast, and good to about six digits.
    """
    rows = weights.nonzero()[0]
    size = columns.size
    if rows.size == 0:
        return np.zeros((size, size))
    if design.source.dense:
        work = rows.size * size * (1 + size / 24)
        product = _dense_gram
    else:
        work = design.rows.values.size * (1 + design.n_values / design.n_rows) * 4
        product = _sparse_gram
    # The parts depend on the problem alone, so the sum rounds the same on any threads.
    parts = min(_MOST_PARTS, int(work / (_WORK_PER_PART + 100 * size * size)))
    if parts <= 1:
        return product(design, weights, rows, columns, dtype)
    pieces = design.source.workers.map(
        lambda span: product(design, weights, rows[slice(*span)], columns, dtype),
        even_spans(rows.size, parts),
    )
    total = next(pieces)
    for piece in pieces:
        total += piece
    return total


def _dense_gram(
    design: Design, weights: Array, rows: Array, columns: Array, dtype: Any
) -> Array:
    features = columns[columns < design.n_features]
    shift, scale = design.transform
    shift, scale = shift[features], scale[features]
    features = features.astype(np.uint32)
    height = max(_STRIP_VALUES // columns.size, 4 * columns.size)
    buffer = np.empty((min(height, rows.size), columns.size), dtype)
    # Weights near one keep float32 away from underflow.
    largest = weights.max()
    total = np.zeros((columns.size, columns.size))
    source = design.source
    for first in range(0, rows.size, height):
        chosen = rows[first : first + height]
        roots = np.sqrt(weights[chosen] / largest)
        strip = buffer[: chosen.size]
        _write_strip(
            source.lines, source.by_rows, chosen, roots, features, shift, scale, strip
        )
        total += np.dot(strip.T, strip)
    total *= largest
    return total


def _sparse_gram(
    design: Design, weights: Array, rows: Array, columns: Array, dtype: Any
) -> Array:
    size = columns.size
    position = np.full(design.n_columns, size, np.uint32)
    position[columns] = np.arange(size)
    total = np.zeros((size, size))
    places, values = np.empty(size + 1, np.uint32), np.empty(size + 1)
    _add_row_products(design.rows, weights, rows, position, places, values, total)
    return total


@kernel
def _write_strip(
    lines: Lines,
    by_rows: bool,
    rows: Array,
    roots: Array,
    features: Array,
    shift: Array,
    scale: Array,
    strip: Array,
) -> None:
    """Write some rows of the design, each times the root of its weight."""
    stride = unsigned(1 if by_rows else lines.length)
    for r in range(rows.size):
        base = unsigned(rows[r] * lines.length if by_rows else rows[r])
        root, out = roots[r], strip[r]
        for j in range(unsigned(features.size)):
            value = lines.values[base + stride * features[j]]
            out[j] = (value - shift[j]) * (scale[j] * root)
        if features.size < out.size:
            out[features.size] = root


@kernel
def _add_row_products(
    lines: Lines,
    weights: Array,
    rows: Array,
    position: Array,
    places: Array,
    values: Array,
    total: Array,
) -> None:
    size = total.shape[0]
    for row in rows:
        count = unsigned(0)
        for p in range(unsigned(lines.starts[row]), unsigned(lines.starts[row + 1])):
            place = position[lines.indices[p]]
            places[count], values[count] = place, lines.values[p]
            count += unsigned(place < size)
        for a in range(count):
            out, factor = total[places[a]], weights[row] * values[a]
            for b in range(a, count):
                out[places[b]] += factor * values[b]
    for i in range(size):
        for j in range(i):
            total[i, j] = total[j, i]
