"""The directions of the coefficients about which the data says nothing."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._core import Array

#: A coefficient takes part in a direction from this share of its largest entry.
_INVOLVED = 1e-4
#: A row is fitted exactly if its loss gradient is this share of the typical one.
_EXACT = 1e-7


class Dependence(NamedTuple):
    """Directions as columns. Each is 1 at its own pivot, and 0 at the others'."""

    basis: Array
    pivots: Array

    @classmethod
    def spanning(cls, vectors: Array) -> "Dependence":
        """Take the last coefficients that will do for pivots, as R does."""
        basis, count = vectors.T.copy(), vectors.shape[1]
        pivots = np.empty(count, np.intp)
        for done in range(count):
            left = basis[done:]
            left /= np.abs(left).max(axis=1, keepdims=True)
            pivot = int(np.flatnonzero((np.abs(left) > _INVOLVED).any(axis=0))[-1])
            best, pivots[done] = done + int(np.abs(left[:, pivot]).argmax()), pivot
            basis[[done, best]] = basis[[best, done]]
            own = basis[done] / basis[done, pivot]
            basis -= np.outer(basis[:, pivot], own)
            basis[done] = own
        return cls(basis.T, pivots)

    @classmethod
    def of(cls, matrix: Array, limit: float, metric: Any = None) -> "Dependence":
        """Find where a matrix is at most ``limit`` times a metric, or the identity."""
        try:  # it is far quicker to prove that there is no such direction
            unit = np.eye(len(matrix)) if metric is None else metric
            np.linalg.cholesky(matrix - limit * unit)
        except np.linalg.LinAlgError:
            values, vectors = linalg.eigh(matrix, metric)
            return cls.spanning(vectors[:, values <= limit])
        return cls.spanning(np.empty((len(matrix), 0)))

    @property
    def kept(self) -> Array:
        """Mask the coefficients that are determined once the pivots are fixed."""
        return ~np.isin(np.arange(len(self.basis)), self.pivots)

    def cleaned(self) -> Array:
        """Return the basis without the entries that are rounding."""
        sizes = np.abs(self.basis)
        return self.basis * (sizes > _INVOLVED * sizes.max(axis=0, initial=0.0))


def without_cancelled(rows: Any, directions: Array) -> Array:
    """Return ``rows @ directions``, with zeros where its terms cancel."""
    products = rows @ directions
    return products * (np.abs(products) > _INVOLVED * (abs(rows) @ np.abs(directions)))


def scattered(values: Array, kept: Array, axes: int = 1) -> Array:
    """Return values on the ``kept`` places of their first axes, with zeros between."""
    whole = np.zeros((kept.size,) * axes + values.shape[axes:])
    whole[np.ix_(*[kept] * axes)] = values
    return whole


def spent_rows(
    loss_gradient: Array, weights: Array, at_edge: Array | bool, curvature: float
) -> Array:
    """Mask the rows that a fit has met exactly, by going on without end.

    Only a target ``at_edge`` of its range can be such, as a count of zero is. The
    mean ``curvature`` sets the scale where every row is met.
    """
    sizes = np.abs(loss_gradient).max(axis=0)
    typical = max(np.sqrt(weights @ sizes**2 / weights.sum()), curvature)
    return (sizes < _EXACT * typical) & at_edge
