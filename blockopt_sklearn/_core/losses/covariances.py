"""Least squares known only by a sparse Gram matrix G, and the features' means m.

    |y - X w|^2 / 2 = (w'(G - m m') w - 2 c'w + v) / 2

Here c are the covariances of the features with y, and v is its variance. The "rows" of
this loss are the features, so its linear predictor is w, and its gradient X'r for the
residuals r = X w - y. Two more rows hold what the gap needs of those: |r|, and -r'y.
"""

import numpy as np

from ..linalg import Design, Lines
from ..linalg.lines import as_scipy
from ..runtime import Array
from .base import Loss
from .kernel import LossKernel
from .quadratic_form import QuadraticForm

EXTRA_ROWS = 2


class Covariances(Loss):
    """Its designs have one value in each column, and no intercept."""

    quadratic = couples_rows = of_residual = True

    def __init__(
        self, gram: Lines, centres: Array, covariances: Array, variance: float
    ) -> None:
        size = gram.count + EXTRA_ROWS
        targets = np.append(covariances, np.zeros(EXTRA_ROWS))
        super().__init__(targets, np.full(size, 1 / size), variance)
        self.gram, self.centres = gram, centres

    def _bind(self) -> LossKernel:
        kernel = QuadraticForm(
            self.targets, self.weights, self.inverse_weights, self.parameter, 1
        )
        kernel.attach(self.gram, self.centres)
        return kernel

    def column_cost(self, design: Design) -> float:
        return float(np.diff(self.gram.starts)[design.columns.indices].mean())

    def hessian(self, design: Design, columns: Array) -> Array:
        rows, values = design.columns.indices[columns], design.columns.values[columns]
        matrix = as_scipy(self.gram)[rows][:, rows].toarray()
        matrix -= np.outer(self.centres[rows], self.centres[rows])
        return matrix * np.outer(values, values)
