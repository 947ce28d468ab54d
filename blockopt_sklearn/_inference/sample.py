"""The rows of a fit, on standardised columns, and what its columns are called."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Scaling(NamedTuple):
    """The columns ``(X - shift) * scale``, after any ones."""

    intercept: bool
    shift: Array
    scale: Array

    def outward(self) -> Array:
        """Return the matrix from coefficients on these to those on X."""
        matrix = np.diag(np.append(np.ones(int(self.intercept)), self.scale))
        if self.intercept:
            matrix[0, 1:] = -self.shift * self.scale
        return matrix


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
    #: Each row's cluster, counted from zero.
    clusters: Array | None = None

    @classmethod
    def of(
        cls,
        data: Training,
        names: list[str],
        intercept: bool,
        counted: bool,
        clusters: Array | None,
    ) -> "Sample":
        data = data.rows(used := data.weights.nonzero()[0])
        if clusters is not None:
            clusters = np.unique(clusters[used], return_inverse=True)[1]
            if not clusters.any():
                raise ValueError(
                    "clusters has one label, but errors need at least two."
                )
        X, weights = data.X.astype(np.float64, copy=False), data.weights
        mean, variance = Matrix.wrap(X).moments(weights / weights.sum())
        # A sparse column whose mean exceeds its deviation is half full already.
        shift = mean * intercept * ((mean**2 > variance) | (not sparse.issparse(X)))
        squares = variance + (mean - shift) ** 2
        if (flat := (variance if intercept else squares) == 0).any():
            raise ValueError(
                f"These columns are constant, so their effects are not determined: "
                f"{listed(np.array(names)[flat])}. Drop them."
            )
        scale, ones = squares**-0.5, np.ones((weights.size, int(intercept)))
        if sparse.issparse(X):
            shifts = sparse.csr_array(np.ones((weights.size, 1))) @ sparse.csr_array(
                [shift]
            )
            columns = (sparse.csr_array(X) - shifts).multiply(scale)
            A = sparse.hstack((sparse.csr_array(ones), columns), "csr")
        else:
            A = np.hstack((ones, (X - shift) * scale))
        offset = np.zeros(weights.size) if data.offset is None else data.offset
        names = ["intercept"] * intercept + names
        return cls(
            A,
            data.y,
            weights,
            offset,
            counted,
            names,
            intercept,
            shift,
            scale,
            clusters,
        )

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

    @property
    def scaling(self) -> Scaling:
        # Without an intercept to take it up, a shift is no part of the model.
        return Scaling(self.intercept, self.shift * self.intercept, self.scale)

    @property
    def n_clusters(self) -> int:
        return (
            self.weights.size if self.clusters is None else int(self.clusters.max()) + 1
        )

    def independent_sums(self) -> Any:
        """Return the matrix that sums unweighted scores into independent terms."""
        if self.clusters is None:
            return sparse.diags_array(np.sqrt(self.score_weights), format="csr")
        return sparse.csr_array(
            (self.weights, (self.clusters, np.arange(self.weights.size)))
        )

    def squared_scores(self, loss_gradient: Array) -> Array:
        """Return the sandwich's middle, from an unweighted row for each output."""
        if self.clusters is None:
            return np.block(
                [
                    [
                        signed_gram(self.A, self.score_weights * one * other)
                        for other in loss_gradient
                    ]
                    for one in loss_gradient
                ]
            )
        sums = self.independent_sums()
        parts = [sums.multiply(row).tocsr() @ self.A for row in loss_gradient]
        scores = sparse.hstack(parts) if sparse.issparse(self.A) else np.hstack(parts)
        return signed_gram(scores, np.ones(self.n_clusters))

    def checked_gram(self, named: Callable[[Array], str]) -> Array:
        """Return A'WA, or raise an error with the collinear columns ``named``."""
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
            at_fault = involved(vectors[:, null])
            names = named(at_fault[self.intercept :].nonzero()[0])
            names = "intercept, " * bool(self.intercept and at_fault[0]) + names
            raise ValueError(
                "These columns are collinear, so their effects are not determined: "
                f"{names}. Drop {null.sum()} of them."
            )
        return matrix
