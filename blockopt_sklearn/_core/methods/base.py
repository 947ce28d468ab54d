"""What the driver asks of a method."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..jit import Array
from ..penalties import prox
from ..problem import Point, Problem, Subproblem


@dataclass
class Context:
    """What a method may need, besides the subproblem, to set itself up."""

    rng: np.random.Generator
    #: For first-order methods, each row's weighted curvature, to derive steps from.
    curvature: Array
    #: Whether ``curvature`` holds everywhere, or only near the starting point.
    is_bound: bool = True
    #: 1 at first; it doubles each time the steps prove too long.
    caution: float = 1.0


class Run(Protocol):
    """A method under way on one subproblem."""

    #: Values of the design read so far, in units of the whole design.
    passes: float

    def advance(self, point: Point, iterations: int, reduction: float) -> Point:
        """Run some iterations on from ``point``, the last one returned.

        ``reduction`` is the factor by which the driver wants the error to fall.
        """


class Method:
    """A method and its settings."""

    #: The driver gives first-order methods local scaling, restarts and step back-off.
    first_order: ClassVar[bool] = True

    @property
    def restarts(self) -> bool:
        """Whether the driver should restart it even with no working set to revise."""
        return False

    def wants_scaling(self, problem: Problem, alpha: float) -> bool:
        """Tell whether the columns should be centred and scaled."""
        return True

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        raise NotImplementedError


def proximal_point(sub: Subproblem, point: Point, step: float) -> Point:
    """Take one proximal gradient step, which makes the zeros of an iterate exact."""
    coef = point.coef - step * sub.gradient(point)
    prox(sub.penalty, coef, 0, sub.penalty.n_units, step)
    return sub.at(coef)
