"""The means and covariances of some rows: all that least squares needs of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..linalg import Design
from ..linalg.gram import whole_gram
from ..linalg.matrix import CONSTANT
from ..runtime import Array
from .result import PathSegment

#: An error below this share of the terms that it is the sum of has lost its digits.
_CANCELLED = 1e-7
#: The targets are centred in blocks of about this many values: 32 MB.
_BLOCK_VALUES = 4_000_000


def _mean_of(shares: Array, tables: Array) -> Array:
    return (shares @ tables.reshape(len(tables), -1)).reshape(tables.shape[1:])


class Moments(NamedTuple):
    mass: float
    #: Of the features.
    mean: Array
    covariance: Array
    #: Each target's mean, its variance, and a row of its covariances with the features.
    levels: Array
    variances: Array
    cross: Array

    @classmethod
    def of(cls, design: Design, weights: Array, targets: Array) -> "Moments":
        """``design`` is normalised under these weights, and has an intercept."""
        gram, (shift, scale) = whole_gram(design), design.transform
        means, units = gram[-1, :-1], 1 / np.where(scale > 0, scale, np.inf)
        covariance = (gram[:-1, :-1] - means[:, None] * means) * (
            units[:, None] * units
        )
        parts, count = [], 1 + _BLOCK_VALUES // weights.size
        for first in range(0, len(targets), count):
            block = targets[first : first + count]
            origins = block[:, weights.argmax()]
            centred = np.subtract(block, origins[:, None], order="C")
            levels = centred @ weights
            centred -= levels[:, None]
            weighted = centred * weights
            variances = np.einsum("ti,ti->t", weighted, centred)
            cross = design.tdot(weighted)[:, :-1] * units
            parts.append((origins + levels, variances, cross))
        of_targets: Any = parts[0]
        if len(parts) > 1:
            of_targets = map(np.concatenate, zip(*parts, strict=True))
        return cls(1.0, shift + means * units, covariance, *of_targets)

    @classmethod
    def of_nothing(cls, size: int, n_targets: int) -> "Moments":
        shapes: Any = size, (size, size), n_targets, n_targets, (n_targets, size)
        return cls(0.0, *map(np.zeros, shapes))

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        """Return the moments of several sets of rows together. Nothing cancels."""
        masses, means, covariances, levels, variances, crosses = map(
            np.array, zip(*parts, strict=True)
        )
        shares, largest = masses / (masses.sum() or 1.0), masses.argmax()
        mean = means[largest] + shares @ (means - means[largest])
        level = levels[largest] + shares @ (levels - levels[largest])
        moves, rises = means - mean, levels - level
        covariance = _mean_of(shares, covariances) + (shares * moves.T) @ moves
        cross = _mean_of(shares, crosses) + (shares * rises.T) @ moves
        variance = shares @ (variances + rises**2)
        constant = covariance.diagonal() <= CONSTANT * mean**2
        if np.count_nonzero(constant):
            covariance[constant] = covariance[:, constant] = cross[:, constant] = 0.0
        if np.count_nonzero(constant := variance <= CONSTANT * level**2):
            variance[constant] = cross[constant] = 0.0
        return cls(float(masses.sum()), mean, covariance, level, variance, cross)

    def mean_squared_errors(self, segment: PathSegment) -> Array | None:
        """Return each model's error on one target; None if rounding would show."""
        weights = np.zeros((segment.size, self.mean.size))
        weights[:, segment.columns] = segment.coefs[:, 0]
        errors = (weights @ self.mean + segment.intercepts[:, 0] - self.levels[0]) ** 2
        slopes = weights @ self.covariance - 2 * self.cross[0]
        errors += np.einsum("aj,aj->a", slopes, weights) + self.variances[0]
        terms = np.abs(weights) @ np.sqrt(np.abs(self.covariance.diagonal()))
        terms += np.sqrt(self.variances[0])
        return errors if (errors > _CANCELLED * terms**2).all() else None
