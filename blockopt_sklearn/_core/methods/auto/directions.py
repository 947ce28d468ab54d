"""The driver's Newton directions; ``newton.pyx`` has their formula.

Each model is minimised in the way that looks cheapest, by what earlier ones have cost:
on its Gram matrix, by conjugate gradients if the penalty is smooth, or else by sweeps.
"""

import numpy as np

from ...certificate.optimality import residual_of
from ...penalties import held, penalty_value, scores_of, used_columns
from ...problem import Coordinates, Point, Subproblem
from ...problem.passes import takes_one_pass
from ...problem.products import hessian_product
from ...runtime import Array, cached_property
from .conjugate_gradient import (
    conjugate_gradients,
    with_ridge,
)
from .costs import ALWAYS_GRAM, FIRST_SWEEPS, Costs
from .gram_model import ON_GRAM
from .hessians import Hessians
from .line_search import PointLine, WholeStepLine
from .model import TaskSweeps, column_minimum, gram_step
from .newton import MEASURING, WARY_DAMPING, Newton, distance_left
from .phase import Phase
from .preconditioner import Preconditioner, product_cost

#: A zero coefficient with this score may enter during a step. The second score is for a
#: Gram matrix that is almost too large.
NEAR, _VERY_NEAR = 0.9, 0.99
#: The products that are first expected of a model with several classes.
_FIRST_PRODUCTS = 8
#: A pass for each class counts for this many of ``product_cost``'s, by measured times.
_GRAM_SLOWNESS = 5
#: The coefficients of each class that may enter in one step, at least.
_ENTERING = 30
#: The factor on the trust after a whole step; its least after a cut one; and its floor.
_MORE_TRUST, _LESS_TRUST, _LEAST_TRUST = 1.5, 0.4, 0.04


def candidates(sub: Subproblem, point: Point, nearness: float) -> Array:
    """Mask the coefficients in use, and those with a score above ``nearness``."""
    coef, penalty, gradient = point.coef, sub.penalty, sub.gradient(point)
    if not penalty.sparsifies:
        return np.ones(coef.shape, bool)
    if penalty.group > 0:
        groups = penalty.groups_with(used_columns(coef)) | (penalty.group_weights == 0)
        groups |= scores_of(penalty, gradient) > nearness
        return penalty.mask_of(groups, len(coef))
    limit = penalty.l1 * penalty.weights * penalty.scale
    mask = (coef != 0) | (limit == 0)
    excess = np.where(mask, -1.0, np.abs(gradient) - nearness * limit)
    if penalty.box.size:
        excess[held(penalty.box, coef, gradient)] = -1.0
    # Far from the optimum most violators never enter; the worst go first.
    room = max(ALWAYS_GRAM, _ENTERING * len(coef), int(np.count_nonzero(mask)))
    least = 0.0
    if len(coef) > 1 and np.count_nonzero(excess > 0) > room:
        least = float(np.partition(excess, -room, axis=None)[-room])
    return mask | (excess >= least)


