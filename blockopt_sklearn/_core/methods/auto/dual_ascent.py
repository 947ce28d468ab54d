"""Coordinate ascent on the dual of a ridge problem: one row at a time.

    maximise over u   -sum_i s_i loss_i*(u_i) - |X'(s u)|^2 / (2 ridge)

The star is the convex conjugate, s are the weights, and w = -X'(s u) / ridge. This is
SDCA (Shalev-Shwartz and Zhang, 2013).
"""

import math

import numpy as np

from ...problem import Point, Subproblem
from ...runtime import WORK_PER_CALL
from .dual_epoch import ascend
from .phase import AIM, Shortcut

#: The stored values from which moves are estimated.
_SAMPLE = 20_000
#: The square of the intercept's imagined column, beside a row's. More slows the other
#: coefficients, and less the intercept.
_INTERCEPT_SQUARE = 0.05
#: Under a strong ridge it is raised, until an epoch cuts the intercept's error by this.
_INTERCEPT_RATE = 30
#: A check costs about an epoch, so the epochs for the digits wanted are run first.
_EPOCHS_PER_DIGIT = 0.85
#: Epochs between two checks, at most.
_MOST_EPOCHS = 10
#: The moves to come are summed as a geometric series. Its ratio is that of the last two
#: moves, kept between the first two numbers; the third is a safety factor on the sum.
_LEAST_LEFT, _MOST_LEFT, _MARGIN = 0.25, 0.9, 1.5


class DualAscentRun(Shortcut):
    """Maximises the dual exactly in each row's variable, in shuffled order.

    An intercept is penalised about its last value, which moves after each epoch:
    the method of multipliers for the constraint that the duals sum to zero.
    """

    def __init__(self, sub: Subproblem, accuracy: float) -> None:
        self.sub, self.accuracy = sub, accuracy
        self.ridge = sub.penalty.l2 * sub.penalty.weights[0] * sub.penalty.scale[0] ** 2
        #: The last epoch's move, as a share of the model.
        self.moved = math.inf
        lines = sub.design.source.lines
        stride = 1 + lines.values.size // _SAMPLE
        self.sample = (
            lines.indices[::stride].astype(np.intp),
            lines.values[::stride].copy(),
        )
        self.sampled = np.zeros(self.sample[0].size)
        self.rng = np.random.default_rng(0)
        self.dual_values = np.zeros(sub.design.n_rows)
        self.norms = np.full(sub.design.n_rows, -1.0)
        self.weights = np.zeros(sub.design.n_features)
        #: The intercept, and the square of the value in its imagined column.
        self.intercept = self.square = 0.0

    def advance(self, point: Point, reduction: float) -> Point:
        sub, design = self.sub, self.sub.design
        lines, ridge = design.source.lines, self.ridge
        if not self.passes and design.intercept:
            self.intercept = point.coef[0, -1]
            square = float(np.dot(lines.values, lines.values)) / design.n_rows
            least = _INTERCEPT_RATE * ridge / sub.loss.smoothness
            self.square = max(_INTERCEPT_SQUARE * square, least)
        fewest = -_EPOCHS_PER_DIGIT * math.log10(max(reduction, 1e-9))
        for epochs in range(1, _MOST_EPOCHS + 1):
            order = self.rng.permutation(design.n_rows)
            for part in np.array_split(order, 1 + design.n_values // WORK_PER_CALL):
                self.intercept = ascend(
                    lines, sub.loss.kernel, sub.row_offsets, 1 / ridge, part,
                    self.norms, self.dual_values, self.weights, self.intercept,
                    self.square,
                )  # fmt: skip
            self.intercept -= (
                self.square / ridge * np.dot(sub.loss.weights, self.dual_values)
            )
            self.passes += 1
            self._measure_move()
            if self.remaining <= AIM * self.accuracy and epochs >= fewest:
                break
        if design.intercept:
            coef = np.append(self.weights, self.intercept)[None]
            return _settle_intercept(sub, sub.at(coef))
        point = sub.at(self.weights[None].copy())
        point.dual = (sub.loss.weights * self.dual_values)[None], -ridge * point.coef
        return point

    def _measure_move(self) -> None:
        # Coefficients times stored values have the norm of standardised ones.
        sampled = self.weights[self.sample[0]] * self.sample[1]
        move, size = (
            float(np.linalg.norm(part)) for part in (sampled - self.sampled, sampled)
        )
        moved = move / max(size, 1e-300)
        left = min(max(moved / max(self.moved, 1e-300), _LEAST_LEFT), _MOST_LEFT)
        self.sampled, self.moved = sampled, moved
        self.remaining = _MARGIN * moved * left / (1 - left)


def _settle_intercept(sub: Subproblem, point: Point) -> Point:
    """Take Newton's step in the intercept, which the duals fix only slowly."""
    step = -point.terms.loss_gradient.sum() / max(point.terms.curvature.sum(), 1e-300)
    coef = point.coef.copy()
    coef[:, -1:] += step
    trial = sub.at(coef, point.raw_prediction + step)
    return trial if trial.objective < point.objective else point
