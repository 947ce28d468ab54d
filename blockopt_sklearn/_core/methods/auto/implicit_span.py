"""A wide, sparse ridge with several classes, by Newton-CG in the span of its rows.

The coefficients are ``rows @ X / ridge``, and are not formed until the end. Conjugate
gradients then need only products with X X', and keep vectors as long as a column.
"""

import math

import numpy as np
from scipy.linalg import blas

from ...linalg.interleaving import interleave, interleaved_zeros
from ...linalg.products import VECTORS_PER_BLOCK, add_outer_products
from ...losses.base import Terms
from ...losses.multi_output import times_multinomial_hessian
from ...problem.point import Point, Subproblem
from ...runtime.arrays import Array
from .conjugate_gradient import MOST_PRODUCTS
from .line_search import MOST_HALVINGS, SUFFICIENT
from .newton import COLD_DAMPING, LEAST_DAMPING, next_damping

#: The share of its residual that a step leaves, unless less is enough to finish.
_REDUCTION = 0.15
#: The fit aims at this multiple of the accuracy, just inside the rule's limit.
_AIM = 4.0
#: The products for one advance, so that checks keep coming, and its steps.
_MOST_PRODUCTS, _MOST_STEPS = 1000, 50


def suits_implicit_span(sub: Subproblem) -> bool:
    design, penalty = sub.design, sub.penalty
    wide = not design.source.dense and design.n_features > design.n_rows
    ridge = (
        penalty.smooth and penalty.l2 > 0 and sub.free_columns.size == design.intercept
    )
    return wide and ridge and sub.loss.contrasts


