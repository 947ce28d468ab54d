"""Copying some columns of a sparse matrix into contiguous memory."""

import numpy as np

from ..runtime.jit import Array, kernel, unsigned
from .lines import Lines, sparse_lines


def copy_lines(lines: Lines, chosen: Array, length: int) -> Lines:
    """Return the chosen lines."""
    starts = np.zeros(chosen.size + 1, np.int64)
    np.cumsum(lines.starts[chosen + 1] - lines.starts[chosen], out=starts[1:])
    values = np.empty(starts[-1], lines.values.dtype)
    indices = np.empty(starts[-1], np.uint32)
    if chosen.size:
        _copy_lines(lines, chosen, values, indices)
    return sparse_lines(values, indices, starts, length)


def filter_rows(rows: Lines, columns: Array) -> Lines:
    """Keep, in every row, the values in the given columns, and renumber those."""
    # A bitmap stays in cache where an array of positions would not.
    chosen = np.zeros(rows.length, bool)
    chosen[columns] = True
    bitmap = np.packbits(chosen, bitorder="little")
    position = np.empty(rows.length, np.uint32)
    position[columns] = np.arange(columns.size)
    # Pages of these buffers that are never written take no memory.
    values = np.empty(rows.values.size, rows.values.dtype)
    indices = np.empty(rows.values.size, np.uint32)
    kept = np.empty(int(np.diff(rows.starts).max()) + 1, np.uint32)
    starts = np.zeros(rows.starts.size, np.int64)
    _filter_lines(rows, bitmap, position, kept, values, indices, starts)
    values.resize(starts[-1], refcheck=False)
    indices.resize(starts[-1], refcheck=False)
    return sparse_lines(values, indices, starts, columns.size)


@kernel
def _copy_lines(lines: Lines, chosen: Array, values: Array, indices: Array) -> None:
    count = unsigned(0)
    for line in chosen:
        start = unsigned(lines.starts[line])
        size = unsigned(lines.starts[line + 1]) - start
        for p in range(size):
            values[count + p] = lines.values[start + p]
            indices[count + p] = lines.indices[start + p]
        count += size


@kernel
def _filter_lines(
    lines: Lines,
    bitmap: Array,
    position: Array,
    kept: Array,
    values: Array,
    indices: Array,
    starts: Array,
) -> None:
    count = unsigned(0)
    for line in range(starts.size - 1):
        start = unsigned(lines.starts[line])
        n_kept = unsigned(0)
        # No branch here: it would be mispredicted all the time.
        for offset in range(unsigned(lines.starts[line + 1]) - start):
            index = unsigned(lines.indices[start + offset])
            kept[n_kept] = offset
            byte = unsigned(bitmap[index >> unsigned(3)])
            n_kept += (byte >> (index & unsigned(7))) & unsigned(1)
        for q in range(n_kept):
            values[count + q] = lines.values[start + kept[q]]
            indices[count + q] = position[lines.indices[start + kept[q]]]
        count += n_kept
        starts[line + 1] = count
