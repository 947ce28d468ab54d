"""Proximal Newton: minimise a quadratic model of the loss, then search the line."""

import numpy as np

from ... import loss_kernels as kinds
from ...certificate import scores_of
from ...gram import gram_cost
from ...hessian import Coordinates, times_curvature
from ...jit import Array
from ...penalties import penalty_value, used_columns
from ...problem import Point, Subproblem
from .afterstep import go_further, settle_intercept
from .conjugate_gradient import newton_direction
from .hessians import LARGEST_GRAM, Hessians
from .model import ColumnModel, GramModel, flat_penalty

_ALWAYS_GRAM = 160  # coordinates


class Experience:
    """What has been worked out about a design, and is kept along a path."""

    def __init__(self, sub: Subproblem) -> None:
        self.design, self.hessians = sub.design, Hessians(sub)
        #: The passes expected for solving one model without its Gram matrix.
        self.sweeps = 25.0
        #: The least curvature along any step, while steps are found by iteration.
        self.flattest = np.inf


def exact_step(sub: Subproblem, point: Point, passes: float) -> tuple[Array, Array]:
    """Return Newton's step and the slopes after it, as exactly as ``passes`` buy."""
    experience = Experience(sub)
    experience.sweeps = max(experience.sweeps, passes)
    experience.hessians.sample = np.inf
    _, slopes, curvature = point.terms
    step, margins = NewtonRun(sub, point, experience).direction(point, curvature, 1e-4)
    return step, slopes + times_curvature(sub.loss, curvature, margins)


