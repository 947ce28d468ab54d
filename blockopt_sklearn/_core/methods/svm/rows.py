"""What all the machines on one X share."""

import numpy as np

from ...linalg import Design, Matrix
from ...linalg.design import SPARSE_COST
from ...linalg.gram import (
    BLAS_SPEED,
    FACTOR_SPEED,
    heavy_columns,
    kernel_cost,
    row_gram,
)
from ...linalg.gram_update import RunningGram
from ...linalg.lines import sparse_lines, transpose
from ...linalg.sparse_gram import suits_sparse_gram
from ...problem import Dataset
from ...runtime import VISIT_COST, Array, Memo, computed_once
from ..auto.factors import Layout

#: No larger matrix is factorised.
LARGEST_SYSTEM = 5000
#: Where sizes fall by degrees, squares of so many times the usual one are heavy too;
#: there are at most the second number.
_GRADED, _MOST_GRADED = 1e6, 300
#: Below this share of nonzeros in so many rows, a sparse copy is quicker, and small.
_SPARSE_SHARE, _SAMPLED_ROWS = 0.05, 50


def factor_cost(size: int) -> float:
    """Return the cost of a Cholesky factor; all costs are in readings of a value."""
    return (
        size**3 / 6 / FACTOR_SPEED + 4 * size**2 if size <= LARGEST_SYSTEM else np.inf
    )


def _without_zeros(matrix: Matrix) -> Matrix:
    """Return dense X as sparse if it is nearly all zeros, like a wide one-hot table."""
    if not matrix.dense:
        return matrix
    array = matrix.array
    sample = array[:: 1 + matrix.n_rows // _SAMPLED_ROWS]
    if np.count_nonzero(sample != 0) > _SPARSE_SHARE * sample.size:
        return matrix
    rows, columns = np.divmod(np.flatnonzero(array != 0), matrix.n_columns)
    starts = np.searchsorted(rows, np.arange(matrix.n_rows + 1))
    lines = sparse_lines(array[rows, columns], columns, starts, matrix.n_columns)
    return Matrix(lines, True, matrix.workers)


class Rows(Memo):
    """X by rows, beside a column whose square is ``intercept_square``.

    Its work is shared by ``n_machines``.
    """

    def __init__(
        self, matrix: Matrix, intercept_square: float, weights: Array, n_machines: int
    ) -> None:
        super().__init__()
        matrix, self.n_machines = _without_zeros(matrix), n_machines
        if not matrix.by_rows:
            matrix = Matrix(transpose(matrix.lines), True, matrix.workers)
        self.matrix, self.lines, self.weights = matrix, matrix.lines, weights
        self.count, self.intercept_square = matrix.n_rows, intercept_square
        #: The coefficients that are fitted, and the ridge's weight on each.
        self.size = matrix.n_columns + bool(intercept_square)
        self.ridge = np.ones(self.size)
        self.ridge[matrix.n_columns :] = 1 / (intercept_square or 1.0)
        length = matrix.n_values / self.count
        #: The cost of a value, of reading a row, and of adding it to a Gram matrix.
        self.value_cost = 1 if matrix.dense else SPARSE_COST
        self.row_cost = self.value_cost * (length + VISIT_COST)
        self.pass_cost = self.count * self.row_cost
        self.outer_cost = self.row_cost * (
            2 + length / 2 / (BLAS_SPEED if matrix.dense else 1)
        )

    def predictions(self, models: list[Array]) -> Array:
        """Return those of some models, each with its intercept last."""
        raw_prediction = self.matrix.dot(np.array([model[:-1] for model in models]))
        raw_prediction += np.array([model[-1:] for model in models])
        return raw_prediction

    @computed_once
    def squares(self) -> Array:
        return self.lines.squares()

    @computed_once
    def column_norms(self) -> Array:
        """The last is in the units of the combination's."""
        mean, variance = self.matrix.moments(np.full(self.count, 1 / self.count))
        norms = np.append(np.sqrt(variance + mean**2), self.intercept_square)
        return self.count**0.5 * norms[: self.size]

    @computed_once
    def table(self) -> tuple[Design, Layout] | None:
        """X's design and its large factors, if it is a one-hot table."""
        if not suits_sparse_gram(self.matrix):
            return None
        design = Dataset(self.matrix, self.weights, bool(self.intercept_square)).design
        layout = Layout.of(design)
        return layout and (design, layout)

    @computed_once
    def whole_gram(self) -> RunningGram:
        gram = RunningGram(self.lines, self.weights)
        gram.update(self.weights > 0)
        return gram

    @computed_once
    def heavy(self) -> tuple[Array, Array]:
        """The columns that would drown the others in a kernel, and their values."""
        squares = self.column_norms**2 * self.ridge
        rank = min(self.count, squares.size // 2, _MOST_GRADED)
        usual = np.partition(squares, -1 - rank)[-1 - rank] or np.inf
        graded = np.flatnonzero(squares > _GRADED * usual)
        columns = np.union1d(heavy_columns(squares), graded)
        models = np.zeros((columns.size, self.lines.length + 1))
        models[np.arange(columns.size), columns] = 1.0
        return columns, self.predictions(list(models)) if columns.size else models

    @computed_once
    def whole_kernel(self) -> Array:
        return self._kernel_of(self.matrix)

    def _kernel_of(self, matrix: Matrix) -> Array:
        weights = np.append(np.ones(matrix.n_columns), self.intercept_square)
        weights[self.heavy[0]] = 0.0
        kernel = row_gram(Design(matrix, False), weights[:-1])
        kernel += weights[-1]
        return kernel

    def kernel(self, rows: Array, part: Matrix) -> Array:
        """Return the products of a ``part``'s rows, without the heavy columns."""
        if self.count > LARGEST_SYSTEM:
            return self._kernel_of(part)
        return self.whole_kernel.take(rows, axis=0).take(rows, axis=1)

    def kernel_cost(self, count: int, is_first: bool) -> float:
        """Return the cost of :meth:`kernel`. A first one shares that of a whole one."""
        if self.count > LARGEST_SYSTEM:
            return self._pairs_cost * count**2
        whole = self._pairs_cost * self.count**2 / self.n_machines
        return 4.0 * count**2 + is_first * whole

    @computed_once
    def _pairs_cost(self) -> float:
        """That of an entry of the kernel."""
        return kernel_cost(self.matrix) / self.count**2
