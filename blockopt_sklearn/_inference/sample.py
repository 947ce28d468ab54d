"""The rows of a fit, on standardised columns, and what its columns are called."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Array, Matrix, Training, signed_gram


def renumbered(clusters: Array) -> Array:
    """Return some rows' clusters, counted from zero without gaps."""
    numbers = (np.bincount(clusters) > 0).cumsum() - 1
    if not numbers[-1]:
        raise ValueError("clusters has one label, but errors need at least two.")
    return numbers[clusters]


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
        clusters = None if clusters is None else renumbered(clusters[used])
        X, weights = data.X.astype(np.float64, copy=False), data.weights
        mean, variance = Matrix.wrap(X).moments(weights / weights.sum())
        # A sparse column whose mean exceeds its deviation is half full already.
        shift = mean * intercept * ((mean**2 > variance) | (not sparse.issparse(X)))
        squares = variance + (mean - shift) ** 2
        # A constant column becomes zeros, which any test for aliased columns finds.
        squares = np.where(squares > 0, squares, np.where(mean, mean**2, 1.0))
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

    def rows(self, mask: Array) -> "Sample":
        """Return some of the rows, without their clusters."""
        A, y, weights, offset = (
            part[mask.nonzero()[0]]
            for part in (self.A, self.y, self.weights, self.offset)
        )
        return replace(self, A=A, y=y, weights=weights, offset=offset, clusters=None)

    def columns(self, kept: Array) -> "Sample":
        """Return some of the columns of A."""
        if kept.all():
            return self
        features, places = kept[self.intercept :], kept.nonzero()[0]
        return replace(
            self, A=self.A[:, places], names=[self.names[j] for j in places],
            intercept=self.intercept and bool(kept[0]), shift=self.shift[features],
            scale=self.scale[features],
        )  # fmt: skip

    def without_ones(self) -> "Sample":
        return self.columns(np.arange(len(self.names)) >= self.intercept)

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
