"""Minimising a quadratic model of the loss, plus the penalty, over some coordinates."""

from functools import partial

import numpy as np

from ...linalg.lines import dense_lines
from ...penalties.penalty import Penalty
from ...penalties.proximal import penalty_value
from ...problem.hessian import Coordinates
from ...problem.point import Subproblem
from ...runtime.jit import VISIT_COST, Array
from .anderson import DEPTH, extrapolate
from .support import support_step
from .sweeps import Quadratic, column_statistics, sweep_features, sweep_groups

_NO_INDEX, _NO_ROWS, _NO_VALUES = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)
#: The values read for one model, at most, so that checks keep coming.
_WORK_LIMIT = 5e8
#: A model may take this many times the sweeps of any before it.
_MORE_SWEEPS = 1.5
#: Sweeps between factorisations: these, and one for so many nonzeros, which takes
#: about as long as the factorisation.
_FEWEST_SWEEPS, _NONZEROS_PER_SWEEP, _MOST_FACTORS = 3, 40, 30
#: Cyclic order is faster, unless it has already failed for this many sweeps.
_CYCLIC_SWEEPS = 25


class _Model:
    """An iterate of a quadratic model, and sweeps over it."""

    def __init__(
        self, quadratic: Quadratic, penalty: Penalty, coef: Array, state: Array
    ) -> None:
        self.quadratic, self.penalty, self.origin = quadratic, penalty, coef
        self._iterate, self._shape = np.concatenate((coef, state.ravel())), state.shape
        self.coef, self.state = self._parts(self._iterate)
        self.visits = 0
        if penalty.group > 0:
            self._metric = np.maximum.reduceat(quadratic.diagonal, penalty.bounds[:-1])
            self._scratch = np.empty((3, coef.size))

    def _parts(self, iterate: Array) -> tuple[Array, Array]:
        size = self.origin.size
        return iterate[:size], iterate[size:].reshape(self._shape)

    def sweep(self, order: Array, repeats: int = 1) -> float:
        """Sweep over some units, and return the size of the last sweep's moves."""
        self.visits += order.size * repeats
        model, penalty, coef, state = (
            self.quadratic,
            self.penalty,
            self.coef,
            self.state,
        )
        if penalty.group == 0:
            return sweep_features(model, penalty, order, repeats, coef, state)
        for _ in range(repeats):
            progress = sweep_groups(
                model, penalty, order, self._metric, coef, state, self._scratch
            )
        return progress

    def _bend(self, move: Array, state: Array) -> float:
        """Return d'Hd."""
        raise NotImplementedError

    def _rounding(self) -> float:
        return 1e-29 * float(np.dot(self.quadratic.diagonal, self.coef**2))

    def value(self, coef: Array, state: Array) -> float:
        move = coef - self.origin
        linear = float(np.dot(self.quadratic.gradient, move))
        return (
            linear
            + 0.5 * self._bend(move, state)
            + penalty_value(self.penalty, coef[None])
        )

    def sweep_and_extrapolate(self, order: Array, goal: float) -> float:
        """Run a few sweeps, and keep their Anderson extrapolation if it is better."""
        trail = np.empty((DEPTH + 2, self._iterate.size))
        trail[0] = self._iterate
        for depth in range(DEPTH):
            progress = self.sweep(order)
            if progress <= goal:
                return progress
            trail[depth + 1] = self._iterate
        work = np.empty((DEPTH, DEPTH + 1))
        if extrapolate(trail, self.quadratic.diagonal, work, trail[-1]):
            coef, state = self._parts(trail[-1])
            n_positive = self.penalty.n_positive
            feasible = not n_positive or coef[:n_positive].min() >= 0
            if feasible and self.value(coef, state) < self.value(self.coef, self.state):
                self._iterate[:] = trail[-1]
        return progress


