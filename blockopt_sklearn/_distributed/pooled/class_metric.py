"""A preconditioner for a ridge on many classes, which one Gram matrix serves.

A class's block of the Hessian is taken to be the columns' covariance, about the class's
own centre and times its own curvature, plus the ridge.
"""

from typing import Any

import numpy as np

from ..._core.methods.auto.conjugate_gradient import Operator
from ..._core.problem import Coordinates, Point
from ..._core.runtime import Array


class ClassMetric:
    """It takes one pass. In its basis, covariance and ridge are both diagonal."""

    def __init__(self, sub: Any, point: Point) -> None:
        size = point.coef.shape[1]
        # Where all the classes are alike, each one's Hessian is the Gram matrix.
        first = Coordinates(np.zeros(size, np.intp), np.arange(size))
        gram = sub.hessian(np.zeros(point.coef.shape), first)
        gram /= gram[-1, -1]
        covariance = gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1])
        units = 1 / np.sqrt(sub.penalty.ridge[:-1] / sub.penalty.l2)
        values, vectors = np.linalg.eigh(covariance * np.outer(units, units))
        self.values, self.basis = np.maximum(values, 0.0), units[:, None] * vectors

    def at(self, ridge: float, sums: Array) -> Operator:
        """``sums`` are those of the design's rows, under each class's curvature."""
        masses = sums[:, -1:] + 1e-300
        centres = sums[:, :-1] / masses
        inverses = 1 / (masses * self.values + ridge)

        def solve(residual: Array) -> Array:
            features = (residual[:, :-1] - centres * residual[:, -1:]) @ self.basis
            features = (features * inverses) @ self.basis.T
            shifts = (centres * features).sum(axis=1, keepdims=True)
            out = np.hstack([features, residual[:, -1:] / masses - shifts])
            # A shift of all classes changes no loss, and the ridge keeps it at zero.
            return out - out.mean(axis=0)

        return solve
