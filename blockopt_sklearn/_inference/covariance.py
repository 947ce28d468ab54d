"""The covariance of a table's coefficients, in the two forms in which it arises."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Array
from .sample import Scaling

#: The values of X that are made dense and standardised at a time.
_STRIP_VALUES = 200_000


class Standardised(NamedTuple):
    """Of the coefficients on standardised columns, output by output.

    On those of X, a prediction's variance would cancel.
    """

    matrix: Array
    scaling: Scaling

    def _outward(self) -> Array:
        single = self.scaling.outward()
        return np.kron(np.eye(len(self.matrix) // len(single)), single)

    def variances(self) -> Array:
        outward = self._outward()
        return np.einsum("ij,ij->i", outward @ self.matrix, outward)

    def block(self, chosen: Array | slice) -> Array:
        outward = self._outward()[chosen]
        matrix = outward @ self.matrix @ outward.T
        return (matrix + matrix.T) / 2

    def of_predictions(self, X: Any) -> Array:
        """Return each row's covariance matrix of its linear predictors."""
        intercept, shift, scale = self.scaling
        width = shift.size + intercept
        count, parts = len(self.matrix) // width, []
        blocks = self.matrix.reshape(count, width, count, width)
        height = 1 + _STRIP_VALUES // width
        for first in range(0, max(X.shape[0], 1), height):
            rows = X[first : first + height]
            rows = ((rows.toarray() if sparse.issparse(rows) else rows) - shift) * scale
            rows = np.pad(rows, ((0, 0), (int(intercept), 0)), constant_values=1.0)
            parts.append(
                np.einsum("ikmb,ib->ikm", np.tensordot(rows, blocks, (1, 1)), rows)
            )
        return np.concatenate(parts)


class Factored(NamedTuple):
    """R R', for a wide table, whose whole matrix is seldom wanted."""

    roots: Array

    def variances(self) -> Array:
        return np.einsum("ij,ij->i", self.roots, self.roots)

    def block(self, chosen: Array | slice) -> Array:
        return self.roots[chosen] @ self.roots[chosen].T
