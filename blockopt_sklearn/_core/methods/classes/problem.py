"""A logistic problem whose points hold sums over the rows, and nothing for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg import Design
from ...losses.logistic import Logistic
from ...losses.multinomial import Multinomial
from ...penalties import Penalty, penalty_value
from ...problem import Point, Problem, Subproblem
from ...problem.plan import NO_PLAN, Plan
from ...runtime import Array, cached_property
from .exact import Sums, exact_sums
from .margins import Margins, class_shares
from .table import Table


class _Summed:
    def means(self, terms: Any) -> tuple[float, float, float]:
        return terms.means


class _SummedLogistic(_Summed, Logistic):
    pass


class _SummedMultinomial(_Summed, Multinomial):
    pass


#: The losses that it takes, and what stands for each.
SUMMED: dict[type, Any] = {Logistic: _SummedLogistic, Multinomial: _SummedMultinomial}


@dataclass(kw_only=True)
class SummedSubproblem(Subproblem):
    """Its points have ``Sums`` for terms, which are from float32 until made exact."""

    margins: Margins

    def at(self, coef: Array, raw_prediction: Any = None) -> Point:
        if raw_prediction is not None:
            return self.of_sums(coef, raw_prediction)
        return self.rough_point(self.margins.reset(coef))

    def rough_point(self, value: float) -> Point:
        """Return the point at which the margins are, given its loss."""
        margins = self.margins
        return self.of_sums(margins.coef, Sums(value, margins.means(), False))

    def margins_at(self, point: Point) -> Margins:
        if self.margins.coef is not point.coef:
            self.margins.reset(point.coef)
        return self.margins

    def gradient(self, point: Point) -> Array:
        if point.gradient is None:
            point.gradient = self.margins_at(point).gradient()
        return point.gradient

    def descent(self, point: Point) -> Array:
        """Return minus the objective's gradient."""
        return -(self.gradient(point) + self.penalty.ridge * point.coef)

    def make_exact(self, point: Any) -> None:
        if not point.terms.is_exact:
            given = self.design, self.loss, self.margins.spans
            sums, point.gradient = exact_sums(*given, point.coef)
            point.objective = sums.value + penalty_value(self.penalty, point.coef)
            point.raw_prediction = point.terms = sums


@dataclass(frozen=True)
class SummedProblem(Problem):
    """It has an intercept and no offset, and every class has some weight."""

    @classmethod
    def of(cls, problem: Problem) -> "SummedProblem":
        loss = problem.loss
        summed = SUMMED[type(loss)](loss.targets, loss.weights, 0.0, loss.n_outputs)
        return cls(problem.data, summed, problem.penalty, order=problem.order)

    @cached_property
    def null_model(self) -> tuple[Array, Any]:
        # One row for each class, under its share, stands for them all.
        loss, shares = self.loss, class_shares(self.loss)
        labels = np.arange(shares.size) if loss.contrasts else np.array([-1, 1])
        few, constant = loss.on_rows(labels, shares), loss.best_constant(None)
        value, *terms = few.evaluate(np.repeat(constant[:, None], labels.size, axis=1))
        return constant, Sums(value, few.kernel.means_of(*terms), True)

    def on_design(
        self, design: Design, penalty: Penalty, plan: Plan = NO_PLAN
    ) -> Subproblem:
        margins = Margins(Table(design), self.loss)
        return SummedSubproblem(design, self.loss, penalty, None, plan, margins=margins)