class Directions:
    """Finds directions on one design, and keeps what it learns along a path."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, self._sub = sub.design, sub
        self.hessians, self.costs = Hessians(sub), Costs(sub)
        #: The passes expected of a model without its Gram matrix, and of one product.
        self.sweeps, self._product = self.costs.first_sweeps, 1.0
        if sub.loss.contrasts and sub.penalty.smooth:
            # A product reads X once for all classes, and few are needed.
            one_by_one = _GRAM_SLOWNESS * sub.loss.n_outputs * sub.design.pass_cost + 1
            self._product = product_cost(sub.design, sub.loss.n_outputs) / one_by_one
            self.sweeps = _FIRST_PRODUCTS * self._product
        #: The passes so far, and those of the solves that were slow or gained little.
        self.passes = self._wasted = 0.0
        #: The least curvature along any step, while a flatter one may have been missed.
        self.flattest = np.inf
        #: The share of their full reach that steps by blocks may take.
        self.trust = 1.0

    def note_length(self, length: float) -> None:
        factor = _MORE_TRUST if length >= 1 else max(length, _LESS_TRUST)
        self.trust = min(max(factor * self.trust, _LEAST_TRUST), 1.0)

    @cached_property
    def _tasks(self) -> TaskSweeps:
        return TaskSweeps(self.design, self._sub.loss.weights)

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return Preconditioner(self._sub)

    def find(
        self,
        sub: Subproblem,
        point: Point,
        curvature: Array,
        reduction: float,
        newton: Newton,
    ) -> tuple[Array, Array | None]:
        """Return the step to the model's minimum, and its linear predictor if known."""
        mask = candidates(sub, point, NEAR)
        if not mask.any():
            return np.zeros_like(point.coef), np.zeros_like(point.raw_prediction)
        if (covered := self._gram_mask(sub, point, mask)) is not None:
            needed = covered if covered.all() else candidates(sub, point, 1.0) & covered
            known = self.hessians.covering(
                sub, point, curvature, needed, covered, newton
            )
            step = gram_step(
                known.matrix, known.chosen, sub.gradient(point), sub.penalty,
                point.coef, min(reduction, ON_GRAM), known.single_precision,
            )  # fmt: skip
            self.passes, self.flattest = self.passes + 2, np.inf
            return step, None
        by_products = sub.penalty.smooth and sub.plan.takes("conjugate gradients")
        if by_products:
            raw_step = None
            step, along, sweeps = self._by_products(sub, point, curvature, reduction)
        else:
            step, sweeps = self._by_sweeps(sub, point, curvature, mask, reduction)
            raw_step = self.design.dot(step)
            product = sub.loss.times_curvature(curvature, raw_step)
            along = float(np.vdot(product, raw_step))
            along += 2 * penalty_value(sub.penalty._replace(l1=0.0, group=0.0), step)
        self.sweeps, self.passes = max(self.sweeps, sweeps), self.passes + sweeps + 1
        if newton.strictness < 1 or sweeps > FIRST_SWEEPS * self._product:
            self._wasted += sweeps
        if by_products and self._preconditioner.misses_nothing(sub):
            self.flattest = np.inf  # as with a Gram matrix, nothing flat is missed
        elif along > 0:
            self.flattest = min(self.flattest, along / float(np.vdot(step, step)))
        return step, raw_step

    def _gram_mask(self, sub: Subproblem, point: Point, mask: Array) -> Array | None:
        """Mask the coefficients of a Gram matrix; None if iteration looks cheaper."""
        kept = sub.loss.quadratic and self.hessians.kept is not None
        if self.costs.prefers_gram(int(np.count_nonzero(mask)), self.sweeps, kept):
            sub.plan.note("gram")
            return mask
        wasted = np.inf if sub.plan.forces("late gram") else self._wasted
        if not wasted:
            return None
        mask = candidates(sub, point, _VERY_NEAR)
        is_due = self.costs.is_last_resort(int(mask.sum()), wasted, self._length(mask))
        return mask if is_due and sub.plan.takes("late gram") else None

    def _length(self, mask: Array) -> float:
        """Return the mean length of some coefficients' columns, over that of all.

        With many classes, most of them belong to the few frequent words.
        """
        if self.design.source.dense or len(mask) == 1 or mask.all():
            return 1.0
        lengths = np.diff(self.design.columns.starts)
        chosen = mask.sum(axis=0) @ lengths / (mask.sum() or 1)
        return max(float(chosen / lengths.mean()), 1.0)

    def _by_products(
        self, sub: Subproblem, point: Point, curvature: Array, reduction: float
    ) -> tuple[Array, float, float]:
        """Return the step, the Hessian's quadratic form in it, and the passes."""
        ridge, preconditioner = sub.penalty.ridge, self._preconditioner
        multiply, share = hessian_product(sub, point.terms, curvature)
        descent = -(sub.gradient(point) + ridge * point.coef)
        step, left, count = conjugate_gradients(
            with_ridge(multiply, ridge),
            descent.copy(),
            preconditioner.at(sub, curvature),
            reduction,
            preconditioner.most_products(sub.loss),
        )
        preconditioner.note(count, reduction, share)
        descent -= left
        return step, float(np.vdot(descent, step)), count * share * self._product

    def _by_sweeps(
        self,
        sub: Subproblem,
        point: Point,
        curvature: Array,
        mask: Array,
        reduction: float,
    ) -> tuple[Array, float]:
        sub.plan.note("sweeps")
        chosen = Coordinates.of(mask | sub.loss.joint_targets)
        origin = point.coef[chosen]
        if sub.loss.joint_targets:
            coef, sweeps = self._tasks.minimum(sub, point, chosen, reduction)
        else:
            gradient = sub.gradient(point)[chosen]
            coef, sweeps = column_minimum(
                sub, curvature, chosen, gradient, origin, reduction, self.sweeps,
                self.trust,
            )  # fmt: skip
        return chosen.scatter(coef - origin, mask.shape), sweeps


class NewtonRun(Phase):
    """Newton steps on one subproblem."""

    def __init__(self, sub: Subproblem, point: Point, directions: Directions) -> None:
        self.sub, self.directions = sub, directions
        self.newton = Newton(is_cold=not point.coef[:, :-1].any())
        #: Whether the next step is likely to be taken as it is.
        self._is_near = bool(point.coef[:, :-1].any()) or sub.loss.quadratic
        if sub.loss.piecewise:  # its curvature is zero in many rows, wherever it starts
            self.newton.damping = WARY_DAMPING

    def advance(self, point: Point, reduction: float) -> Point:
        sub, newton, loss = self.sub, self.newton, self.sub.loss
        reduction = newton.reduction(reduction, loss.quadratic)
        damped = loss.damped_curvature(
            point.raw_prediction, point.terms, newton.damping
        )
        earlier = self.directions.passes
        step, raw_step = self.directions.find(sub, point, damped, reduction, newton)
        self.passes += self.directions.passes - earlier
        del damped
        line: PointLine
        if raw_step is None and self._is_near and takes_one_pass(sub):
            line = WholeStepLine(sub, point, step)
        else:
            raw_step = sub.design.dot(step) if raw_step is None else raw_step
            line = PointLine(sub, point, step, raw_step)
        reached = line.search(newton)
        self._is_near = line.length == 1
        self.directions.note_length(line.length)
        return sub.levelled(reached)

    def distance(self, before: Point, point: Point, residual: float) -> float:
        sub, n_features = self.sub, self.sub.design.n_features
        step = float(np.linalg.norm((point.coef - before.coef)[:, :n_features]))
        earlier = residual_of(sub.penalty, before.coef, sub.gradient(before), 0.0).norm
        quadratic = sub.loss.quadratic and not sub.penalty.group  # norms are curved
        return distance_left(
            step, residual, earlier, quadratic, self.directions.flattest,
            sub.penalty.least_ridge(n_features),
        )  # fmt: skip


def exact_step(
    sub: Subproblem, point: Point, passes: float, reduction: float = MEASURING
) -> tuple[Array, Array]:
    """Return Newton's step and the loss gradient after it, as far as ``passes`` buy."""
    directions, (_, loss_gradient, curvature) = Directions(sub), point.terms
    directions.sweeps = max(directions.sweeps, passes)
    directions.hessians.sample = np.inf
    step, raw_step = directions.find(sub, point, curvature, reduction, Newton(False))
    raw_step = sub.design.dot(step) if raw_step is None else raw_step
    return step, loss_gradient + sub.loss.times_curvature(curvature, raw_step)