class ImplicitSpan:
    """Products with the centred X X' / ridge, and the last solution in those terms."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, self.weights = (design := sub.design), sub.loss.weights
        self.columns = design.source.by_columns().lines
        ridge = (sub.penalty.weights * sub.penalty.scale**2)[: design.n_features]
        self.inverse = np.append(1 / ridge, np.zeros(int(design.intercept)))
        self.factors = design.transform[1] ** 2 / ridge
        self.rows = np.zeros((sub.loss.n_outputs, design.n_rows))
        #: The linear predictor of the features alone, and the intercepts.
        self.raw_prediction, self.intercepts = np.zeros(self.rows.shape), np.zeros(0)

    def centred(self, rows: Array) -> Array:
        if not self.design.intercept:
            return rows
        return rows - np.outer(rows.sum(axis=1), self.weights)

    def multiply(self, rows: Array) -> Array:
        """Return the linear predictor of the coefficients that some rows stand for."""
        out, intercept = np.empty(rows.shape), self.design.intercept

        def multiply_block(first: int) -> None:
            part = slice(first, first + VECTORS_PER_BLOCK)
            block = interleave(self.centred(rows[part]))
            sums = interleaved_zeros(rows.shape[1], VECTORS_PER_BLOCK)
            add_outer_products(self.columns, self.factors, block, sums)
            out[part] = sums.T[: len(out[part])]
            out[part] -= intercept * (out[part] @ self.weights)[:, None]

        list(
            self.design.source.workers.map(
                multiply_block, range(0, len(rows), VECTORS_PER_BLOCK)
            )
        )
        return out


class ImplicitSpanRun:
    """Newton steps on the rows; only their end is carried back."""

    def __init__(
        self, sub: Subproblem, point: Point, span: ImplicitSpan, accuracy: float
    ) -> None:
        self.sub, self.span, self.accuracy, self.passes = sub, span, accuracy, 0.0
        #: The way still to go, as a share of the coefficients.
        self.remaining = math.inf
        self.damping = LEAST_DAMPING if span.intercepts.size else COLD_DAMPING
        if not span.intercepts.size:
            span.intercepts = point.coef[:, -1:] * sub.design.intercept

    def advance(self, point: Point, reduction: float) -> Point:
        sub, span, ridge = self.sub, self.span, self.sub.penalty.l2
        aim = min(_AIM * self.accuracy, reduction * self.remaining)
        terms, products = sub.loss.evaluate(span.raw_prediction + span.intercepts), 0
        for _ in range(_MOST_STEPS):
            residual = -(terms.loss_gradient + ridge * span.rows)
            image = span.multiply(residual)
            # The ridge alone bounds the error by the gradient.
            error = math.sqrt(abs(np.vdot(residual, image))) / ridge
            size = math.sqrt(abs(np.vdot(span.rows, span.raw_prediction)))
            self.remaining = error / max(size, 1e-300)
            if self.remaining <= aim or products > _MOST_PRODUCTS:
                break
            wanted = aim / self.remaining / 2
            *step, count = self._direction(
                terms, residual, image, _REDUCTION if wanted < _REDUCTION**2 else wanted
            )
            terms, length = self._search_line(terms, *step)
            products, self.damping = (
                products + count,
                next_damping(self.damping, length),
            )
            if not length:
                break
        self.passes += 1
        return self._outward()

    def _direction(
        self, terms: Terms, residual: Array, image: Array, reduction: float
    ) -> tuple[Array, Array, Array, int]:
        """Return the steps of rows, predictions and intercepts; count the products."""
        span, loss, ridge = self.span, self.sub.loss, self.sub.penalty.l2
        curvature = loss.damped_curvature(span.raw_prediction, terms, self.damping)
        masses = np.einsum("ki,ki->k", curvature, 1 - curvature * loss.inverse_weights)
        # This puts the intercepts' curvature at the ridge, where most eigenvalues are.
        inverse = span.design.intercept * ridge / (masses[:, None] + 1e-300)
        intercept_residual = -terms.loss_gradient.sum(axis=1, keepdims=True)
        direction, raw_direction, shift = (
            residual.copy(),
            image.copy(),
            inverse * intercept_residual,
        )
        rows_step, raw_step, shift_step = map(
            np.zeros_like, (direction, raw_direction, shift)
        )
        size = float(np.vdot(residual, image) + np.vdot(intercept_residual, shift))
        goal, count = size * reduction**2, 0
        while size > goal and count < MOST_PRODUCTS:
            count, hessian_product = count + 1, raw_direction + shift
            times_multinomial_hessian(curvature, loss.inverse_weights, hessian_product)
            totals = hessian_product.sum(axis=1, keepdims=True)
            _add(hessian_product, ridge, direction)
            quadratic_form = float(
                np.vdot(raw_direction, hessian_product) + np.vdot(shift, totals)
            )
            if not quadratic_form > 0:
                break
            length = size / quadratic_form
            _add(rows_step, length, direction)
            _add(raw_step, length, raw_direction)
            _add(residual, -length, hessian_product)
            shift_step, intercept_residual = (
                shift_step + length * shift,
                intercept_residual - length * totals,
            )
            image = span.multiply(residual)
            size, last = (
                float(
                    np.vdot(residual, image)
                    + np.vdot(intercept_residual, inverse * intercept_residual)
                ),
                size,
            )
            shift = inverse * intercept_residual + size / last * shift
            _add(image, size / last, raw_direction)
            direction *= size / last
            direction, raw_direction = (
                np.add(direction, residual, out=direction),
                image,
            )
        return rows_step, raw_step, shift_step, count

    def _search_line(
        self, terms: Terms, rows: Array, raw_step: Array, shift: Array
    ) -> tuple[Terms, float]:
        """Return the loss after a share of the step, and that share."""
        span, ridge, length = self.span, self.sub.penalty.l2, 1.0
        start, change = span.raw_prediction + span.intercepts, raw_step + shift
        linear, square = (
            ridge * np.vdot(span.rows, raw_step),
            ridge * np.vdot(rows, raw_step),
        )
        promised = np.vdot(terms.loss_gradient, change) + linear
        for _ in range(MOST_HALVINGS // 3):
            trial = self.sub.loss.evaluate(start + length * change)
            rise = trial.value - terms.value + length * (linear + length * square / 2)
            if rise <= SUFFICIENT * length * promised < 0:
                span.rows += length * rows
                span.raw_prediction += length * raw_step
                span.intercepts = span.intercepts + length * shift
                return trial, length
            length /= 2
        return terms, 0.0

    def _outward(self) -> Point:
        sub, span, design = self.sub, self.span, self.sub.design
        coef = design.tdot(span.centred(span.rows))
        coef *= span.inverse
        raw_prediction = design.dot(coef)
        if design.intercept:
            coef[:, -1] = span.intercepts[:, 0] - raw_prediction @ span.weights
            raw_prediction += coef[:, -1:]
        return sub.at(coef, raw_prediction)


def _add(out: Array, factor: float, values: Array) -> None:
    blas.daxpy(values.ravel(), out.ravel(), a=factor)
