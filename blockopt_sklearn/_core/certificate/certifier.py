"""The one certifier: it gathers the evidence on a point, and applies the stopping rule.

A *witness* supplies what depends on the method, or on where the rows are.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..losses.base import Loss, Terms
from ..penalties import Penalty
from ..problem import Point, Subproblem
from ..problem.result import Test
from ..runtime import Array
from .dual_points import (
    MOST_FREE_COEFFICIENTS,
    DualPoint,
    dual_point,
    polished_dual_point,
)
from .optimality import Residual, residual_of
from .stopping import GAP, Sizes, StoppingRule

UNTESTED = Test(GAP, math.inf, 0.0)


@dataclass
class State:
    """A point of a subproblem, with the evidence on it."""

    sub: Subproblem
    point: Point
    sizes: Sizes
    #: NaN where the problem has none.
    gap: float
    #: Whether the subproblem is the whole problem.
    complete: bool = True
    dual: DualPoint | None = None
    conjugates: tuple[float, float] = (math.inf, math.inf)
    test: Test = UNTESTED
    #: The size of a KKT violation that the gradient does not show.
    hidden_violation: float = 0.0
    #: The last residual that the rule asked for.
    last_residual: Residual | None = None

    @property
    def gradient_rounding(self) -> float:
        return self.sizes.sum_share * self.sizes.rms_gradient

    def residual(self, floor: float) -> Residual:
        sub, point = self.sub, self.point
        residual = residual_of(sub.penalty, point.coef, sub.gradient(point), floor)
        residual.raise_to(self.hidden_violation - floor)
        self.last_residual = residual
        return residual


class Witness:
    """Supplies dual points, and the distance to the optimum."""

    #: How much less accurate than the default solver's its models may be.
    slack: ClassVar[float] = 1.0
    #: A better dual point is sought once a step gains this share of the gap's limit.
    lagging: ClassVar[float] = 1e-6
    #: Whether the rows are at hand, so that a dual point is cheap.
    has_rows: ClassVar[bool] = True

    def likely_gap(self, state: State) -> float | None:
        """Return a cheap guess, if the gap is worth its cost only to end the fit."""
        return None

    def dual_point(self, state: State, known: DualPoint | None) -> DualPoint | None:
        """Return a dual point; one may be ``known``, such as the last alpha's."""
        return known or dual_point(state.sub, state.point)

    def better_dual(self, state: State) -> DualPoint | None:
        sub, point = state.sub, state.point
        if (rows := self.look_ahead(state)) is None:
            return None
        return polished_dual_point(sub, point, rows, state.sizes.sum_share)

    def look_ahead(self, state: State) -> Array | None:
        """Return a guess at the optimum's loss gradient, if one is worth its cost."""
        return state.point.terms.loss_gradient

    def distance(self, state: State, residual: float, limit: float) -> float:
        """Estimate the distance to the optimum, with most care near ``limit``."""
        raise NotImplementedError


def stopping_rule(
    tol: float, loss: Loss, penalty: Penalty, null: Terms, slack: float = 1.0
) -> StoppingRule:
    # Bounds that exclude zero put the null model out of reach.
    objective = math.inf if penalty.forces else null.value
    return StoppingRule(tol, slack, objective, loss.means(null), loss)


class Certifier:
    """Certifies the points of one problem. ``offset`` is its offsets' mean size."""

    def __init__(self, rule: StoppingRule, witness: Witness, offset: float) -> None:
        self.rule, self.witness, self._offset = rule, witness, offset

    def begin(self, loss: Loss, penalty: Penalty) -> None:
        """Turn to a new penalty."""
        n_free = np.count_nonzero(penalty.weights == 0) * loss.n_outputs
        few_free = bool(n_free <= MOST_FREE_COEFFICIENTS)
        self.has_gap = loss.convex and few_free and not penalty.is_zero
        self._lower_bound = self.rule.saturated

    def state(self, sub: Subproblem, point: Point, complete: bool = True) -> State:
        """Return a point as a state that is yet to be tested."""
        design, means = sub.design, sub.loss.means(point.terms)
        term_size = math.sqrt(np.vdot(point.coef, point.coef)) + self._offset
        objective = point.objective
        sizes = Sizes(objective, means, design.n_rows, term_size, design.off_centre)
        lowest = self._lower_bound if complete else self.rule.saturated
        gap = max(objective - lowest, 0.0) if self.has_gap else math.nan
        return State(sub, point, sizes, gap, complete)

    def known_gap(self, state: State) -> float:
        """Return the whole problem's gap, as far as it is known without a pass."""
        gap = max(state.point.objective - self._lower_bound, 0.0)
        return gap if self.has_gap else math.nan

    def measured(self, state: State, gap: float) -> float:
        """Return a gap for a report, where the tests have made do with a guess."""
        guessed = state.complete and state.dual is None and self.has_gap
        if not (guessed and self.witness.has_rows) or state.point.gradient is None:
            return gap
        self._try_dual(twin := replace(state), dual_point(state.sub, state.point))
        return min(gap, twin.gap)

    def note_gap(self, state: State, gap: float) -> None:
        """Keep the bound on the minimum that a gap of the whole problem gives."""
        bound = state.point.objective - gap - self.rule.noise(state.sizes)
        self._lower_bound = max(self._lower_bound, bound)

    def certify(
        self, state: State, known: DualPoint | None = None, gain: float = math.inf
    ) -> State:
        """Test a state on its subproblem. ``gain`` is that of the step to it."""
        if self.has_gap:
            if (likely := self.witness.likely_gap(state)) is not None:
                likely = min(likely, state.gap)
                self._test(state, likely, gain)
                if state.test.fails and not self._lags(state, likely, gain):
                    return state
            self._try_dual(state, self.witness.dual_point(state, known))
            # After a guess that has passed, only the dual point can be at fault.
            if self._lags(state, state.gap, gain if likely is None else 0.0):
                self._try_dual(state, self.witness.better_dual(state))
            if state.complete:
                self.note_gap(state, state.gap)
        self._test(state, state.gap, gain)
        return state

    def _lags(self, state: State, gap: float, gain: float) -> bool:
        """Tell whether a better dual point, more than a step, could close a gap."""
        test = self.rule.gap_test(state.sizes, gap)
        is_slow = abs(gain) < self.witness.lagging * test.limit
        return test.fails and (is_slow or state.sizes.interpolates)

    def _test(self, state: State, gap: float, gain: float) -> None:
        distance = partial(self.witness.distance, state)
        state.test = self.rule.test(state, gap, gain == 0, distance)

    def _try_dual(self, state: State, dual: DualPoint | None) -> None:
        if dual is None:
            return
        conjugates = dual.conjugates(state.sub, state.point)
        gap = dual.gap(state.sub, state.point, conjugates)
        if state.dual is None or gap < state.gap:
            state.dual, state.conjugates = dual, conjugates
        state.gap = min(state.gap, gap)