class NewtonRun:
    """Newton steps on one subproblem, each solved in the way that looks cheapest."""

    def __init__(self, sub: Subproblem, point: Point, experience: Experience) -> None:
        self.sub, self.passes = sub, 0.0
        self.quadratic = sub.loss.quadratic
        self.smooth = not (sub.penalty.sparsifies or sub.penalty.n_positive)
        kinked = sub.loss.kind in (kinds.HUBER, kinds.SQUARED_HINGE)
        #: How much curvature is added to the loss's own; it falls as steps succeed.
        self.damping = 0.1 if kinked else 1e-14 if point.coef[:, :-1].any() else 0.3
        self.experience, self.hessians = experience, experience.hessians
        self.hessians.promised = [np.inf, np.inf]
        #: A factor on the error allowed in a model; it falls while steps gain little.
        self.strictness = 1.0

    def advance(self, point: Point, reduction: float) -> Point:
        # An inexact model is worth solving only roughly.
        reduction = min(max(0.3 * reduction, 1e-6 if self.quadratic else 0.15), 0.3)
        reduction *= self.strictness
        step, margins = self.direction(point, self._curvature(point), reduction)
        point = self.sub.levelled(self._search(point, step, margins))
        design = self.sub.design
        row_cost = design.n_values / design.n_rows / (3 if design.source.dense else 1)
        dear = design.n_values > 50_000 and (self.quadratic or row_cost > 15)
        if design.intercept and dear:
            point = settle_intercept(self.sub, point)
        return point

    def _curvature(self, point: Point) -> Array:
        loss, curvature = self.sub.loss, point.terms.curvature
        if self.quadratic:
            return curvature
        if loss.n_outputs > 1:  # probabilities, moved a little towards the labels
            return curvature - 0.3 * self.damping * point.terms.slopes
        floor = loss.weights
        if loss.kind == kinds.HUBER:
            distance = np.abs(point.margins - loss.targets)
            floor = floor * (loss.parameter / np.maximum(distance, loss.parameter))
        elif loss.kind != kinds.SQUARED_HINGE:
            # No row may ask for a move of its margin beyond 1 / damping.
            least = self.damping * np.abs(point.terms.slopes)
            return (
                np.maximum(curvature, least)
                + 1e-14 * (curvature.sum() + 1e-100) * floor
            )
        return curvature + self.damping * floor

    def _candidates(self, point: Point, nearness: float) -> Array:
        """Mask the coefficients in use, and those with a score above ``nearness``."""
        sub, coef = self.sub, point.coef
        penalty, gradient = sub.penalty, sub.gradient(point)
        small = coef.size <= (2 * _ALWAYS_GRAM if self.quadratic else 32)
        if small or not penalty.sparsifies:
            return np.ones(coef.shape, bool)
        if penalty.group > 0:
            units = penalty.units_with(used_columns(coef)) | (penalty.unit_weights == 0)
            units |= scores_of(penalty, gradient) > nearness
            return np.tile(np.repeat(units, np.diff(penalty.bounds)), (len(coef), 1))
        limit = penalty.l1 * penalty.weights * penalty.scale
        mask = (coef != 0) | (limit == 0)
        excess = np.where(mask, -1.0, np.abs(gradient) - nearness * limit)
        if count := penalty.n_positive:
            excess[:, :count][gradient[:, :count] > 0] = -1.0
        # Far from the optimum most violators never enter; the worst go first.
        room = max(_ALWAYS_GRAM, 30 * len(coef), int(np.count_nonzero(mask)))
        least = 0.0
        if len(coef) > 1 and np.count_nonzero(excess > 0) > room:
            least = float(np.partition(excess, -room, axis=None)[-room])
        return mask | (excess >= least)

    def _prefers_gram(self, size: int) -> bool:
        design, n_outputs = self.sub.design, self.sub.loss.n_outputs
        if size <= _ALWAYS_GRAM and n_outputs <= 16:
            return True
        if size > LARGEST_GRAM or n_outputs > 32:
            return False
        # In passes over the chosen columns; a factorisation runs at BLAS speed.
        per_pass = (
            size
            * design.n_values
            / design.n_columns
            * (1 if design.source.dense else 3)
        )
        per_class = min(size // n_outputs, design.n_columns)
        build = gram_cost(design, per_class) * min(n_outputs, 4)
        if self.quadratic and self.hessians.kept:
            build /= 4
        return bool(build + size**3 / 25 / per_pass < 2 * self.experience.sweeps)

    def direction(
        self, point: Point, curvature: Array, reduction: float
    ) -> tuple[Array, Array]:
        """Return the step to the model's minimum, and its margins."""
        sub, design = self.sub, self.sub.design
        gradient, mask = sub.gradient(point), self._candidates(point, 0.9)
        step = np.zeros_like(point.coef)
        if self._prefers_gram(int(np.count_nonzero(mask))):
            needed = mask if mask.all() else self._candidates(point, 1.0) & mask
            hessian = self.hessians.covering(sub, point, curvature, needed, mask)
            chosen = hessian.chosen
            coef, penalty = point.coef[chosen], flat_penalty(sub.penalty, chosen)
            model = GramModel(
                hessian.matrix, gradient[chosen], penalty, coef, hessian.rough
            )
            step[chosen] = model.minimise(min(reduction, 0.02)) - coef
            self.passes, self.experience.flattest = self.passes + 2, np.inf
            return step, design.dot(step)
        if self.smooth:
            step, margins, count = newton_direction(
                sub, point.coef, gradient, curvature, reduction
            )
            self._note_iteration(count, curvature, step, margins)
            return step, margins
        chosen = Coordinates.of(mask)
        coef, penalty = point.coef[chosen], flat_penalty(sub.penalty, chosen)
        columns = ColumnModel(sub, curvature, chosen, gradient[chosen], penalty, coef)
        step[chosen] = columns.minimise(reduction, 1.5 * self.experience.sweeps) - coef
        margins = design.dot(step)
        self._note_iteration(columns.visits / penalty.n_units, curvature, step, margins)
        return step, margins

    def _note_iteration(
        self, sweeps: float, curvature: Array, step: Array, margins: Array
    ) -> None:
        experience, penalty = self.experience, self.sub.penalty
        experience.sweeps = max(experience.sweeps, sweeps)
        self.passes += sweeps + 1
        bent = times_curvature(self.sub.loss, curvature, margins)
        bend = float(np.vdot(bent, margins))
        bend += 2 * penalty_value(penalty._replace(l1=0.0, group=0.0), step)
        if bend > 0:
            experience.flattest = min(experience.flattest, bend / np.vdot(step, step))

    def _search(self, point: Point, step: Array, margins: Array) -> Point:
        """Halve the step until it achieves a share of the decrease it promises."""
        sub = self.sub
        target = point.coef + step
        promised = float(np.vdot(sub.gradient(point), step)) + penalty_value(
            sub.penalty, target
        )
        size = penalty_value(sub.penalty, point.coef)
        promised -= size
        self.hessians.note_step(promised)
        before, now = self.hessians.promised
        self.strictness = min(
            max(self.strictness * (0.5 if now > 0.5 * before else 2), 1e-4), 1.0
        )
        length = 1.0
        reach = float(np.vdot(np.abs(point.terms.slopes), np.abs(point.margins)))
        for _ in range(60):
            trial = sub.at(target, point.margins + length * margins)
            change, slack = trial.objective - point.objective, 0.0
            if abs(change) <= 1e-13 * (abs(point.objective) + reach):
                # Outliers blur the loss, but not its slopes at the step's two ends.
                slopes = point.terms.slopes + trial.terms.slopes
                change = length * float(np.vdot(slopes, margins)) / 2
                change += penalty_value(sub.penalty, target) - size
                slack = 1e-14 * size
            if change <= 1e-2 * length * promised + slack:
                self.damping *= 0.2 if length == 1 else 4
                self.damping = min(
                    max(self.damping, 1e-14 if length == 1 else 0.1), 1.0
                )
                far = point.objective - trial.objective > 1e-4 * abs(point.objective)
                if length == 1 and far and not self.quadratic:
                    return go_further(sub, trial, step, margins)
                return trial
            length /= 2
            self.hessians.distrust()
            target = point.coef + length * step
        self.damping = min(1e4 * self.damping, 1.0)
        return point
