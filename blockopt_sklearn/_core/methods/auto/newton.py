"""Proximal Newton: minimise a quadratic model of the loss, then search the line."""

import numpy as np

from ... import loss_kernels as kinds
from ...certificate import scores_of
from ...gram import gram_cost
from ...hessian import Coordinates, loss_hessian
from ...jit import Array
from ...penalties import penalty_value, used_columns
from ...problem import Point, Subproblem
from .conjugate_gradient import newton_direction
from .model import ColumnModel, GramModel, flat_penalty

_ALWAYS_GRAM = 160  # coordinates
_LARGEST_GRAM = 3000
_ROUGH_FROM = 3e8  # multiplications in a Gram matrix


class NewtonRun:
    """Newton steps on one subproblem, each solved in the way that looks cheapest."""

    def __init__(self, sub: Subproblem) -> None:
        self.sub, self.passes = sub, 0.0
        self.quadratic = sub.loss.kind == kinds.SQUARED
        self.smooth = not (sub.penalty.sparsifies or sub.penalty.n_positive)
        #: The share of the loss's largest curvature that is added to its own.
        self.damping = (
            0.1 if sub.loss.kind in (kinds.HUBER, kinds.SQUARED_HINGE) else 1e-14
        )
        self.rough_steps = 0
        #: The passes expected for solving one model without its Gram matrix.
        self.sweeps = sub.design.memo.get("sweeps", 25.0)

    def advance(self, point: Point, iterations: int, reduction: float) -> Point:
        for _ in range(iterations):
            point = self._search(point, *self._direction(point, reduction))
        return point

    def _curvature(self, point: Point) -> Array:
        loss, curvature = self.sub.loss, point.terms.curvature
        if self.quadratic or loss.n_outputs > 1:
            return curvature
        floor = loss.weights
        if loss.kind == kinds.HUBER:
            distance = np.abs(point.margins - loss.targets)
            floor = floor * (loss.parameter / np.maximum(distance, loss.parameter))
        elif loss.kind != kinds.SQUARED_HINGE:
            floor = floor * (curvature.sum() + 1e-100)
        return curvature + self.damping * floor

    def _candidates(self, point: Point) -> Array:
        """Return a mask of the coefficients that are in use, or about to be."""
        sub, coef = self.sub, point.coef
        penalty, gradient = sub.penalty, sub.gradient(point)
        small = coef.size <= (2 * _ALWAYS_GRAM if self.quadratic else 32)
        if small or not penalty.sparsifies:
            return np.ones(coef.shape, bool)
        if penalty.group > 0:
            units = penalty.units_with(used_columns(coef)) | (
                scores_of(penalty, gradient) > 0.9
            )
            columns = np.repeat(
                units | (penalty.unit_weights == 0), np.diff(penalty.bounds)
            )
            return np.tile(columns, (len(coef), 1))
        limit = penalty.l1 * penalty.weights * penalty.scale
        mask = (coef != 0) | (limit == 0)
        excess = np.where(mask, -1.0, np.abs(gradient) - 0.9 * limit)
        bounded = excess[:, : penalty.n_positive]
        bounded[gradient[:, : penalty.n_positive] > 0] = -1.0
        # Far from the optimum most violators never enter; the worst go first.
        room = max(_ALWAYS_GRAM, 30 * len(coef), int(mask.sum()))
        least = 0.0
        if len(coef) > 1 and np.count_nonzero(excess > 0) > room:
            least = float(np.partition(excess, -room, axis=None)[-room])
        return mask | (excess >= least)

    def _prefers_gram(self, size: int) -> bool:
        design, n_outputs = self.sub.design, self.sub.loss.n_outputs
        if size <= _ALWAYS_GRAM and n_outputs <= 16:
            return True
        if size > _LARGEST_GRAM or n_outputs > 32:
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
        if self.quadratic and "gram" in design.memo:
            build /= 4
        return bool(build + size**3 / 25 / per_pass < 2 * self.sweeps)

    def _direction(self, point: Point, reduction: float) -> tuple[Array, Array]:
        """Return the step to the model's minimum, and its margins."""
        sub, design = self.sub, self.sub.design
        gradient, curvature = sub.gradient(point), self._curvature(point)
        mask = self._candidates(point)
        # An inexact model is worth solving only roughly.
        reduction = min(max(0.3 * reduction, 1e-6 if self.quadratic else 0.1), 0.3)
        step = np.zeros_like(point.coef)
        if self._prefers_gram(int(mask.sum())):
            chosen, hessian, rough = self._hessian(curvature, mask)
            coef, penalty = point.coef[chosen], flat_penalty(sub.penalty, chosen)
            model = GramModel(hessian, gradient[chosen], penalty, coef, rough)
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
        step[chosen] = columns.minimise(reduction, np.random.default_rng(0)) - coef
        self._note_sweeps(columns.visits / penalty.n_units)
        return step, design.dot(step)

    def _note_sweeps(self, count: float) -> None:
        self.sweeps = self.sub.design.memo["sweeps"] = max(self.sweeps, count)
        self.passes += count + 1

    def _hessian(
        self, curvature: Array, mask: Array
    ) -> tuple[Coordinates, Array, bool]:
        """Return coordinates that cover the mask, their Hessian, and if it is rough."""
        design, loss = self.sub.design, self.sub.loss
        work = design.n_rows * int(mask.sum()) ** 2 / loss.n_outputs
        # Needing many steps suggests that the rounding is what holds them back.
        patience = 5 if self.quadratic else 25
        rough = work > _ROUGH_FROM and self.rough_steps < patience
        rough = rough and (design.source.dense or loss.n_outputs > 1)
        self.rough_steps += 1
        if self.quadratic and "gram" in design.memo:
            covered, chosen, hessian, was_rough = design.memo["gram"]
            if (rough or not was_rough) and not (mask & ~covered).any():
                return chosen, hessian, was_rough
            mask = (
                np.ones_like(mask)
                if mask.size <= _LARGEST_GRAM // 2
                else mask | covered
            )
        chosen = Coordinates.of(mask)
        hessian = loss_hessian(design, loss, curvature, chosen, rough)
        if self.quadratic:
            design.memo["gram"] = mask, chosen, hessian, rough
        return chosen, hessian, rough

    def _search(self, point: Point, step: Array, margins: Array) -> Point:
        """Halve the step until it achieves a share of the decrease it promises."""
        sub = self.sub
        target = point.coef + step
        promised = float(np.vdot(sub.gradient(point), step)) + penalty_value(
            sub.penalty, target
        )
        promised -= point.objective - point.terms.value
        slack = 1e-14 * abs(point.objective)
        length = 1.0
        for _ in range(60):
            trial = sub.at(target, point.margins + length * margins)
            if trial.objective <= point.objective + 1e-2 * length * promised + slack:
                self.damping = min(
                    max(self.damping * (0.2 if length == 1 else 4), 1e-14), 1.0
                )
                return trial
            length /= 2
            target = point.coef + length * step
        self.damping = min(1e4 * self.damping, 1.0)
        return point
