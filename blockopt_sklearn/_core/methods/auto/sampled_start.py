"""A start for tall data: the fit to a sample of the rows.

The first Newton steps only find the way, and on a sample they cost a fraction. A row is
drawn in proportion to its norm, times its curvature plus its loss gradient at the null
model (after Wang, Zhu and Ma, 2018). So rare columns and rare classes are in it.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...certificate.dual_points import DualPoint, corrected_dual
from ...linalg import Design, Matrix
from ...linalg.gram_rows import thin
from ...losses.base import Loss, Terms
from ...problem import Coordinates, Point, Subproblem
from ...problem.hessian import loss_hessian
from ...problem.passes import after_step, takes_one_pass
from ...runtime import Array
from .directions import NEAR, Directions, NewtonRun, candidates
from .model import gram_step
from .newton import MEASURING
from .phase import Phase

#: The sample is this share of the rows, or else the most for each coefficient. With
#: under the fewest for each, its model is too far off to save a step.
_SHARE, _MOST_ROWS, _FEWEST_ROWS = 0.08, 1000, 50
#: On fewer values, the sample's steps cost as much in Python as they save.
_FEWEST_VALUES = 2_000_000
#: Its steps end once one gains under this many times the sample's own error.
_CLOSE, _MOST_STEPS = 5.0, 12
#: The share of its error that each of their models may keep.
_REDUCTION = 0.3
#: With more coefficients, the Hessian for a dual point costs more than a few passes.
LARGEST_DUAL = 600


class Sample(NamedTuple):
    """Some rows, with weights that undo their chances of being drawn."""

    rows: Array
    X: Matrix
    targets: Array
    weights: Array
    offset: Array | None

    @classmethod
    def drawn(cls, sub: Subproblem, null: Terms, size: float) -> "Sample":
        factors, loss = draw_factors(sub.design, sub.loss, null, size), sub.loss
        rows = (factors > 0).nonzero()[0]
        return cls(
            rows, sub.design.source.take_rows(rows), loss.targets[..., rows],
            loss.weights[rows] * factors[rows],
            None if sub.offset is None else sub.offset[rows],
        )  # fmt: skip

    def subproblem(self, like: Subproblem) -> Subproblem:
        """Return a subproblem on these rows, in its own variables."""
        design = Design(self.X, like.design.intercept, *like.design.transform)
        loss = like.loss.on_rows(self.targets, self.weights / self.weights.sum())
        return Subproblem(design, loss, like.penalty, self.offset, like.plan)


def sample_size(n_rows: int, n_coefficients: int) -> float:
    return min(_SHARE * n_rows, _MOST_ROWS * n_coefficients)


def sample_pays(n_rows: int, n_coefficients: int, n_values: int) -> bool:
    """``n_values`` counts those of X once for each output."""
    is_ample = sample_size(n_rows, n_coefficients) >= _FEWEST_ROWS * n_coefficients
    return is_ample and n_values >= _FEWEST_VALUES


class SampledStart(Phase):
    """One step, from the null model to the fit to a sample."""

    def __init__(self, sub: Subproblem, null: Point) -> None:
        size = sample_size(sub.design.n_rows, null.coef.size)
        sample = Sample.drawn(sub, null.terms, size)
        self.sub, self.sample = sub, sample if sample.rows.size else None

    @staticmethod
    def suits(sub: Subproblem, point: Point) -> bool:
        """Tell whether a working set is still at zero, and large enough."""
        design, coef = sub.design, point.coef
        if coef[:, : design.n_features].any() or not design.n_features:
            return False
        pays = sample_pays(design.n_rows, coef.size, design.n_values * len(coef))
        return pays or sub.plan.forces("sampled start")

    def advance(self, point: Point, reduction: float) -> Point:
        if self.sample is None:
            return point
        sub, self.passes = self.sub, 2.0
        coef = fit_sample(self.sample.subproblem(sub), point.coef)
        if takes_one_pass(sub):
            return after_step(sub, point, coef - point.coef, coef)
        return sub.at(coef)

    def is_over(self, has_gained: bool) -> bool:
        return True


def draw_factors(design: Design, loss: Loss, null: Terms, size: float) -> Array:
    """Return factors on the weights of about so many rows, and zero for the rest."""
    factors = reduce(np.add, np.abs(null.loss_gradient))
    curvature = loss.row_curvature(null.curvature)
    factors *= (curvature.sum() or 1.0) / (factors.sum() or 1.0)
    factors += curvature
    factors *= design.row_norms
    thin(factors, size / max(float(factors.sum()), 1e-300))
    return factors


def fit_sample(sub: Subproblem, coef: Array) -> Array:
    """Minimise the objective on a sample, as far as that can tell."""
    design, loss = sub.design, sub.loss
    point = sub.at(coef)
    run = NewtonRun(sub, point, Directions(sub))
    for _ in range(_MOST_STEPS):
        before, point = point.objective, run.advance(point, _REDUCTION)
        square, _, curvature = loss.means(point.terms)
        # Twice the expected excess of a sample's model is its dispersion times p / n.
        error = square / max(curvature, 1e-300) * design.n_columns / design.n_rows / 2
        if not before - point.objective > _CLOSE * error:
            break
    return point.coef


def dual_from_sample(sample: Sample, sub: Subproblem, point: Point) -> DualPoint | None:
    """Return the loss gradient after a Newton step in which only the sample responds.

    Its product with the design is then optimal, however weak the penalty, and no pass
    is needed to find that product.
    """
    small, gradient = sample.subproblem(sub), sub.gradient(point)
    raw_prediction = point.raw_prediction.take(sample.rows, axis=1)
    curvature = small.loss.evaluate(raw_prediction).curvature
    chosen = Coordinates.of(candidates(sub, point, NEAR))
    hessian = loss_hessian(small.design, small.loss, curvature, chosen)
    step = gram_step(hessian, chosen, gradient, sub.penalty, point.coef, MEASURING)
    change = small.loss.times_curvature(curvature, small.design.dot(step))
    rows = point.terms.loss_gradient.copy()
    rows[:, sample.rows] += change
    return corrected_dual(
        sub, point, DualPoint(rows, gradient + small.design.tdot(change))
    )
