"""Least squares as |y - A v|^2 + alpha |v|^2, where the intercept is eliminated.

A is X, centred, with its rows times the roots of their weights and its columns in the
*units* in which the ridge is even. It is never formed. Vectors come as rows.
"""

from typing import NamedTuple

import numpy as np

from ...linalg import Matrix
from ...problem import Coefficients, Dataset
from ...runtime import Array, Memo, computed_once


class Solutions(NamedTuple):
    """Each has an entry for each of some targets."""

    coef: Array
    #: Twice the objectives, and twice their distances from the optima.
    objectives: Array
    gaps: Array
    counts: Array
    is_done: Array


def inner(first: Array, second: Array) -> Array:
    return np.einsum("ti,ti->t", first, second)


class Centred(Memo):
    def __init__(self, data: Dataset, ridge: Array) -> None:
        super().__init__()
        self.known, self.intercept = data.known, data.intercept
        self.has_rows = data.targets is not None
        self.origin = data.origin if self.has_rows else None
        self.data = data = data.near_zero if self.has_rows else data
        self.matrix, self.roots = data.matrix, np.sqrt(data.weights)
        #: The bytes of a value of X.
        self.itemsize = self.matrix.lines.values.itemsize if self.has_rows else 8
        if self.known is None:
            mean, variance = data.column_moments
        else:
            mean, variance = self.known.mean, self.known.covariance.diagonal()
            mean = mean if self.origin is None else mean - self.origin
        self.mean = mean if self.intercept else np.zeros(mean.size)
        squares = variance if self.intercept else variance + mean**2
        #: A constant column gets no coefficient.
        self.units = (squares > 0) / np.sqrt(ridge)
        #: Those of A's columns.
        self.squares = squares * self.units**2
        live = squares > 0
        self._given_mean = self.mean if self.origin is None else self.mean + self.origin
        ratios = self._given_mean[live] ** 2 / squares[live]
        #: The largest ratio of a column's values to its norm, which rounding follows.
        self.off_centre = float(1 + ratios.max(initial=0.0)) ** 0.5

    @computed_once
    def _centred_targets(self) -> tuple[Array, Array]:
        targets, weights = self.data.targets, self.data.weights
        assert targets is not None
        if not self.intercept:
            return np.ascontiguousarray(targets), np.zeros(len(targets))
        # Through one of the values, so that a constant comes back exactly.
        origins = targets[:, weights.argmax()]
        centred = np.subtract(targets, origins[:, None], order="C")
        levels = centred @ weights
        centred -= levels[:, None]
        return centred, origins + levels

    @property
    def deviations_of_targets(self) -> Array:
        return self._centred_targets[0]

    @computed_once
    def targets(self) -> Array:
        """The y of the problem on A."""
        return self.deviations_of_targets * self.roots

    @computed_once
    def levels(self) -> Array:
        """The intercepts of the models without features."""
        if self.known is None:
            return self._centred_targets[1]
        return self.known.levels * self.intercept

    @computed_once
    def target_squares(self) -> Array:
        if self.known is None:
            return inner(self.targets, self.targets)
        return self.known.variances + (0 if self.intercept else self.known.levels**2)

    @computed_once
    def cross(self) -> Array:
        """A'y."""
        if (known := self.known) is None:
            return self.tdot(self.targets)
        extra = 0.0 if self.intercept else np.outer(known.levels, known.mean)
        return (known.cross + extra) * self.units

    def deviations(self, coef: Array) -> Array:
        """Return the predictions less their means."""
        coef = coef * self.units
        product = self.matrix.dot(coef)
        if self.intercept:
            product -= (coef @ self.mean)[:, None]
        return product

    def deviations_on(self, rows: Matrix, coef: Array) -> Array:
        """Return the same for other rows, as the caller has them."""
        coef = coef * self.units
        return rows.dot(coef) - (coef @ self._given_mean)[:, None]

    def dot(self, coef: Array) -> Array:
        product = self.deviations(coef)
        product *= self.roots
        return product

    def tdot(self, rows: Array) -> Array:
        rows = rows * self.roots
        if self.intercept:
            rows -= np.outer(rows.sum(axis=1), self.data.weights)
        product = self.matrix.tdot(rows)
        product *= self.units
        return product

    def model(self, coef: Array, targets: Array | slice) -> Coefficients:
        """Return the coefficients on X, and the intercepts of some targets."""
        coef = coef * self.units
        return coef, self.levels[targets] - coef @ self._given_mean
