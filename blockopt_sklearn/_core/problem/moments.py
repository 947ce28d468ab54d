"""The means and covariances of some rows: all that least squares needs of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import Design
from ..linalg.gram import gram
from ..linalg.matrix import CONSTANT, Matrix
from ..runtime import Array
from .result import PathSegment

#: Moments pay from so many values for each of their entries, and so many in all.
_TALL, _FEWEST_VALUES = 8, 2000
#: Beyond this many features, the factor of their matrix is too dear.
_MOST_FEATURES = 2000
#: An error below this share of the terms that it is the sum of has lost its digits.
_CANCELLED = 1e-7


def is_tall(matrix: Matrix) -> bool:
    """Tell whether a matrix is much larger than its moments."""
    enough = matrix.n_values >= max(_TALL * matrix.n_columns**2, _FEWEST_VALUES)
    return enough and matrix.n_columns <= _MOST_FEATURES


class Moments(NamedTuple):
    """Of the features, followed by the target."""

    mass: float
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, matrix: Matrix, targets: Array, weights: Array) -> "Moments":
        size, mass = matrix.n_columns + 1, float(weights.sum())
        if not mass > 0:
            return cls(0.0, np.zeros(size), np.zeros((size, size)))
        weights, origin = weights / mass, targets[weights.argmax()]
        design = Design.normalised(matrix, True, weights)
        level = weights @ (targets - origin)
        (shift, scale), targets = design.transform, targets - origin - level
        covariance = gram(design, weights, np.arange(size))
        means = np.append(covariance[-1, :-1], 0.0)
        covariance[-1] = covariance[:, -1] = design.tdot((weights * targets)[None])[0]
        covariance[-1, -1] = (weights * targets) @ targets
        covariance -= np.outer(means, means)
        units = np.append(1 / np.where(scale > 0, scale, np.inf), 1.0)
        mean = np.append(shift, origin + level) + means * units
        return cls(mass, mean, covariance * np.outer(units, units))

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        """Return the moments of several sets of rows together. Nothing cancels."""
        masses, means, covariances = map(np.array, zip(*parts, strict=True))
        shares, origin = masses / (masses.sum() or 1.0), means[masses.argmax()]
        mean = origin + shares @ (means - origin)
        covariance = np.tensordot(shares, covariances, 1)
        covariance += (shares * (means - mean).T) @ (means - mean)
        constant = covariance.diagonal() <= CONSTANT * mean**2
        covariance[constant] = covariance[:, constant] = 0.0
        return cls(float(masses.sum()), mean, covariance)

    def mean_squared_errors(self, segment: PathSegment) -> Array | None:
        """Return each model's error on these rows; None if rounding would show."""
        weights = np.zeros((segment.size, self.mean.size))
        weights[:, :-1][:, segment.columns], weights[:, -1] = segment.coefs[:, 0], -1.0
        errors = (weights @ self.mean + segment.intercepts[:, 0]) ** 2
        errors += np.einsum("aj,aj->a", weights @ self.covariance, weights)
        terms = np.abs(weights) @ np.sqrt(np.abs(self.covariance.diagonal()))
        return errors if (errors > _CANCELLED * terms**2).all() else None
