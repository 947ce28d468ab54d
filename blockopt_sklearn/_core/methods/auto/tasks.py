"""Least squares on several targets, whose models all share one Gram matrix.

A sweep moves each feature's coefficients together, exactly. Sweeps have Nesterov's
momentum, and read either that matrix or the design's columns.
"""

import numpy as np

from ...linalg.design import Design
from ...linalg.gram import gram
from ...linalg.storage import Dense, Lines
from ...penalties.penalty import used_columns
from ...penalties.proximal import penalty_value
from ...problem.point import Point, Subproblem
from ...runtime.arrays import Array
from .column_model import sweep_tasks
from .costs import LARGEST_GRAM
from .quadratic import WHOLE_EVERY

#: More sweeps are better spent after a check, and a look at the working set.
_MOST_SWEEPS = 300


class TaskSweeps:
    """Minimises over all the coefficients of one design."""

    def __init__(self, design: Design, weights: Array) -> None:
        size = design.n_columns
        self.on_gram = size <= min(LARGEST_GRAM, design.pass_cost / size * 2)
        self.weights, self.columns = weights, np.arange(size)
        self.lines: Lines
        if self.on_gram:
            matrix = gram(design, weights, self.columns)
            self.lines, self.diagonal = Dense(matrix), matrix.diagonal().copy()
        else:
            self.lines, self.diagonal = design.columns, design.columns.squares(weights)

    def minimum(
        self, sub: Subproblem, point: Point, reduction: float
    ) -> tuple[Array, float]:
        """Cut the size of a sweep's moves by a factor; count the sweeps."""
        penalty, gradient = sub.penalty, sub.gradient(point)
        # The coefficients, and beside them the Hessian or the design times their move.
        last = [point.coef, np.zeros((len(gradient), self.lines.length))]
        trial = [part.copy() for part in last]
        value, goal, run, partial = penalty_value(penalty, point.coef), None, 0, 0
        rng = np.random.default_rng(0)
        for count in range(1, _MOST_SWEEPS + 1):
            whole, (coef, state) = partial == 0, trial
            order = self.columns if whole else used_columns(coef).nonzero()[0]
            progress = sweep_tasks(
                self.lines, None if self.on_gram else self.weights, penalty,
                rng.permutation(order), self.diagonal, gradient, coef, state,
            )  # fmt: skip
            move = coef - point.coef
            quadratic_form = np.vdot(
                state, move if self.on_gram else state * sub.loss.inverse_weights
            )
            reached = (
                np.vdot(gradient, move)
                + quadratic_form / 2
                + penalty_value(penalty, coef)
            )
            if goal is None:
                goal = max(progress * reduction**2, 1e-29 * np.vdot(coef, coef))
            # Without momentum a sweep descends, whatever rounding says.
            if not (run <= 1 or reached <= value):
                trial, run = [part.copy() for part in last], 0
                continue
            if progress <= goal and whole:
                return coef, count
            partial = 0 if progress <= goal else (partial + 1) % WHOLE_EVERY
            share, before, last = run / (run + 3), last, trial
            trial = [
                new + share * (new - old) for new, old in zip(last, before, strict=True)
            ]
            value, run = reached, run + 1
        return last[0], _MOST_SWEEPS
