"""The two systems that give a ridge's solution: (B'B + alpha) x = right-hand side.

Among the features B is A, and x the coefficients. Among the rows B is A', and the
coefficients are A'x.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg.blas import dger

from ...linalg.gram import (
    BLAS_SPEED,
    SCATTER_COST,
    count_pairs,
    gram,
    kernel_cost,
    row_gram,
)
from ...runtime import Array
from .centred import Centred, inner

Chosen = Array | slice


class Side:
    size: int
    #: Whether x has an entry for each row.
    is_dual: bool

    def __init__(self, centred: Centred) -> None:
        self.centred = centred

    def cost(self) -> float:
        """Return that of B'B, in readings of a value."""
        raise NotImplementedError

    def matrix(self, dtype: DTypeLike) -> Array:
        """Return B'B, multiplied out in some precision."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        raise NotImplementedError

    def forward(self, vectors: Array) -> Array:
        """Return B x."""
        raise NotImplementedError

    def backward(self, images: Array) -> Array:
        """Return B' z."""
        raise NotImplementedError

    def right_side(self, targets: Chosen) -> Array:
        raise NotImplementedError

    def residual(self, errors: Array, x: Array, alphas: Array) -> Array:
        """Return the system's, from the rows' errors; they cancel less than B'B x."""
        return (errors if self.is_dual else self.backward(errors)) - alphas[:, None] * x

    def objectives(
        self, targets: Chosen, x: Array, residual: Array, alphas: Array
    ) -> Array:
        """Return twice the objectives, without a product."""
        fitted = inner(x, self.right_side(targets) + residual)
        if self.is_dual:
            return alphas * fitted + inner(residual, residual)
        return np.maximum(self.centred.target_squares[targets] - fitted, 0.0)

    def multiply(self, x: Array, alphas: Array) -> Array:
        product = self.backward(self.forward(x))
        product += alphas[:, None] * x
        return product

    def coefficients(self, x: Array) -> Array:
        raise NotImplementedError


class Features(Side):
    is_dual = False

    def __init__(self, centred: Centred) -> None:
        super().__init__(centred)
        self.size = centred.units.size

    def cost(self) -> float:
        matrix = self.centred.matrix
        if self.centred.known is not None:
            return 0.0
        if matrix.dense:
            return matrix.n_values * (2 + self.size / 2 / BLAS_SPEED)
        return SCATTER_COST * count_pairs(matrix, by_rows=True)

    def matrix(self, dtype: DTypeLike) -> Array:
        centred, units = self.centred, self.centred.units
        if (known := centred.known) is not None:
            extra = 0.0 if centred.intercept else np.outer(known.mean, known.mean)
            return (known.covariance + extra) * (units[:, None] * units)
        design = centred.data.design
        # Dense columns are centred already.
        size = self.size if centred.matrix.dense else design.n_columns
        total = gram(design, centred.data.weights, np.arange(size), dtype)
        if size > self.size:
            means = np.append(total[-1, :-1], 0.0)
            total = dger(-1.0, means, means, a=total.T, overwrite_a=1).T[:-1, :-1]
        scale = design.transform[1]
        factors = units / np.where(scale > 0, scale, np.inf)
        total *= factors
        total *= factors[:, None]
        return total

    def diagonal(self) -> Array:
        return self.centred.squares

    def forward(self, vectors: Array) -> Array:
        return self.centred.dot(vectors)

    def backward(self, images: Array) -> Array:
        return self.centred.tdot(images)

    def right_side(self, targets: Chosen) -> Array:
        return self.centred.cross[targets]

    def coefficients(self, x: Array) -> Array:
        return x


class Samples(Side):
    """Centring makes A A' singular along the roots of the weights.

    No target has a part that way. So B gets one more row, which gives that direction a
    typical curvature, the ``filling``.
    """

    is_dual = True

    def __init__(self, centred: Centred) -> None:
        super().__init__(centred)
        self.size = centred.roots.size
        self.filling = centred.intercept * (centred.squares.sum() / self.size or 1.0)
        self._last_row = self.filling**0.5 * centred.roots

    def cost(self) -> float:
        return kernel_cost(self.centred.matrix)

    def matrix(self, dtype: DTypeLike) -> Array:
        centred, design = self.centred, self.centred.data.design
        scale = design.transform[1]
        factors = (centred.units / np.where(scale > 0, scale, np.inf)) ** 2
        total = row_gram(
            design, np.append(factors, np.zeros(int(centred.intercept))), dtype
        )
        if centred.intercept:
            means = total @ centred.data.weights
            total -= means
            total -= (means - means @ centred.data.weights - self.filling)[:, None]
        total *= centred.roots
        total *= centred.roots[:, None]
        return total

    def diagonal(self) -> Array:
        centred = self.centred
        squares = centred.data.design.raw_rows.squares(centred.units**2)
        shifts = centred.mean * centred.units**2
        squares += shifts @ centred.mean - 2 * centred.matrix.dot(shifts[None])[0]
        return centred.data.weights * (np.abs(squares) + self.filling)

    def forward(self, vectors: Array) -> Array:
        return np.column_stack([self.centred.tdot(vectors), vectors @ self._last_row])

    def backward(self, images: Array) -> Array:
        return self.centred.dot(images[:, :-1]) + images[:, -1:] * self._last_row

    def multiply(self, x: Array, alphas: Array) -> Array:
        product = self.centred.dot(self.centred.tdot(x))
        product += np.outer(x @ self._last_row, self._last_row) + alphas[:, None] * x
        return product

    def right_side(self, targets: Chosen) -> Array:
        return self.centred.targets[targets]

    def coefficients(self, x: Array) -> Array:
        return self.centred.tdot(x)
