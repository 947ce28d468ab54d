"""A wide ridge, whatever its loss, restated in the span of its rows.

At the optimum w = A'u / ridge, for some u with an entry for each row (the representer
theorem; Kimeldorf and Wahba, 1971). So any L with L L' = A A' / ridge can replace A.
It has as many columns as rows, and no direction that only the ridge determines.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...linalg import Design, Matrix
from ...linalg.gram import row_gram
from ...penalties.penalty import make_penalty
from ...problem import Coefficients, Dataset, Problem
from ...runtime import Array

#: A column that outweighs the others by more would round them away in the rows' Gram
#: matrix, and is kept as it is.
_HEAVY = 1e6


def in_row_span(problem: Problem) -> tuple["RowSpan", Problem]:
    penalty = problem.penalty
    ridge = penalty.weights * penalty.scale**2
    ridge = ridge if problem.order is None else ridge[problem.order.argsort()]
    data = problem.data
    span = data.kept(("row span", ridge.tobytes()), lambda: RowSpan(data, ridge))
    penalty = span.penalty.as_strong_as(penalty)
    return span, replace(problem, data=span.data, penalty=penalty, order=None)


class RowSpan:
    """The penalised columns A, replaced by L with L L' = A A' / ridge."""

    def __init__(self, data: Dataset, ridge: Array) -> None:
        self.design = design = data.design
        shift, scale = design.transform
        ridge = ridge * (scale + (scale == 0)) ** 2
        typical = np.partition(ridge[ridge > 0], design.n_rows)[design.n_rows]
        is_heavy = ridge < typical / _HEAVY
        self.heavy = heavy = is_heavy.nonzero()[0]
        self.inverse = np.zeros(design.n_columns)
        np.divide(1, ridge, out=self.inverse[: ridge.size], where=~is_heavy)
        factor, pivots, rank, _ = lapack.dpstrf(row_gram(design, self.inverse), lower=1)
        factor, self.pivots = np.tril(factor[:, :rank]), pivots[:rank] - 1
        self.triangle = factor[:rank]
        columns = np.empty((design.n_rows, rank + heavy.size))
        columns[pivots - 1, :rank] = factor
        if heavy.size:
            part = Design(design.source.take(heavy), False).dot(np.eye(heavy.size))
            columns[:, rank:] = (part.T - shift[heavy]) * scale[heavy]
        matrix = Matrix.wrap(columns, data.matrix.workers)
        self.data = Dataset(matrix, data.weights, data.intercept)
        weights = np.append(np.ones(rank), ridge[heavy])
        self.penalty = make_penalty(weights.size, 0.0, weights=weights)

    def _solve(self, vectors: Array, trans: str) -> Array:
        if not self.pivots.size:  # SciPy 1.12 refuses an empty triangle
            return vectors
        return solve_triangular(
            self.triangle, vectors.T, trans, lower=True, check_finite=False
        ).T

    def inward(self, model: Coefficients) -> Coefficients:
        coef = self.design.from_original(*model)
        raw_prediction = self.design.dot(coef * (self.inverse > 0))[:, self.pivots]
        span = self._solve(raw_prediction, "N")
        intercepts = coef[:, -1] * self.design.intercept
        return np.hstack((span, coef[:, self.heavy])), intercepts

    def rows_of(self, model: Coefficients) -> Array:
        """Return the combination u of the rows that a model in the span is."""
        rows = np.zeros((len(model[0]), self.design.n_rows))
        rows[:, self.pivots] = self._solve(model[0][:, : self.pivots.size], "T")
        return rows

    def outward(self, model: Coefficients) -> Coefficients:
        coef = self.design.tdot(self.rows_of(model)) * self.inverse
        coef[:, self.heavy] = model[0][:, self.pivots.size :]
        if self.design.intercept:
            coef[:, -1] = model[1]
        return self.design.to_original(coef)
