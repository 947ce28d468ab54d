"""Proximal Newton: minimise a quadratic model of the loss, then search the line."""

import numpy as np

from ...penalties.box import held
from ...penalties.conjugate import scores_of
from ...penalties.penalty import used_columns
from ...penalties.proximal import penalty_value
from ...problem.hessian import Coordinates
from ...problem.point import Point, Subproblem
from ...runtime.arrays import Array
from ...runtime.caching import cached_property
from .classes import class_minimum, suits_classes
from .conjugate_gradient import newton_direction
from .costs import ALWAYS_GRAM, FIRST_SWEEPS, Costs
from .gram_model import ON_GRAM
from .hessians import Hessians
from .line_search import search_line
from .model import column_minimum, gram_minimum
from .preconditioner import Preconditioner, product_cost
from .step_rules import MEASURING, model_reduction, next_strictness
from .tasks import TaskSweeps

#: Damping at a start from zero, after a step that was cut, and at its least.
COLD_DAMPING, _WARY_DAMPING, LEAST_DAMPING = 0.3, 0.1, 1e-14
#: Its factors after a whole step, a cut one and a failure.
_EASE, _STIFFEN, _FAILED = 0.2, 4.0, 1e4
#: Coefficients with this gradient, over their penalty, may enter during a step; the
#: second is for a Gram matrix that is almost too large.
NEAR, _VERY_NEAR = 0.9, 0.99
#: The products first expected of a model with several classes.
_FIRST_PRODUCTS = 8
#: The coefficients of each output that may enter in one step, at least.
_ENTERING = 30


def next_damping(damping: float, length: float) -> float:
    """Return the damping after a step of which the share ``length`` was taken."""
    if length == 1:
        return max(_EASE * damping, LEAST_DAMPING)
    if length == 0:
        return min(_FAILED * damping, 1.0)
    return min(max(_STIFFEN * damping, _WARY_DAMPING), 1.0)


def candidates(sub: Subproblem, point: Point, nearness: float) -> Array:
    """Mask the coefficients in use, and those with a score above ``nearness``."""
    coef, penalty, gradient = point.coef, sub.penalty, sub.gradient(point)
    if not penalty.sparsifies:
        return np.ones(coef.shape, bool)
    if penalty.group > 0:
        groups = penalty.groups_with(used_columns(coef)) | (penalty.group_weights == 0)
        groups |= scores_of(penalty, gradient) > nearness
        return np.tile(np.repeat(groups, np.diff(penalty.group_starts)), (len(coef), 1))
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


class Experience:
    """What has been worked out about a design, and is kept along a path."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, self.hessians, self.costs = (
            sub.design,
            Hessians(sub),
            Costs(sub),
        )
        #: The passes expected for solving one model without its Gram matrix.
        self.sweeps, self.product, self._sub = FIRST_SWEEPS, 1.0, sub
        if sub.loss.contrasts and sub.penalty.smooth:
            # A product reads X once for all classes, and few are needed.
            n_outputs = sub.loss.n_outputs
            self.product = product_cost(sub.design, n_outputs) / (
                2 * n_outputs * sub.design.pass_cost + 1
            )
            self.sweeps = _FIRST_PRODUCTS * self.product
        #: The passes of the solves that were slow, or gained little.
        self.wasted = 0.0
        #: The least curvature along any step, while steps are found by iteration.
        self.flattest = np.inf

    @cached_property
    def tasks(self) -> TaskSweeps:
        return TaskSweeps(self.design, self._sub.loss.weights)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return Preconditioner(self._sub)


def exact_step(sub: Subproblem, point: Point, passes: float) -> tuple[Array, Array]:
    """Return Newton's step and the loss gradient after it, as far as ``passes`` buy."""
    experience = Experience(sub)
    experience.sweeps = max(experience.sweeps, passes)
    experience.hessians.sample = np.inf
    _, loss_gradient, curvature = point.terms
    step, raw_step = NewtonRun(sub, point, experience).direction(
        point, curvature, MEASURING
    )
    return step, loss_gradient + sub.loss.times_curvature(curvature, raw_step)


