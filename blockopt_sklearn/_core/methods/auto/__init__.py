"""The default solver: P-CCD on a proximal Newton model, with its shortcuts."""

from dataclasses import dataclass
from typing import ClassVar

from ...problem import Point, Problem, Subproblem
from ..base import Context, Method, Run
from .dual_ascent import DualAscentRun, suits_dual_ascent
from .newton import NewtonRun


@dataclass(frozen=True)
class Auto(Method):
    """Proximal Newton, or dual coordinate ascent on wide, well-conditioned ridges."""

    first_order: ClassVar[bool] = False

    def wants_scaling(self, problem: Problem, alpha: float) -> bool:
        return not suits_dual_ascent(problem, alpha)

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        if sub.design.scale is None and sub.design.n_features > 0:
            return DualAscentRun(sub)
        return NewtonRun(sub, point)
