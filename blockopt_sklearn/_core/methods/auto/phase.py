"""A phase of the default solver: one kind of step, on one subproblem."""

import math

import numpy as np

from ...problem import Point, Subproblem

#: A shortcut needs a few passes where it suits, so it is given up after this many.
_MOST_PASSES = 25
#: It aims at this multiple of the accuracy, just inside the stopping rule's limit.
AIM = 4.0


class Phase:
    sub: Subproblem
    passes = 0.0

    def advance(self, point: Point, reduction: float) -> Point:
        """Run on from a point, to cut its error by about ``reduction``."""
        raise NotImplementedError

    def is_over(self, has_gained: bool) -> bool:
        """Tell whether Newton's steps should take over, after the last advance."""
        return False

    def distance(self, before: Point, point: Point, residual: float) -> float:
        """Estimate the way still to go, after an advance from ``before``."""
        return math.inf


class Shortcut(Phase):
    """It keeps an iterate of its own, and measures its own progress."""

    #: The way still to go, as a share of the coefficients.
    remaining = math.inf

    def is_over(self, has_gained: bool) -> bool:
        # The problem is harder than it looked, or the shortcut's rounding shows.
        return not has_gained or self.passes >= _MOST_PASSES

    def distance(self, before: Point, point: Point, residual: float) -> float:
        features = point.coef[:, : self.sub.design.n_features]
        return self.remaining * math.sqrt(np.einsum("kj,kj", features, features))
