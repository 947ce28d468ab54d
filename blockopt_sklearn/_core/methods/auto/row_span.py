"""A wide ridge, whatever its loss, solved in the span of its rows.

At the optimum w = A'u / ridge, for some u with an entry for each row (the representer
theorem; Kimeldorf and Wahba, 1971). So any L with L L' = A A' / ridge can replace A.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...linalg import Design, Matrix
from ...linalg.gram import BLAS_SPEED, SCATTER_COST, row_gram
from ...penalties.penalty import make_penalty
from ...problem import Point, Subproblem
from ...runtime import Array
from .costs import LARGEST_GRAM
from .directions import Directions, NewtonRun

#: With fewer features for each row than this, the span is hardly smaller.
_WIDE = 1.5
#: A column that outweighs the others by more would round them away in the rows' Gram
#: matrix, and is kept as it is.
_HEAVY = 1e6
#: Typical counts of Newton steps, and of the products that they take without the span.
_STEPS, _PRODUCTS = 8, 100
#: The passes over the coefficients that go with each of those products.
_VECTOR_PASSES = 5
#: The small problem is solved until a step gains this share of what tol allows.
_LAST_GAIN = 0.01
_MOST_STEPS = 30


def span_pays(sub: Subproblem, passes: float) -> bool:
    """Tell whether the span should beat conjugate gradients, after their ``passes``."""
    design, penalty, n_outputs = sub.design, sub.penalty, sub.loss.n_outputs
    n_rows = design.n_rows
    if not (penalty.smooth and penalty.l2 > 0):
        return False
    n_penalised = design.n_features - sub.free_columns.size
    if n_rows > LARGEST_GRAM or n_penalised < _WIDE * n_rows:
        return False
    speed = n_rows / BLAS_SPEED if design.source.dense else SCATTER_COST * n_rows**0.5
    build = design.pass_cost * speed
    solve = _STEPS * n_outputs * 3 / 2 * n_rows**3 / BLAS_SPEED  # Hessian and factor
    product = 2 * n_outputs * (design.pass_cost + _VECTOR_PASSES * design.n_columns)
    return bool(build + solve < max(passes, _PRODUCTS) * product)


class RowSpan:
    """The penalised columns A, replaced by L with L L' = A A' / ridge."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, penalty = (design := sub.design), sub.penalty
        ridge = (penalty.weights * penalty.scale**2)[: design.n_features]
        typical = np.partition(ridge[ridge > 0], design.n_rows)[design.n_rows]
        self.heavy = (ridge < typical / _HEAVY).nonzero()[0]
        self.inverse = np.zeros(design.n_columns)
        np.divide(
            1, ridge, out=self.inverse[: ridge.size], where=ridge >= typical / _HEAVY
        )
        factor, pivots, rank, _ = lapack.dpstrf(row_gram(design, self.inverse), lower=1)
        factor, self.pivots = np.tril(factor[:, :rank]), pivots[:rank] - 1
        self.triangle = factor[:rank]
        columns = np.empty((design.n_rows, rank + self.heavy.size))
        columns[pivots - 1, :rank] = factor
        if self.heavy.size:
            shift, scale = (part[self.heavy] for part in design.transform)
            part = Design(design.source.take(self.heavy), False).dot(np.eye(shift.size))
            columns[:, rank:] = (part.T - shift) * scale
        matrix = Matrix.wrap(columns)
        small = Design.normalised(matrix, design.intercept, sub.loss.weights)
        weights = np.append(np.ones(rank), ridge[self.heavy])
        #: The ridge on the new columns, at strength 1.
        self.penalty = make_penalty(weights.size, 0.0, weights=weights)
        penalty = self.penalty.on_design(small.scale, small.intercept)
        self.small = Subproblem(small, sub.loss, penalty, sub.offset)
        self.directions = Directions(self.small)

    def inward(self, coef: Array) -> Array:
        raw_prediction = self.design.dot(coef * (self.inverse > 0))[:, self.pivots]
        span = solve_triangular(self.triangle, raw_prediction.T, lower=True).T
        intercepts = coef[:, -1] * self.design.intercept
        weights = np.hstack((span, coef[:, self.heavy]))
        return self.small.design.from_original(weights, intercepts)

    def outward(self, small: Array) -> tuple[Array, Array]:
        """Return the coefficients, and the combination of rows that they are."""
        (weights, intercepts) = self.small.design.to_original(small)
        rank = self.pivots.size
        rows = np.zeros((len(small), self.design.n_rows))
        rows[:, self.pivots] = solve_triangular(
            self.triangle, weights[:, :rank].T, lower=True, trans="T"
        ).T
        coef = self.design.tdot(rows) * self.inverse
        coef[:, self.heavy] = weights[:, rank:]
        if self.design.intercept:
            coef[:, -1] = intercepts
        return coef, rows


class RowSpanRun:
    """Newton steps on the small problem; only their end is carried back."""

    def __init__(
        self, sub: Subproblem, point: Point, span: RowSpan, tol: float
    ) -> None:
        self.sub, self.span, self.tol, self.passes = sub, span, tol, 1.0
        small = span.small.with_penalty(span.small.penalty.as_strong_as(sub.penalty))
        self.point = small.at(span.inward(point.coef))
        self.newton = NewtonRun(small, self.point, span.directions)
        self.saturated = sub.loss.saturated()

    def advance(self, point: Point, reduction: float) -> Point:
        for _ in range(_MOST_STEPS):
            before = self.point.objective - self.saturated
            self.point = self.newton.advance(self.point, reduction)
            gain = before - (self.point.objective - self.saturated)
            if gain <= _LAST_GAIN * self.tol * before:
                break
        self.passes += 3
        coef, self.rows = self.span.outward(self.point.coef)
        return self.sub.at(coef)