class GramModel(_Model):
    """Sweeps find the signs; Cholesky steps on the support finish the job."""

    def __init__(
        self,
        hessian: Array,
        gradient: Array,
        penalty: Penalty,
        coef: Array,
        rough: bool,
    ) -> None:
        quadratic = Quadratic(
            True, dense_lines(hessian), gradient, hessian.diagonal().copy(),
            _NO_INDEX, _NO_INDEX, _NO_ROWS, _NO_ROWS, _NO_VALUES,
        )  # fmt: skip
        super().__init__(quadratic, penalty, coef, np.zeros((1, coef.size)))
        self.hessian = hessian
        self.jitter = 1e-6 if rough else 1e-12

    def _bend(self, move: Array, state: Array) -> float:
        return float(np.dot(move, state[0]))

    def minimise(self, reduction: float) -> Array:
        """Cut the model's error by a factor, or as far as rounding allows."""
        penalty = self.penalty
        if penalty.smooth:
            self._step_on_support()
            return self.coef
        order = np.arange(penalty.n_units)
        goal = self.sweep(order) * reduction**2
        for _ in range(_MOST_FACTORS):
            n_sweeps = int(np.count_nonzero(self.coef)) // _NONZEROS_PER_SWEEP
            n_sweeps += _FEWEST_SWEEPS
            if penalty.group == 0:
                self.sweep(order, n_sweeps)
            for _ in range(2 + n_sweeps // DEPTH if penalty.group > 0 else 0):
                if self.sweep_and_extrapolate(order, goal) <= goal:
                    break
            self._step_on_support()
            progress = self.sweep(order)
            if progress <= goal or progress <= self._rounding():
                break
        return self.coef

    def _step_on_support(self) -> None:
        gradient = self.quadratic.gradient + self.state[0]
        while (
            coef := support_step(
                self.hessian, gradient, self.penalty, self.coef, self.jitter
            )
        ) is None:
            if self.jitter > 1e-3:
                return
            self.jitter *= 100
        state = np.dot(self.hessian, coef - self.origin)[None]
        if self.penalty.group > 0:
            # The step is only as good as the group norms are quadratic.
            current = self.value(self.coef, self.state) + 1e-15 * penalty_value(
                self.penalty, coef[None]
            )
            for _ in range(8):
                if self.value(coef, state) <= current:
                    break
                coef, state = (coef + self.coef) / 2, (state + self.state) / 2
            else:
                return
        self.coef[:], self.state[:] = coef, state


class ColumnModel(_Model):
    """Sweeps that read the design's columns, for sets too large for a Gram matrix."""

    def __init__(
        self,
        sub: Subproblem,
        curvature: Array,
        chosen: Coordinates,
        gradient: Array,
        penalty: Penalty,
        coef: Array,
    ) -> None:
        design, loss = sub.design, sub.loss
        multinomial = loss.n_outputs > 1
        probabilities = curvature * loss.inverse_weights if multinomial else _NO_ROWS
        variances = curvature * (1 - probabilities) if multinomial else curvature
        overlap, diagonal = np.empty(coef.size), np.empty(coef.size)
        design.source.workers.split(
            partial(
                column_statistics, design.columns, *chosen, variances, overlap, diagonal
            ),
            coef.size,
            design.n_values,
        )
        self._intercept = None
        if design.intercept and not multinomial:
            # Solving for the intercept after every move is exact, implicit centring.
            root = np.sqrt(diagonal[-1])
            self._intercept = gradient[-1] / diagonal[-1], root
            overlap /= root
            gradient = gradient - overlap * (gradient[-1] / root)
            diagonal = np.maximum(diagonal - overlap**2, 1e-12 * diagonal)
            gradient[-1] = diagonal[-1] = 0.0
        else:
            overlap[:] = 0.0
        quadratic = Quadratic(
            False,
            design.columns,
            gradient,
            diagonal,
            *chosen,
            curvature,
            probabilities,
            overlap,
            not multinomial and bool(curvature.min() == curvature.max()),
        )
        super().__init__(
            quadratic, penalty, coef, np.zeros((loss.n_outputs + 1, design.n_rows))
        )
        self._inverse = np.divide(
            1, curvature, out=np.zeros_like(curvature), where=curvature > 1e-300
        )
        self._inverse_weights = loss.inverse_weights
        self._visit_cost = (
            design.n_values / design.n_columns * coef.size / penalty.n_units
            + VISIT_COST
        )

    def _bend(self, move: Array, state: Array) -> float:
        own, last = float(np.vdot(state[:-1] * self._inverse, state[:-1])), state[-1]
        return own - float(
            last[0] ** 2
            if len(state) == 2
            else np.dot(last * self._inverse_weights, last)
        )

    def minimise(self, reduction: float, most_sweeps: float) -> Array:
        """Cut the size of a sweep's moves by a factor."""
        everything, rng = np.arange(self.penalty.n_units), np.random.default_rng(0)
        most_visits = _MORE_SWEEPS * most_sweeps * everything.size
        most_visits = min(most_visits, _WORK_LIMIT / self._visit_cost)
        progress = self.sweep(everything)
        goal = max(progress * reduction**2, self._rounding())
        while progress > goal and self.visits < most_visits:
            support = self.penalty.units_with(self.coef != 0).nonzero()[0]
            # Cyclic order is faster unless the columns share a direction, as
            # uncentred ones do.
            if (
                self._intercept is None
                or self.visits > _CYCLIC_SWEEPS * everything.size
            ):
                rng.shuffle(support)
            self.sweep_and_extrapolate(support, goal)
            progress = self.sweep(everything)
        if self._intercept is not None:
            shift, root = self._intercept
            self.coef[-1] -= shift + self.state[1, 0] / root
        return self.coef
