"""The rows of a fit, and the work on them that all its targets and alphas share."""

from collections.abc import Callable

import numpy as np

from ..linalg import Design, Matrix
from ..linalg.design import normalisation
from ..linalg.gather import column_use
from ..linalg.products import narrow_ranges
from ..runtime import Array, Memo, computed_once
from .moments import Moments

#: Values that stay within this share of their size are far from zero. Any others lose
#: only a few digits, which is not worth a copy of X.
NARROW = 1e-3
#: A constant column is worth a copy only from this size, where its rounding shows.
_LARGE_CONSTANT = 1e4


class Dataset(Memo):
    """X, under row weights that sum to one. Everything is made when first needed.

    For least squares, ``targets`` has a row for each problem, so that one product
    serves them all. Or else their moments are ``known`` already.
    """

    def __init__(
        self,
        matrix: Matrix,
        weights: Array,
        intercept: bool,
        targets: Array | None = None,
        known: Moments | None = None,
    ) -> None:
        super().__init__()
        self.matrix, self.weights, self.intercept = matrix, weights, intercept
        self.targets, self.known = targets, known

    def _with(self, change: Callable[[Matrix], Matrix]) -> "Dataset":
        return Dataset(change(self.matrix), self.weights, self.intercept, self.targets)

    def take(self, columns: Array) -> "Dataset":
        return self._with(lambda matrix: matrix.take(columns))

    @computed_once
    def column_moments(self) -> tuple[Array, Array]:
        """Each column's mean and variance."""
        return self.matrix.moments(self.weights)

    @computed_once
    def design(self) -> Design:
        """The columns at unit norm."""
        matrix, intercept = self.matrix, self.intercept
        if not matrix.n_columns:
            return Design(matrix, intercept)
        transform = normalisation(*self.column_moments, intercept, matrix.dense)
        return Design(matrix, intercept, *transform, self.weights)

    @computed_once
    def by_columns(self) -> "Dataset":
        return self._with(Matrix.by_columns)

    @computed_once
    def column_use(self) -> Array:
        """Masks of a sparse X's columns that store any value, and more than one."""
        if self.matrix.by_rows:
            return column_use(self.matrix.lines)
        return np.diff(self.matrix.lines.starts) > np.arange(2)[:, None]

    @computed_once
    def used_columns(self) -> Array:
        return self.column_use[0].nonzero()[0]

    @computed_once
    def without_empty_columns(self) -> "Dataset":
        return self.take(self.used_columns)

    @computed_once
    def origin(self) -> Array | None:
        """A value of each column that is far from zero, and zeros; None if none is."""
        matrix, lines = self.matrix, self.matrix.lines
        if not (self.intercept and (rows := (self.weights > 0).nonzero()[0]).size):
            return None
        if matrix.dense:
            columns = np.arange(matrix.n_columns)
        elif matrix.by_rows:
            span = slice(*lines.starts[rows[0] : rows[0] + 2])
            columns = lines.indices[span].astype(np.int64)
        else:
            columns = (np.diff(lines.starts) >= rows.size).nonzero()[0]
        origin, spreads = found = np.zeros((2, matrix.n_columns))
        narrow_ranges(lines, matrix.by_rows, rows, columns, NARROW, found)
        if not np.count_nonzero(found):
            return None
        needed = spreads.any() or np.abs(origin).max() > _LARGE_CONSTANT
        return origin if needed else None

    @property
    def near_zero(self) -> "Dataset":
        """The rows less the ``origin``."""
        if (origin := self.origin) is None:
            return self
        return self.kept("near zero", lambda: self._with(lambda X: X.minus(origin)))

    @computed_once
    def moments(self) -> Moments:
        if self.known is not None:
            return self.known
        assert self.targets is not None
        if not self.intercept:  # they are taken about the means all the same
            return Dataset(self.matrix, self.weights, True, self.targets).moments
        moments = Moments.of(self.near_zero.design, self.weights, self.targets)
        if self.origin is None:
            return moments
        return moments._replace(mean=moments.mean + self.origin)


def moments_of(matrix: Matrix, y: Array, weights: Array) -> Moments:
    """Return the moments of some rows, whose weights may have any sum."""
    targets = y[None] if y.ndim == 1 else y.T
    if not (mass := float(weights.sum())) > 0:
        return Moments.of_nothing(matrix.n_columns, len(targets))
    return Dataset(matrix, weights / mass, True, targets).moments._replace(mass=mass)
