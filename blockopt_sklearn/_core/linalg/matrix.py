"""The caller's matrix, dense or sparse, read in place and never changed."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime import Array, Workers, even_spans
from .gather import copy_lines, filter_rows
from .interleaving import FEWEST_VECTORS, interleave, interleaved_zeros, separate
from .lines import some_lines, sparse_lines, transpose
from .products import (
    VECTORS_PER_BLOCK,
    add_power_sums,
    combine_interleaved,
    combine_lines,
    dot_interleaved,
    dot_lines,
)
from .storage import Dense, Lines, Sparse

#: Sums over many rows are cut into parts by size alone, never by the number of
#: threads, so that they round the same way whatever that number is.
_VALUES_PER_PART = 2_000_000
_FEWEST_LINES, _MOST_PARTS = 64, 16
#: A sparse part may have this share of those values, as they take longer. But it needs
#: so many more for each of the sums, of which it has a copy of its own.
_SPARSE_PART, _VALUES_PER_SUM = 1 / 12, 10
#: The values of the vectors that a sparse product takes at a time, at most.
_IN_CACHE = 500_000
#: From so many vectors on, float32 is widened for BLAS, in strips of so many values.
_VECTORS_TO_WIDEN, _STRIP_VALUES = 6, 60_000
#: A variance below this share of the squared mean is a few roundings of a constant.
CONSTANT = 1e-30
#: Where the mean makes up this share of a column's square, its variance has cancelled.
_CANCELLED = 0.999


class Matrix:
    """Products with, and column statistics of, an (n_rows, n_columns) matrix.

    Vectors come as rows: one for each output of the model.
    """

    #: The edges of the runs of columns of which no row stores two, if they are known.
    runs: Array | None = None

    def __init__(self, lines: Lines, by_rows: bool, workers: Workers) -> None:
        self.lines = lines
        self.by_rows = by_rows
        self.workers = workers
        self.dense = lines.dense
        self.n_values = lines.values.size
        self._n_lines = lines.count
        shape = (self._n_lines, lines.length)
        self.n_rows, self.n_columns = shape if by_rows else shape[::-1]

    @classmethod
    def wrap(
        cls, X: Any, workers: Workers | None = None, runs: Array | None = None
    ) -> "Matrix":
        """Wrap a float array, or a CSR or CSC matrix in canonical form."""
        workers = workers or Workers()
        if sparse.issparse(X):
            by_rows = X.format == "csr"
            length = X.shape[1] if by_rows else X.shape[0]
            count = X.indptr[-1]
            lines = sparse_lines(X.data[:count], X.indices[:count], X.indptr, length)
            matrix = cls(lines, by_rows, workers)
            matrix.runs = runs
            return matrix
        if X.flags.f_contiguous and not X.flags.c_contiguous:
            return cls(Dense(X.T), False, workers)
        return cls(Dense(np.ascontiguousarray(X)), True, workers)

    @property
    def array(self) -> Array:
        """A dense matrix as an (n_rows, n_columns) view."""
        array = self.lines.values.reshape(self._n_lines, self.lines.length)
        return array if self.by_rows else array.T

    def by_columns(self) -> "Matrix":
        """Return the same matrix, stored column by column."""
        if not self.by_rows:
            return self
        return Matrix(transpose(self.lines), False, self.workers)

    def dot(self, coef: Array) -> Array:
        """Return ``coef @ X.T``."""
        return self._product(coef, across=self.by_rows)

    def tdot(self, rows: Array) -> Array:
        """Return ``rows @ X``."""
        return self._product(rows, across=not self.by_rows)

    def _product(self, vectors: Array, across: bool) -> Array:
        multiply, count = Matrix._across if across else Matrix._along, len(vectors)
        # A sparse line reaches all over the vectors, which had better stay in cache.
        size = max(_IN_CACHE // max(self.lines.length, 1) // VECTORS_PER_BLOCK, 1)
        if self.dense or count <= (size := size * VECTORS_PER_BLOCK):
            return multiply(self, vectors)
        out = np.empty((count, self._n_lines if across else self.lines.length))
        alone = Matrix(self.lines, self.by_rows, Workers())

        def write(first: int) -> None:
            some = slice(first, first + size)
            out[some] = (alone._across if across else alone._combine)(vectors[some])

        list(self.workers.map(write, range(0, count, size)))
        return out

    def n_parts(self, n_vectors: int = 1) -> int:
        """Return the parts into which a sum over the lines is cut, for the threads."""
        least = _VALUES_PER_PART * (1 if self.dense else _SPARSE_PART)
        if not self.dense:
            least += _VALUES_PER_SUM * n_vectors**0.5 * self.lines.length
        parts = min(int(self.n_values / least), _MOST_PARTS)
        return parts - parts % 2 or 1

    def _parts(self, n_vectors: int = 1) -> list[tuple[int, int]]:
        parts = min(self.n_parts(n_vectors), self._n_lines // _FEWEST_LINES)
        return even_spans(self._n_lines, parts - parts % 2 or 1)

    def _summed_in_parts(
        self, add: Callable[["Matrix", slice], Array], n_vectors: int = 1
    ) -> Array:
        """Sum a function of some lines, and of their place, over the parts."""

        def part(span: tuple[int, int]) -> Array:
            lines = some_lines(self.lines, *span)
            return add(Matrix(lines, self.by_rows, Workers()), slice(*span))

        if len(spans := self._parts(n_vectors)) == 1:
            return add(self, slice(None))
        return self.workers.summed(part, spans)

    def _blas_view(self) -> Array | None:
        """Return the lines as an array where BLAS beats the kernels."""
        if self.dense and self.lines.values.itemsize == 8:
            return self.lines.values.reshape(self._n_lines, self.lines.length)
        return None

    def _widens(self, n_vectors: int) -> bool:
        """Tell whether BLAS repays copies of dense float32 lines in float64."""
        is_single = self.dense and self.lines.values.itemsize == 4
        return is_single and n_vectors >= _VECTORS_TO_WIDEN

    def _widened(self, first: int, last: int) -> Iterator[tuple[slice, Array]]:
        array = self.lines.values.reshape(self._n_lines, self.lines.length)
        height = max(_STRIP_VALUES // max(self.lines.length, 1), _FEWEST_LINES)
        for low in range(first, last, height):
            lines = slice(low, min(low + height, last))
            yield lines, array[lines].astype(float)

    def _across(self, vectors: Array) -> Array:
        """Return the dot product of each vector with each line."""
        if self._widens(len(vectors)):
            out = np.empty((len(vectors), self._n_lines))

            def write(span: tuple[int, int]) -> None:
                for lines, strip in self._widened(*span):
                    np.matmul(vectors, strip.T, out=out[:, lines])

            list(self.workers.map(write, self._parts()))
            return out
        array = self._blas_view()
        if array is not None:
            if self.n_values < 2 * _VALUES_PER_PART:
                return np.dot(vectors, array.T)
            pieces = self.workers.map(
                lambda span: vectors @ array[slice(*span)].T, self._parts()
            )
            return np.concatenate(list(pieces), axis=1)
        out = np.empty((len(vectors), self._n_lines))
        if not self.dense and len(vectors) >= FEWEST_VECTORS:
            multiply = partial(dot_interleaved, self.lines, interleave(vectors), out)
        else:
            multiply = partial(dot_lines, self.lines, vectors, out)
        self.workers.split(multiply, self._n_lines, self.n_values * len(out))
        return out

    def _along(self, factors: Array) -> Array:
        """Return, for each row of factors, that combination of the lines."""
        return self._summed_in_parts(
            lambda part, lines: part._combine(factors[:, lines]), len(factors)
        )

    def _combine(self, factors: Array) -> Array:
        if (array := self._blas_view()) is not None:
            return np.dot(factors, array)
        if self._widens(len(factors)):
            strips = self._widened(0, self._n_lines)
            products = (factors[:, lines] @ strip for lines, strip in strips)
            return reduce(iadd, products, np.zeros((len(factors), self.lines.length)))
        factors = np.ascontiguousarray(factors)
        count, length = len(factors), self.lines.length
        interleaved = not self.dense and count >= FEWEST_VECTORS
        out = (
            interleaved_zeros(length, count)
            if interleaved
            else np.zeros((count, length))
        )
        combine = combine_interleaved if interleaved else combine_lines
        multiply = partial(combine, self.lines, factors, out)
        self.workers.split(multiply, length, self.n_values * count)
        return separate(out, count) if interleaved else out

    def take(self, columns: Array) -> "Matrix":
        """Copy some columns, in the order given, into contiguous memory."""
        if self.dense:
            array = self.lines.values.reshape(self._n_lines, self.lines.length)
            if not self.by_rows:
                return Matrix(Dense(array.take(columns, 0)), False, self.workers)
            out = np.empty((self.n_rows, columns.size), array.dtype)
            self.workers.split(
                lambda low, high: array[low:high].take(
                    columns, 1, out[low:high], "clip"
                ),
                self.n_rows,
                out.size,
            )
            return Matrix(Dense(out), True, self.workers)
        if self.by_rows and columns.size:
            taken = Matrix(filter_rows(self.lines, columns), True, self.workers)
            # Lines must stay sorted, and a transposition sorts them.
            return taken if (np.diff(columns) > 0).all() else taken.by_columns()
        return Matrix(copy_lines(self.lines, columns, self.n_rows), False, self.workers)

    def take_rows(self, rows: Array) -> "Matrix":
        """Copy some rows, which ascend."""
        flipped = Matrix(self.lines, not self.by_rows, self.workers).take(rows)
        return Matrix(flipped.lines, not flipped.by_rows, self.workers)

    def minus(self, origin: Array) -> "Matrix":
        """Return a copy with ``origin`` taken off each column's stored values."""
        lines, origin = self.lines, origin.astype(self.lines.values.dtype)
        if self.dense:
            return Matrix.wrap(self.array - origin, self.workers)
        if self.by_rows:
            shifts = origin[lines.indices]
        else:
            shifts = np.repeat(origin, np.diff(lines.starts))
        lines = Sparse(lines.values - shifts, lines.indices, lines.starts, lines.length)
        return Matrix(lines, self.by_rows, self.workers)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """Return each column's mean and variance under weights that sum to one.

        The variance is exactly zero for a column that is constant up to rounding.
        """
        # Deviations from one of the rows cancel far less than the raw values do.
        origin = np.zeros(self.n_columns)
        if self.dense:
            origin[:] = self.array[weights.argmax()]
        first, second = self._power_sums(weights, origin)
        if not self.dense and (far := first * first > _CANCELLED * second).any():
            origin = np.where(far, first, 0.0)
            first, second = self._power_sums(weights, origin)
        mean = origin + first
        variance = second - first * first
        variance[variance <= CONSTANT * mean * mean + 1e-13 * second] = 0.0
        return mean, variance

    def _power_sums(self, weights: Array, origin: Array) -> Array:
        """Return the weighted sums of ``x - origin`` and of its square."""

        def add(part: Matrix, rows: slice) -> Array:
            out = np.zeros((3, self.n_columns))
            given = part.lines, self.by_rows, weights[rows], origin, out
            part.workers.split(
                partial(add_power_sums, *given), self.n_columns, part.n_values
            )
            return out

        sums = self._summed_in_parts(add) if self.by_rows else add(self, slice(None))
        if not self.dense:
            unstored = 1.0 - sums[2]
            unstored[unstored < 1e-11] = 0.0
            sums[0] -= unstored * origin
            sums[1] += unstored * origin * origin
        return sums[:2]