class NewtonRun:
    """Newton steps on one subproblem, each solved in the way that looks cheapest."""

    def __init__(self, sub: Subproblem, point: Point, experience: Experience) -> None:
        self.sub, self.passes = sub, 0.0
        self.quadratic = sub.loss.quadratic
        #: How much curvature is added to the loss's own; it falls as steps succeed.
        self.damping = LEAST_DAMPING if point.coef[:, :-1].any() else COLD_DAMPING
        self.damping = _WARY_DAMPING if sub.loss.piecewise else self.damping
        self.experience, self.hessians = experience, experience.hessians
        self.hessians.promised = [np.inf, np.inf]
        #: A factor on the error allowed in a model; it falls while steps gain little.
        self.strictness = 1.0

    def advance(self, point: Point, reduction: float) -> Point:
        sub = self.sub
        reduction = model_reduction(reduction, self.quadratic, self.strictness)
        curvature = sub.loss.damped_curvature(
            point.raw_prediction, point.terms, self.damping
        )
        step, raw_step = self.direction(point, curvature, reduction)
        point, length, promised = search_line(sub, point, step, raw_step)
        self.damping = next_damping(self.damping, length)
        progress = self.hessians.note_step(promised)
        self.strictness = next_strictness(self.strictness, progress)
        return sub.levelled(point)

    def _prefers_gram(self, size: int) -> bool:
        costs, sweeps = self.experience.costs, self.experience.sweeps
        kept = self.quadratic and self.hessians.kept is not None
        return costs.prefers_gram(size, sweeps, kept)

    def direction(
        self, point: Point, curvature: Array, reduction: float
    ) -> tuple[Array, Array]:
        """Return the step to the model's minimum, and its linear predictor."""
        sub, design = self.sub, self.sub.design
        gradient, mask = sub.gradient(point), candidates(sub, point, NEAR)
        step = np.zeros_like(point.coef)
        if not mask.any():
            return step, np.zeros_like(point.raw_prediction)
        on_gram = self._prefers_gram(int(np.count_nonzero(mask)))
        if not on_gram and self.experience.wasted:
            fewer, experience = candidates(sub, point, _VERY_NEAR), self.experience
            on_gram = experience.costs.is_last_resort(
                int(fewer.sum()), experience.wasted
            )
            mask = fewer if on_gram else mask
        if on_gram:
            needed = mask if mask.all() else candidates(sub, point, 1.0) & mask
            hessian = self.hessians.covering(sub, point, curvature, needed, mask)
            chosen = hessian.chosen
            coef, penalty = point.coef[chosen], sub.penalty.flattened(chosen.columns)
            step[chosen] = gram_minimum(
                hessian.matrix, gradient[chosen], penalty, coef,
                min(reduction, ON_GRAM), hessian.rough,
            ) - coef  # fmt: skip
            self.passes, self.experience.flattest = self.passes + 2, np.inf
            return step, design.dot(step)
        if sub.penalty.smooth:
            preconditioner = self.experience.preconditioner
            step, count, share = newton_direction(
                sub, point, curvature, preconditioner.at(sub, curvature), reduction
            )
            preconditioner.note(count, reduction, share)
            raw_step, sweeps = (
                design.dot(step),
                count * share * self.experience.product,
            )
            self._note_iteration(sweeps, curvature, step, raw_step)
            if preconditioner.by_class:  # as with a Gram matrix, nothing flat is missed
                self.experience.flattest = np.inf
            return step, raw_step
        if sub.loss.joint_targets:
            coef, sweeps = self.experience.tasks.minimum(sub, point, reduction)
            raw_step = design.dot(step := coef - point.coef)
            self._note_iteration(sweeps, curvature, step, raw_step)
            return step, raw_step
        if suits_classes(sub, mask, self.experience.sweeps):
            coef, count = class_minimum(sub, point, curvature, mask, reduction)
            step, one_pass = (
                coef - point.coef,
                mask.sum() * self.experience.costs.column,
            )
            raw_step, sweeps = (
                design.dot(step),
                count * product_cost(design, len(mask)) / one_pass,
            )
            self._note_iteration(sweeps, curvature, step, raw_step)
            self.experience.flattest = np.inf
            return step, raw_step
        chosen = Coordinates.of(mask)
        coef, sweeps = column_minimum(
            sub, curvature, chosen, gradient[chosen], point.coef[chosen], reduction,
            self.experience.sweeps,
        )  # fmt: skip
        step[chosen] = coef - point.coef[chosen]
        raw_step = design.dot(step)
        self._note_iteration(sweeps, curvature, step, raw_step)
        return step, raw_step

    def _note_iteration(
        self, sweeps: float, curvature: Array, step: Array, raw_step: Array
    ) -> None:
        experience, penalty = self.experience, self.sub.penalty
        experience.sweeps = max(experience.sweeps, sweeps)
        self.passes += sweeps + 1
        slow = self.strictness < 1 or sweeps > FIRST_SWEEPS * experience.product
        experience.wasted += sweeps * slow
        hessian_product = self.sub.loss.times_curvature(curvature, raw_step)
        quadratic_form = float(np.vdot(hessian_product, raw_step))
        quadratic_form += 2 * penalty_value(penalty._replace(l1=0.0, group=0.0), step)
        if quadratic_form > 0:
            experience.flattest = min(
                experience.flattest, quadratic_form / np.vdot(step, step)
            )
