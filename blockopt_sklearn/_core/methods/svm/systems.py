"""Newton's system, (ridge + sum of C x x' / width over the free rows) d = -gradient.

It is solved among the features, among the free rows, or by conjugate gradients.
"""

from functools import partial

import numpy as np

from ...linalg import Design, Matrix
from ...linalg.cholesky import factorise_raised, solve_factored
from ...linalg.gram_update import RunningGram
from ...problem.plan import Plan
from ...runtime import Array
from ..auto.conjugate_gradient import Operator, conjugate_gradients
from ..auto.factors import FactorSolver, Layout
from .envelope import Envelope
from .rows import Rows, factor_cost

#: The share of the diagonal that is added against rounding, and its growth on failure.
_JITTER, _GROWTH = 1e-15, 30.0
#: Conjugate gradients cut the residual to this share. They are tried if a factor costs
#: as much as the second number of products, and never take more than the third.
_REDUCTION, _FEWEST_PRODUCTS, _MOST_PRODUCTS = 0.03, 60, 2000
#: What Python adds to a step that copies the free rows, in readings of a value.
_OVERHEAD = 4e5


class Systems:
    """``work`` is the cost so far. A row's C is its weight over the ``strength``."""

    def __init__(self, rows: Rows, weights: Array, strength: float, plan: Plan) -> None:
        self.rows, self.weights, self.strength, self.plan = (
            rows,
            weights,
            strength,
            plan,
        )
        self.work = 0.0
        #: Whether the last direction came from a factor.
        self.is_exact = True
        self._gram: RunningGram | None = None
        self._iteration_is_slow = self._has_kernel = False

    def direction(self, envelope: Envelope, gradient: Array) -> Array:
        rows, plan, n_free = self.rows, self.plan, envelope.n_free
        if not n_free:
            return -gradient / rows.ridge
        n_added = n_free if self._gram is None else min(n_free, envelope.n_switched)
        by_features = n_added * rows.outer_cost + factor_cost(rows.size)
        by_rows = rows.kernel_cost(n_free, not self._has_kernel) + factor_cost(n_free)
        by_rows += _OVERHEAD + 4 * n_free * rows.row_cost
        by_rows = by_rows if n_free < rows.size else np.inf
        direct = min(by_features, by_rows)
        product = 2 * n_free * rows.row_cost + 10 * rows.size + _OVERHEAD / 3
        pays = direct > _FEWEST_PRODUCTS * product and not self._iteration_is_slow
        if plan.takes("free rows by products", pays) or direct == np.inf:
            most = int(min(max(direct / product, _FEWEST_PRODUCTS), _MOST_PRODUCTS))
            step, count = self._by_products(envelope, gradient, most)
            self.work += count * product
            self._iteration_is_slow, self.is_exact = count == most, False
            return step
        self.work, self.is_exact = self.work + direct, True
        if plan.takes("kernel of free rows", by_rows < by_features):
            self._has_kernel = True
            return self._by_rows(envelope, gradient)
        plan.note("gram")
        return self._by_features(envelope, gradient)

    def _by_features(self, envelope: Envelope, gradient: Array) -> Array:
        rows, size = self.rows, self.rows.size
        if self._gram is None:
            is_near = self.weights is rows.weights and 2 * envelope.n_free > rows.count
            start = rows.whole_gram if is_near else None
            self._gram = RunningGram(rows.lines, self.weights, start)
        self._gram.update(envelope.freedom)
        hessian = self._gram.upper[:size, :size] / (self.strength * envelope.width)
        hessian.flat[:: size + 1] += rows.ridge
        step = -gradient
        solve_factored(_factor(hessian), step)
        return step

    def _free(self, envelope: Envelope) -> tuple[Array, Matrix, Array]:
        """Return the free rows, their part of X, and their curvatures."""
        free = envelope.freedom.nonzero()[0]
        curvatures = self.weights[free] / (self.strength * envelope.width)
        return free, self.rows.matrix.take_rows(free), curvatures

    def _dot(self, part: Matrix, vector: Array) -> Array:
        size = part.n_columns
        return part.dot(vector[None, :size])[0] + vector[size:].sum()

    def _tdot(self, part: Matrix, values: Array) -> Array:
        return np.append(part.tdot(values[None])[0], values.sum())[: self.rows.size]

    def _by_rows(self, envelope: Envelope, gradient: Array) -> Array:
        """Use Woodbury's identity; any heavy columns are solved for beside it."""
        free, part, curvatures = self._free(envelope)
        kernel = self.rows.kernel(free, part)
        kernel.flat[:: free.size + 1] += 1 / curvatures
        (heavy, values), ridge, factor = (
            self.rows.heavy,
            self.rows.ridge,
            _factor(kernel),
        )
        light = gradient / ridge
        light[heavy] = 0.0
        shares, own = self._dot(part, light), np.empty(0)
        solve_factored(factor, shares)
        if heavy.size:
            values = values.take(free, axis=1)
            for row in (solved := values.copy()):
                solve_factored(factor, row)
            own = values @ shares - gradient[heavy]
            solve_factored(_factor(solved @ values.T + np.diag(ridge[heavy])), own)
            shares -= own @ solved
        step = self._tdot(part, shares) / ridge - light
        step[heavy] = own
        return step

    def _by_products(
        self, envelope: Envelope, gradient: Array, most: int
    ) -> tuple[Array, int]:
        (_, part, curvatures), ridge = self._free(envelope), self.rows.ridge
        precondition = _by_diagonal(part, curvatures, ridge)
        if (table := self.rows.table) and self.plan.takes("factors"):
            weights = self.weights * envelope.freedom / (self.strength * envelope.width)
            precondition = _by_factors(*table, weights, ridge, precondition)

        def multiply(vector: Array) -> Array:
            pulls = curvatures * self._dot(part, vector)
            return self._tdot(part, pulls) + ridge * vector

        step, _, count = conjugate_gradients(
            multiply, -gradient, precondition, _REDUCTION, most
        )
        return step, count


def _by_diagonal(part: Matrix, curvatures: Array, ridge: Array) -> Operator:
    """Return the inverse of the diagonal, on columns that any intercept centres."""
    total = curvatures.sum()
    mean, variance = part.moments(curvatures / total)
    if ridge.size == mean.size:
        return partial(np.multiply, 1 / (ridge + total * (variance + mean**2)))
    last = total + ridge[-1]
    shifts = mean * (total / last)
    diagonal = 1 + total * variance + ridge[-1] * mean * shifts

    def precondition(residual: Array) -> Array:
        features = (residual[:-1] - shifts * residual[-1]) / diagonal
        return np.append(features, residual[-1] / last - shifts @ features)

    return precondition


def _by_factors(
    design: Design, layout: Layout, weights: Array, ridge: Array, otherwise: Operator
) -> Operator:
    if (solver := FactorSolver.of(design, layout, weights)) is None:
        return otherwise
    size, scale = design.n_features, design.transform[1]
    curvatures = np.append(scale**2, ridge[size:])
    # The design gives a constant column no coefficient, but this ridge does.
    is_constant = np.append(scale == 0, False)[: ridge.size]
    solver.prepare(weights.sum(keepdims=True), np.ones((1, 1)), curvatures)

    def precondition(residual: Array) -> Array:
        scaled = design.from_products(residual[None, :size], residual[None, size:])
        step = np.append(*design.to_original(solver(scaled)))[: ridge.size]
        return step + is_constant * otherwise(is_constant * residual)

    return precondition


def _factor(matrix: Array) -> Array:
    return factorise_raised(matrix, matrix.diagonal(), _JITTER, _GROWTH)
