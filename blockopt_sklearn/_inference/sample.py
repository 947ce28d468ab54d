"""The rows of a fit, on standardised columns, and what its columns are called."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._base.reporting import listed
from .._core import Array, Matrix, Training, require_memory, signed_gram

#: Columns are collinear if their correlations have an eigenvalue below this share.
_COLLINEAR = 1e-13
#: A column takes part in a direction from this share of its largest entry.
_INVOLVED = 1e-3


def involved(directions: Array) -> Array:
    """Mask the entries that matter in any of some directions, which are columns."""
    sizes = np.abs(directions).reshape(len(directions), -1)
    return (sizes > _INVOLVED * sizes.max(axis=0)).any(axis=1)


@dataclass(frozen=True)
class Sample:
    """The rows that have weight. ``A`` is ``(X - shift) * scale``, after any ones."""

    A: Any
    y: Array
    weights: Array
    offset: Array
    #: Whether a weight counts repeats of its row, and not the row's precision.
    counted: bool
    names: list[str]
    intercept: bool
    shift: Array
    scale: Array

    @classmethod
    def of(
        cls, data: Training, names: list[str], intercept: bool, counted: bool
    ) -> "Sample":
        data = data.rows(data.weights.nonzero()[0])
        X, weights = data.X.astype(np.float64, copy=False), data.weights
        mean, variance = Matrix.wrap(X).moments(weights / weights.sum())
        shift = mean * (intercept and not sparse.issparse(X))
        squares = variance + (mean - shift) ** 2
        if (flat := (variance if intercept else squares) == 0).any():
            raise ValueError(
                f"These columns are constant, so their effects are not determined: "
                f"{listed(np.array(names)[flat])}. Drop them."
            )
        scale, ones = squares**-0.5, np.ones((weights.size, int(intercept)))
        if sparse.issparse(X):
            A = sparse.hstack((sparse.csr_array(ones), X.multiply(scale)), "csr")
        else:
            A = np.hstack((ones, (X - shift) * scale))
        offset = np.zeros(weights.size) if data.offset is None else data.offset
        names = ["intercept"] * intercept + names
        return cls(A, data.y, weights, offset, counted, names, intercept, shift, scale)

    @property
    def size(self) -> float:
        """The number of observations."""
        return float(self.weights.sum()) if self.counted else self.weights.size

    @property
    def score_weights(self) -> Array:
        """The factors on the squares of the rows' unweighted scores."""
        return self.weights if self.counted else self.weights**2

    def inward(self, coef: Array, intercept: Array) -> Array:
        """Return a model on A, with a row for each output."""
        level = (intercept + coef @ self.shift)[:, None]
        return np.hstack((level[:, : self.intercept], coef / self.scale))

    def outward(self) -> Array:
        """Return the matrix from coefficients on A to those on X."""
        matrix = np.diag(np.append(np.ones(int(self.intercept)), self.scale))
        if self.intercept:
            matrix[0, 1:] = -self.shift * self.scale
        return matrix

    def checked_gram(self) -> Array:
        """Return A'WA, or raise an error that names the collinear columns."""
        count = self.A.shape[1]
        if count > self.weights.size:
            raise ValueError(
                f"{count} coefficients are not determined by {self.weights.size} rows. "
                "Fit a lasso, whose summary is debiased."
            )
        require_memory(64.0 * count**2, "The covariance matrix", "Use fewer features.")
        matrix = signed_gram(self.A, self.weights)
        values, vectors = np.linalg.eigh(matrix)
        if (null := values < _COLLINEAR * values[-1]).any():
            names = np.array(self.names)[involved(vectors[:, null])]
            raise ValueError(
                "These columns are collinear, so their effects are not determined: "
                f"{listed(names)}. Drop {null.sum()} of them."
            )
        return matrix
