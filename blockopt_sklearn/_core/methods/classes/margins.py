"""One point's margins in float32, and the best point along a step from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...losses.base import Loss
from ...runtime import Array, aligned_zeros
from .softmax import Softmax
from .table import Span, Table, padded

#: The search ends once it could add only this share to its gain, or at this try.
_ENOUGH, _MOST_TRIES = 0.05, 30
#: A try that loses is cut back to this share of the way from the best point.
_CUT = 0.3
#: A step that promises under this share of the objective is too short for the search.
BLURRED = 1e-6
#: The model is scaled only if this share of its curvature is not also the step's.
_INDEPENDENT = 1e-4
#: What the softmax costs for each row and class, in multiplications by BLAS.
_SOFTMAX_COST = 60


def _labels_of(loss: Loss) -> Array:
    return np.maximum(loss.targets, 0).astype(np.uint32)  # of two, the first is -1


def class_shares(loss: Loss) -> Array:
    return np.bincount(_labels_of(loss), loss.weights, max(loss.n_outputs, 2))


class Move(NamedTuple):
    """To ``scale * coef + length * step``."""

    length: float
    scale: float = 1.0


class Margins:
    """Its two arrays are all that is as large as the rows times the classes.

    Of two classes only the second has coefficients, and the first predicts zero.
    """

    def __init__(self, table: Table, loss: Loss) -> None:
        self.table, shape = table, (max(loss.n_outputs, 2), table.n_rows)
        self.labels = _labels_of(loss)
        self.weights = loss.weights.astype(np.float32)
        self.roots = np.sqrt(self.weights)
        self.inverse_roots = 1 / np.where(self.roots > 1e-18, self.roots, np.inf)
        self._inverse_weights = loss.inverse_weights
        #: A step's linear predictor while it is searched; else the loss gradient.
        self.work = np.empty(shape, np.float32)
        #: Its rows for the classes that have coefficients.
        self.outputs = self.work[-loss.n_outputs :]
        self._memory = aligned_zeros((table.n_rows, padded(shape[0])), np.float32)
        self._margins = self._memory.ravel()[: self.work.size].reshape(shape)
        self._softmax = Softmax(self._margins, self.work, self.labels, self.weights)
        #: What a product with the table costs, and the softmax beside it.
        self.cost = self.outputs.size * (table.width + _SOFTMAX_COST)
        self.spans = table.spans(table.n_rows, self.cost)
        #: The sum of the sizes of each output's loss gradient.
        self.sizes = np.zeros(loss.n_outputs)
        self.coef = np.empty(0)

    def lend(self) -> Array:
        """Forget the point; return its memory, as a padded vector for each row."""
        self.coef, self._memory[:] = np.empty(0), 0.0
        return self._memory

    def adopt(self, loss_gradient: Array) -> None:
        """Forget the point, and hold the loss gradient of another for a ``Hessian``."""
        self.coef, self.outputs[:] = np.empty(0), loss_gradient
        self.sizes = np.abs(self.outputs).sum(axis=1).astype(float)

    def aim(self, step: Array) -> None:
        """Take a step's linear predictor."""
        self.work[: -len(step)] = 0.0
        if not step[:, :-1].any():
            self.outputs[:] = step[:, -1:]
            return
        values, padded = self.table.values, self.table.padded(step)

        def write(span: Span) -> None:
            rows = slice(*span)
            np.matmul(padded, values[rows].T, out=self.outputs[:, rows])

        list(self.table.workers.map(write, self.spans))

    def reset(self, coef: Array) -> float:
        """Go to any coefficients, and return the loss."""
        self._margins[:] = 0.0
        self.aim(coef)
        return self.move(Move(1.0), coef)

    def move(self, move: Move, coef: Array) -> float:
        """Follow the last step that was aimed at to ``coef``, and return the loss."""
        sums = self.table.workers.summed(partial(self._softmax.move, *move), self.spans)
        self.coef, self.sizes = coef, sums[-len(coef) :]
        return float(sums[0])

    def means(self) -> tuple[float, float, float]:
        """Return about what ``Loss.means`` does, from each row's own class."""
        own = self.work[self.labels, np.arange(self.labels.size)].astype(float)
        square = float(own**2 @ self._inverse_weights)
        size = float(self.sizes.sum())
        return square, size, size / 2 / self.sizes.size

    def gradient(self) -> Array:
        def part(span: Span) -> Array:
            return self.outputs[:, slice(*span)] @ self.table.values[slice(*span)]

        products = self.table.workers.summed(part, self.spans)
        return products[:, : self.table.n_features + 1].astype(float)

    def search(self, objective: float, slope: float, ridge: Array) -> Move:
        """Minimise the objective in the plane of a step and the model, by Newton.

        Where classes separate, the model has to grow far more than a parabola says.
        ``ridge`` has the penalty's inner products of the two.
        """
        best, trial, lowest = np.array([0.0, 1.0]), np.ones(2), objective
        for _ in range(_MOST_TRIES):
            terms = self.table.workers.summed(
                partial(self._softmax.terms, *trial), self.spans
            )
            pull = ridge @ trial
            value, slopes = terms[0] + pull @ trial / 2, terms[1:3] + pull
            hessian = ridge + terms[[[3, 4], [4, 5]]]
            if -slope < BLURRED * objective and value < (1 + 10 * BLURRED) * objective:
                return Move(min(-slope / max(hessian[0, 0], 1e-300), 1 / _CUT))
            if not value < lowest:
                trial = best + _CUT * (trial - best)
                continue
            best, lowest = trial, value
            change = _newton_step(hessian, slopes, may_scale=ridge[1, 1] > 0)
            change /= max(1.0, abs(change[0]) / best[0], 2 * abs(change[1]) / best[1])
            trial = best + np.maximum(change, (_CUT - 1) * best)
            if -slopes @ change < _ENOUGH * (objective - lowest):
                is_close = (np.abs(change) < _CUT * best).all()
                return Move(*(trial if is_close else best))
        return Move(*best)


def _newton_step(hessian: Array, slopes: Array, may_scale: bool) -> Array:
    (first, mixed), (_, second) = hessian
    determinant = first * second - mixed**2
    if may_scale and determinant > _INDEPENDENT * first * second > 0:
        return np.array([[-second, mixed], [mixed, -first]]) @ slopes / determinant
    return np.array([-slopes[0] / max(first, 1e-300), 0.0])
