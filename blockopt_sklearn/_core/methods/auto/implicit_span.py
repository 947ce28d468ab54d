"""A wide, sparse ridge, by Newton-CG in the span of its rows.

The coefficients are w = u X / ridge, as in the row span, and are not formed until
the end. With K = X X' / ridge, the problem is

    minimise over u and b   loss(u K + b) + l2 / 2 <u, u K>

which takes only products with K, and vectors as long as a column (Chapelle, 2007).
"""

import math

import numpy as np

from ...linalg.gather import copy_lines
from ...linalg.interleaving import interleave, interleaved_zeros
from ...linalg.products import VECTORS_PER_BLOCK, add_outer_product, add_outer_products
from ...problem import Point, Subproblem
from ...runtime import Array
from .conjugate_gradient import conjugate_gradients
from .line_search import PointLine
from .newton import Newton
from .phase import AIM, Shortcut

#: The share of its residual that a step leaves, unless less is enough to finish.
_REDUCTION = 0.15
#: The products and the steps between two of the driver's checks, at most.
_MOST_PRODUCTS, _MOST_STEPS = 1000, 50


class ImplicitSpan:
    """Products with K, on centred columns. A *state* is u K, b and u in one vector."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, self.weights = (design := sub.design), sub.loss.weights
        ridge = (sub.penalty.weights * sub.penalty.scale**2)[: design.n_features]
        self.inverse = np.append(1 / ridge, np.zeros(int(design.intercept)))
        columns = design.source.by_columns().lines
        factors, sizes = design.transform[1] ** 2 / ridge, np.diff(columns.starts)
        # Most words occur in one text, and only add to the diagonal of K.
        places = columns.starts[:-1][sizes == 1]
        terms = np.square(columns.values[places], dtype=float) * factors[sizes == 1]
        self.diagonal = np.bincount(columns.indices[places], terms, design.n_rows)
        # The others go by length, so that the processor foresees where each one ends.
        others = (sizes > 1).nonzero()[0]
        lengths = np.minimum(sizes[others], 255).astype(np.uint8)
        others = others[lengths.argsort(kind="stable")]
        self.columns = copy_lines(columns, others, design.n_rows)
        self.factors = factors[others]
        self.shape = sub.loss.n_outputs, design.n_rows
        #: The last solution.
        self.state: Array | None = None

    def parts(self, state: Array) -> tuple[Array, Array, Array]:
        count, size = self.shape[0], self.shape[0] * self.shape[1]
        raw, intercepts, rows = np.split(state, [size, size + count])
        return raw.reshape(self.shape), intercepts[:, None], rows.reshape(count, -1)

    def start_at(self, rows: Array, point: Point) -> None:
        """Take the state of a point whose coefficients are about those of some u."""
        self.state = np.zeros(2 * rows.size + len(rows))
        raw, intercepts, own = self.parts(self.state)
        own[:] = rows
        self.multiply(own, raw)
        if self.design.intercept:
            intercepts[:, 0] = point.raw_prediction @ self.weights

    def centred(self, rows: Array) -> Array:
        if not self.design.intercept:
            return rows
        return rows - np.outer(rows.sum(axis=1), self.weights)

    def multiply(self, rows: Array, out: Array) -> None:
        """Write the product of some rows with K."""
        intercept = self.design.intercept

        def multiply_block(first: int) -> None:
            part = slice(first, first + VECTORS_PER_BLOCK)
            vectors = self.centred(rows[part])
            np.multiply(vectors, self.diagonal, out=out[part])
            if len(vectors) == 1:
                add_outer_product(self.columns, self.factors, vectors, out[part])
            else:
                sums = interleaved_zeros(rows.shape[1], VECTORS_PER_BLOCK)
                add_outer_products(
                    self.columns, self.factors, interleave(vectors), sums
                )
                out[part] += sums.T[: len(vectors)]
            out[part] -= intercept * (out[part] @ self.weights)[:, None]

        firsts = range(0, len(rows), VECTORS_PER_BLOCK)
        list(self.design.source.workers.map(multiply_block, firsts))


class _SpanLine(PointLine):
    """Its points have states for their coefficients."""

    def __init__(
        self, sub: Subproblem, span: ImplicitSpan, start: Point, step: Array
    ) -> None:
        (raw, _, rows), (raw_step, shift, rows_step) = map(
            span.parts, (start.coef, step)
        )
        pairs = (rows, raw), (rows, raw_step), (rows_step, raw_step)
        self._ridge_terms = [sub.penalty.l2 * float(np.vdot(*pair)) for pair in pairs]
        super().__init__(sub, start, step, raw_step + shift)

    def _at_start(self) -> tuple[float, float]:
        return float(np.vdot(self.start.terms.loss_gradient, self.raw_step)), 0.0

    def penalty_at(self, length: float) -> float:
        constant, linear, square = self._ridge_terms
        return constant / 2 + length * (linear + length * square / 2)

    def _point(self, coef: Array, length: float) -> Point:
        raw_prediction = self.start.raw_prediction + length * self.raw_step
        terms = self.sub.loss.evaluate(raw_prediction)
        return Point(coef, raw_prediction, terms, terms.value + self.penalty_at(length))


class ImplicitSpanRun(Shortcut):
    """Newton steps on the states; only their end is carried back."""

    def __init__(
        self, sub: Subproblem, point: Point, span: ImplicitSpan, accuracy: float
    ) -> None:
        self.sub, self.span, self.accuracy = sub, span, accuracy
        self.newton = Newton(is_cold=span.state is None)
        if span.state is None:
            span.state = np.zeros(2 * point.raw_prediction.size + len(point.coef))
            span.parts(span.state)[1][:] = point.coef[:, -1:] * sub.design.intercept
        raw, intercepts, rows = span.parts(span.state)
        terms = sub.loss.evaluate(raw + intercepts)
        objective = terms.value + sub.penalty.l2 / 2 * float(np.vdot(rows, raw))
        self.point = Point(span.state, raw + intercepts, terms, objective)

    def advance(self, point: Point, reduction: float) -> Point:
        aim, products = min(AIM * self.accuracy, reduction * self.remaining), 0
        for _ in range(_MOST_STEPS):
            step, count = self._direction(aim)
            if step is None:
                break
            line = _SpanLine(self.sub, self.span, self.point, step)
            self.point, products = line.search(self.newton), products + count
            if not line.length or products > _MOST_PRODUCTS:
                break
        self.span.state, self.passes = self.point.coef, self.passes + 1
        return self._outward()

    def _direction(self, aim: float) -> tuple[Array | None, int]:
        """Return a step and its products; None if the point is within the ``aim``."""
        span, loss, ridge = self.span, self.sub.loss, self.sub.penalty.l2
        point = self.point
        damping = self.newton.damping
        size = self.point.raw_prediction.size
        curvature = loss.damped_curvature(point.raw_prediction, point.terms, damping)
        # This puts the intercepts' curvature at the ridge, where most eigenvalues are.
        masses = loss.variances(curvature).sum(axis=1)
        inverse = span.design.intercept * ridge / (masses + 1e-300)

        def pulled_back(by_row: Array, rows: Array) -> Array:
            """Return the gradient in u and b, but for its factor K."""
            out = np.empty(size + len(rows))
            out[size:] = by_row.sum(axis=1)
            in_rows = np.multiply(rows, ridge, out=out[:size].reshape(rows.shape))
            in_rows += by_row
            return out

        def multiply(direction: Array) -> Array:
            raw, shift, rows = span.parts(direction)
            return pulled_back(loss.times_curvature(curvature, raw + shift), rows)

        def precondition(residual: Array) -> Array:
            raw, shift, rows = span.parts(direction := np.empty(point.coef.size))
            shift[:, 0] = inverse * residual[size:]
            rows[:] = residual[:size].reshape(rows.shape)
            span.multiply(rows, raw)
            return direction

        def error_bound(residual: Array, direction: Array) -> float:
            """At the best intercepts, the ridge bounds the error by the gradient."""
            square = abs(np.vdot(residual[:size], direction[:size]))
            return math.sqrt(square) / ridge / norm

        raw, _, rows = span.parts(point.coef)
        norm = max(math.sqrt(abs(np.vdot(rows, raw))), 1e-300)
        first = precondition(residual := -pulled_back(point.terms.loss_gradient, rows))
        self.remaining = error_bound(residual, first)
        if self.remaining <= aim and span.design.intercept:
            # They are not quite the best, and the coefficients may be standing in.
            shift = span.parts(first)[1] / ridge + np.zeros_like(raw)
            change = loss.times_curvature(curvature, shift)
            after = -pulled_back(point.terms.loss_gradient + change, rows)
            self.remaining = error_bound(after, precondition(after))
        if self.remaining <= aim:
            return None, 0
        wanted = aim / self.remaining / 2
        reduction = _REDUCTION if wanted < _REDUCTION**2 else wanted
        step, _, count = conjugate_gradients(
            multiply, residual, precondition, reduction, first=first
        )
        return step, count

    def _outward(self) -> Point:
        sub, span, design = self.sub, self.span, self.sub.design
        _, intercepts, rows = span.parts(self.point.coef)
        coef = design.tdot(span.centred(rows))
        coef *= span.inverse
        raw_prediction = design.dot(coef)
        if design.intercept:
            coef[:, -1] = intercepts[:, 0] - raw_prediction @ span.weights
            raw_prediction += coef[:, -1:]
        return sub.at(coef, raw_prediction)
