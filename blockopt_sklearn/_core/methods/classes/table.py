"""A dense design in float32, with a factor model of its columns' correlations."""

import numpy as np

from ...linalg import Design
from ...runtime import Array, aligned_zeros, cached_property, even_spans

#: The kernels need rows of a multiple of so many values.
_LANES = 8
#: A tile of rows has about so many values, to stay in the second-level cache.
_TILE_VALUES, _FEWEST_TILE_ROWS = 20_000, 32
#: The directions of the factor model, and the rows for each from which it is made.
_LOADINGS, _ROWS_PER_LOADING = 16, 30
#: Every column keeps this share of its variance for itself.
_LEAST_UNIQUE = 0.01
#: A sum is cut into parts for the threads: two for each so many multiplications, and
#: at most so many.
_WORK_PER_PART, _MOST_PARTS = 2e7, 8

Span = tuple[int, int]


def padded(count: int) -> int:
    return -(-count // _LANES) * _LANES


class Table:
    """The design's rows, padded with zeros.

    Its Gram matrix is about ``loadings' loadings + diag(unique)``.
    """

    def __init__(self, design: Design) -> None:
        self.n_rows, self.n_features = design.n_rows, design.n_features
        self.width = padded(design.n_columns)
        self.tile_size = min(
            max(_TILE_VALUES // self.width, _FEWEST_TILE_ROWS), self.n_rows
        )
        self.workers = design.source.workers
        self.values = aligned_zeros((self.n_rows, self.width), np.float32)
        assert design.weights is not None
        design.write(self.values, by_rows=True)
        if not design.weights.all():  # such rows may be too far out for float32
            self.values[design.weights == 0] = 0.0
        self._weights = design.weights

    @cached_property
    def norms(self) -> Array:
        return np.einsum("ij,ij->i", self.values, self.values)

    @cached_property
    def unique(self) -> Array:
        explained = np.square(self.loadings, dtype=float).sum(axis=0)
        return np.maximum(1 - explained, _LEAST_UNIQUE)

    @cached_property
    def loadings(self) -> Array:
        """The leading directions, by the power method on a sample of the rows."""
        count = min(_LOADINGS, self.n_features, self.n_rows)
        rng, size = np.random.default_rng(0), _ROWS_PER_LOADING * count
        places = (np.arange(size) + rng.random(size)) / size
        drawn = self._weights.cumsum()[:-1].searchsorted(places)
        rows, draws = np.unique(drawn, return_counts=True)
        sample = self.values[rows] * np.sqrt(draws / size, dtype=np.float32)[:, None]
        sample[:, self.n_features] = 0.0
        directions = rng.standard_normal((count, rows.size), np.float32) @ sample
        for _ in range(2):
            directions = _orthonormal(directions @ sample.T) @ sample
        return directions

    def padded(self, coef: Array) -> Array:
        out = aligned_zeros((len(coef), self.width), np.float32)
        out[:, : coef.shape[1]] = coef
        return out

    def spans(self, size: int, work: float) -> list[Span]:
        """Cut a range into parts, by the multiplications that it takes in all."""
        parts = min(2 * int(work / _WORK_PER_PART), _MOST_PARTS, size)
        return even_spans(size, parts or 1)


def _orthonormal(vectors: Array) -> Array:
    """Return a basis of some vectors' span, without the directions of rounding."""
    exact = vectors.astype(float)
    squares, rotation = np.linalg.eigh(exact @ exact.T)
    lengths = np.sqrt(np.maximum(squares, 1e-10 * squares[-1] + 1e-300))
    return ((rotation / lengths).T @ exact).astype(np.float32)
