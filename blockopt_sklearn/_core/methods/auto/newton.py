"""Proximal Newton: minimise a quadratic model of the loss, then search the line."""

import numpy as np

from ... import loss_kernels as kinds
from ...certificate import scores_of
from ...gram import gram_cost
from ...hessian import Coordinates
from ...jit import Array
from ...penalties import penalty_value, used_columns
from ...problem import Point, Subproblem
from .afterstep import go_further, settle_intercept
from .conjugate_gradient import newton_direction
from .hessians import LARGEST_GRAM, Hessians
from .model import ColumnModel, GramModel, flat_penalty

_ALWAYS_GRAM = 160  # coordinates


class NewtonRun:
    """Newton steps on one subproblem, each solved in the way that looks cheapest."""

    def __init__(self, sub: Subproblem, point: Point) -> None:
        self.sub, self.passes = sub, 0.0
        self.quadratic = sub.loss.kind == kinds.SQUARED
        self.smooth = not (sub.penalty.sparsifies or sub.penalty.n_positive)
        kinked = sub.loss.kind in (kinds.HUBER, kinds.SQUARED_HINGE)
        #: How much curvature is added to the loss's own; it falls as steps succeed.
        self.damping = 0.1 if kinked else 1e-14 if point.coef[:, :-1].any() else 0.3
        if "hessians" not in sub.design.memo:
            sub.design.memo["hessians"] = Hessians(sub)
        self.hessians: Hessians = sub.design.memo["hessians"]
        self.hessians.promised = [np.inf, np.inf]
        #: A factor on the error allowed in a model; it falls while steps gain little.
        self.strictness = 1.0
        #: The passes expected for solving one model without its Gram matrix.
        self.sweeps = sub.design.memo.get("sweeps", 25.0)

    def advance(self, point: Point, iterations: int, reduction: float) -> Point:
        for _ in range(iterations):
            point = self._search(point, *self._direction(point, reduction))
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
        return bool(build + size**3 / 25 / per_pass < 2 * self.sweeps)

    def _direction(self, point: Point, reduction: float) -> tuple[Array, Array]:
        """Return the step to the model's minimum, and its margins."""
        sub, design = self.sub, self.sub.design
        gradient, curvature = sub.gradient(point), self._curvature(point)
        mask = self._candidates(point, 0.9)
        # An inexact model is worth solving only roughly.
        reduction = min(max(0.3 * reduction, 1e-6 if self.quadratic else 0.15), 0.3)
        reduction *= self.strictness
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
            self.passes += 2
            return step, design.dot(step)
        if self.smooth:
            step, margins, count = newton_direction(
                sub, point.coef, gradient, curvature, reduction
            )
            self._note_sweeps(count)
            return step, margins
        chosen = Coordinates.of(mask)
        coef, penalty = point.coef[chosen], flat_penalty(sub.penalty, chosen)
        columns = ColumnModel(sub, curvature, chosen, gradient[chosen], penalty, coef)
        step[chosen] = columns.minimise(reduction, 1.5 * self.sweeps) - coef
        self._note_sweeps(columns.visits / penalty.n_units)
        return step, design.dot(step)

    def _note_sweeps(self, count: float) -> None:
        self.sweeps = self.sub.design.memo["sweeps"] = max(self.sweeps, count)
        self.passes += count + 1

    def _search(self, point: Point, step: Array, margins: Array) -> Point:
        """Halve the step until it achieves a share of the decrease it promises."""
        sub = self.sub
        target = point.coef + step
        promised = float(np.vdot(sub.gradient(point), step)) + penalty_value(
            sub.penalty, target
        )
        promised -= point.objective - point.terms.value
        slack = 1e-14 * abs(point.objective)
        self.hessians.note_step(promised)
        before, now = self.hessians.promised
        self.strictness = min(
            max(self.strictness * (0.5 if now > 0.5 * before else 2), 1e-4), 1.0
        )
        length = 1.0
        for _ in range(60):
            trial = sub.at(target, point.margins + length * margins)
            if trial.objective <= point.objective + 1e-2 * length * promised + slack:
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
