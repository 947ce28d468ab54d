"""Ridges by conjugate gradients, where a factor would cost more.

Without a ridge nothing may be preconditioned, as that would change which solution has
the least norm. A one-hot table gets a vanishing ridge instead.
"""

from functools import partial

import numpy as np

from ...linalg.gram import heavy_columns
from ...problem.plan import Plan
from ...problem.result import accuracy_for
from ...runtime import Array, cached_property
from ..ascent.together import Together
from ..auto.factors import FactorSolver, Layout
from .centred import Solutions, inner
from .iteration import Preconditioner, iterate
from .sides import Side

#: The bound on the coefficients' error may be this many times the accuracy. The error
#: itself is some times less.
_BOUND = 5.0
#: The gap that is aimed at, as a share of what tol allows.
_AIM = 0.01
#: The ridge that stands for none, over the least square of a column.
_VANISHING = 1e-7
#: So many targets share their products.
_MOST_TOGETHER = 32
#: Dual ascent comes first up to so many rows for each column. It aims at this multiple
#: of the accuracy, and ends once it expects to need more than so many sweeps.
_ROWS_FOR_DUALS, _OF_ACCURACY, _MOST_SWEEPS = 2, 1.5, 2000


class Indirect:
    def __init__(self, side: Side, plan: Plan, tol: float) -> None:
        self.side, self.plan, self.tol = side, plan, tol

    @cached_property
    def _table(self) -> FactorSolver | None:
        data = self.side.centred.data
        if self.side.is_dual or not self.plan.allows("factors"):
            return None
        layout = Layout.of(data.design)
        return layout and FactorSolver.of(data.design, layout, data.weights)

    @cached_property
    def _diagonal(self) -> Array:
        return self.side.diagonal()

    def _by_factors(self, table: FactorSolver, alpha: float) -> Preconditioner:
        centred = self.side.centred
        scale, size = centred.data.design.transform[1], self.side.size
        factors = scale / np.where(centred.units > 0, centred.units, np.inf)
        ridge = np.append(alpha * factors**2, np.zeros(int(centred.intercept)))
        table.prepare(np.ones(1), np.ones((1, 1)), ridge)

        def precondition(residuals: Array) -> Array:
            padded = np.zeros((len(residuals), 1, ridge.size))
            padded[:, 0, :size] = residuals * factors
            return np.vstack(list(map(table, padded)))[:, :size] * factors

        return precondition

    @cached_property
    def _together(self) -> Together:
        return Together(self.side.centred.data, self.side.centred.units)

    def _swept(
        self, targets: Array, alpha: float, most: int
    ) -> tuple[Array | None, int]:
        """Return a start by dual ascent, and its sweeps."""
        centred, aim = self.side.centred, _OF_ACCURACY * accuracy_for(self.tol)
        reached = self._together.ascend(
            centred.deviations_of_targets[targets], False, alpha, aim,
            min(most / 2, _MOST_SWEEPS),
        )  # fmt: skip
        start = reached.coef
        if self.side.is_dual:
            start = reached.duals * (centred.roots / -alpha)
        return start if np.isfinite(start).all() else None, min(
            int(reached.sweeps), most - 1
        )

    def _sweeps_pay(self) -> bool:
        centred, matrix = self.side.centred, self.side.centred.matrix
        is_short = matrix.n_rows <= _ROWS_FOR_DUALS * matrix.n_columns
        return is_short and not (self._table or heavy_columns(centred.squares).size)

    def solve(self, targets: Array, alpha: float, most: int) -> Solutions:
        ridge, squares = alpha, self.side.centred.squares
        precondition: Preconditioner = np.copy
        if self._table and self.plan.takes("factors"):
            ridge = alpha or _VANISHING * float(squares[squares > 0].min())
            precondition = self._by_factors(self._table, ridge)
        elif alpha:
            precondition = partial(np.multiply, 1 / (self._diagonal + alpha))
        blocks = np.array_split(targets, -(-targets.size // _MOST_TOGETHER))
        sweeps = alpha > 0 and self.plan.takes("block sweeps", self._sweeps_pay())
        if sweeps:
            blocks = [targets[block] for block in self._together.blocks(targets.size)]

        def of_block(number: int) -> Solutions:
            some, suffices = blocks[number], partial(self._suffices, ridge)
            start, spent = self._swept(some, alpha, most) if sweeps else (None, 0)
            given = self.side, some, ridge, start, precondition, suffices
            found = iterate(*given, most - spent)
            gaps = found.gaps if alpha else np.full(some.size, np.nan)
            return found._replace(gaps=gaps, counts=found.counts + spent)

        parts = self.side.centred.matrix.workers.spread(of_block, len(blocks))
        return Solutions(*map(np.concatenate, zip(*parts, strict=True)))

    def _suffices(
        self, alpha: float, targets: Array, x: Array, residual: Array
    ) -> Array:
        side, centred = self.side, self.side.centred
        total = centred.target_squares[targets]
        if not alpha:  # no column may explain more than a share of the target
            squares = np.where(centred.squares > 0, centred.squares, np.inf)
            return (np.square(residual) / squares).max(axis=1) <= (
                _BOUND * self.tol
            ) ** 2 * total
        error, square = inner(residual, residual), inner(x, x)
        fitted = inner(x, side.right_side(targets))
        objectives = alpha * fitted if side.is_dual else total - fitted
        if side.is_dual:
            square = fitted - inner(x, residual) - alpha * square
        gaps = error if side.is_dual else error / alpha
        distances = gaps / alpha / (4 if side.is_dual else 1)
        is_near = distances <= (_BOUND * accuracy_for(self.tol)) ** 2 * square
        return is_near & (
            gaps <= _AIM * self.tol * np.maximum(objectives, 1e-8 * total)
        )
