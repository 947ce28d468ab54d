"""Inverses of B'B + alpha, for one alpha or for many.

B'B has half the digits of B. So the directions that its pivoted Cholesky factor leaves
in doubt are multiplied by B itself, and judged by that. Those that are then *null* are
left out, which gives the solution of least norm.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import (
    dpocon,
    dpotrf,
    dpotrs,
    dpstrf,
    dtrtri,
    spocon,
    spotrf,
    spotrs,
)

from ...runtime import Array
from .sides import Side

#: At a unit diagonal, a direction with less curvature than this is in doubt.
DOUBTFUL = 1e-10
#: It is null if B gives it less than so many roundings of X's values: of float64, to
#: which those of the products add, and of float32.
_ROUNDINGS = {8: 2000 * 2.0**-52, 4: 2 * 2.0**-23}
#: Or if it has under this share of the curvature of the strongest that is in doubt.
_RESOLVED = 1e-14
#: Null directions are removed unless that changes predictions by this share.
_SPOILT = 1e-4
#: Directions in doubt are multiplied by B in blocks of this many values.
_BLOCK_VALUES = 20_000_000
#: One spectrum serves the alphas within this factor of each other.
WIDEST_RANGE = 1e12


class Inverse:
    #: Orthonormal rows that span the null directions.
    null: Array
    #: The square roots of the diagonal.
    norms: Array
    #: A lower estimate of the least curvature at a unit diagonal.
    least: float

    def solve(self, vectors: Array, alphas: Array) -> Array:
        raise NotImplementedError

    def basis(self) -> Array:
        """Return rows T for which the inverse is T' diag(filters) T."""
        raise NotImplementedError

    def filters(self, alphas: Array) -> Array:
        return np.ones((alphas.size, self.norms.size - len(self.null)))

    def project(self, vectors: Array) -> Array:
        """Remove the null directions."""
        if not self.null.size:
            return vectors
        return vectors - (vectors @ self.null.T) @ self.null


def _equilibrated(
    matrix: Array, alpha: float, dtype: type = np.float64
) -> tuple[Array, Array]:
    norms = np.sqrt(np.abs(matrix.diagonal()) + alpha)
    norms[norms == 0] = 1.0
    # The first factors are near one, which keeps float32 within its range.
    scaled = np.multiply(
        matrix, 1 / norms / norms.max(), out=np.empty(matrix.shape, dtype)
    )
    scaled *= (norms.max() / norms).astype(dtype)[:, None]
    scaled.flat[:: norms.size + 1] = 1.0  # an empty column is held at zero
    return scaled, norms


class Cholesky(Inverse):
    def __init__(self, lower: Array, norms: Array, least: float) -> None:
        self.lower, self.norms, self.least = lower, norms, least
        self.null = np.empty((0, norms.size))

    @classmethod
    def of(
        cls, matrix: Array, alpha: float, least: float, dtype: type = np.float64
    ) -> "Cholesky | None":
        """Return None if some direction has under the ``least`` curvature."""
        scaled, norms = _equilibrated(matrix, alpha, dtype)
        factorise, estimate = (
            (dpotrf, dpocon) if dtype is np.float64 else (spotrf, spocon)
        )
        lower, failure = factorise(scaled.T, lower=1, clean=0, overwrite_a=1)
        if failure:
            return None
        # Given a norm of one, LAPACK estimates the inverse's.
        found = max(float(estimate(lower, 1.0, "L")[0]), alpha / norms.max() ** 2)
        return cls(lower, norms, found) if found > least else None

    def solve(self, vectors: Array, alphas: Array) -> Array:
        scaled = np.divide(vectors, self.norms, order="C")
        if self.lower.dtype == np.float64:
            return dpotrs(self.lower, scaled.T, 1, 1)[0].T / self.norms
        sizes = np.abs(scaled).max(axis=1, keepdims=True) + 1e-300
        return spotrs(self.lower, (scaled / sizes).T, 1, 1)[0].T * sizes / self.norms

    def basis(self) -> Array:
        return np.tril(dtrtri(self.lower, lower=1)[0]) / self.norms


class Revealed(Inverse):
    """The sound directions by their factor, and the others by their singular values."""

    _is_least: bool | np.bool_ = True

    def __init__(self, side: Side, matrix: Array, alpha: float) -> None:
        scaled, self.norms = _equilibrated(matrix, alpha)
        factor, pivots, rank, _ = dpstrf(scaled.T, DOUBTFUL, lower=1, overwrite_a=1)
        self._sound, others = pivots[:rank] - 1, pivots[rank:] - 1
        self._lower = np.asfortranarray(factor[:rank, :rank])
        self.least, doubtful = 0.0, np.zeros((others.size, side.size))
        shares = solve_triangular(self._lower, factor[rank:, :rank].T, "T", True)
        doubtful[:, self._sound] = -shares.T
        doubtful[np.arange(others.size), others] = 1.0
        doubtful = _orthonormal(doubtful) / self.norms
        self._weak = doubtful[:0]
        if side.centred.has_rows and others.size:
            curvatures, doubtful = self._resolved(side, doubtful, 0.0)
            is_null = curvatures <= max(
                _noise(side, alpha) ** 2, _RESOLVED * curvatures[-1]
            )
            curvatures, weak, doubtful = (
                curvatures[~is_null],
                doubtful[~is_null],
                doubtful[is_null],
            )
            if alpha and weak.size:
                self.null = _orthonormal(doubtful)
                curvatures, weak = self._resolved(side, weak, alpha)
            self._weak = weak / np.sqrt(curvatures[:, None])
        self.null = _orthonormal(doubtful)
        if side.centred.has_rows and self.null.size and not (alpha or side.is_dual):
            # The way to the least norm may be so long that rounding spoils the fit.
            probe = np.random.default_rng(0).normal(size=(1, side.size)) / self.norms
            move = side.forward((probe @ self.null.T) @ self.null)
            self._is_least = np.linalg.norm(move) <= _SPOILT * side.size**0.5

    def project(self, vectors: Array) -> Array:
        return super().project(vectors) if self._is_least else vectors

    def _resolved(self, side: Side, rows: Array, alpha: float) -> tuple[Array, Array]:
        """Make some directions conjugate to the sound ones, and to each other.

        Return their curvatures, which ascend, and them.
        """
        length = side.centred.roots.size + side.centred.units.size
        count = max(_BLOCK_VALUES // length, 1)

        def times_matrix(vectors: Array) -> Array:
            blocks = np.split(vectors, range(count, len(vectors), count))
            products = [side.multiply(part, np.zeros(len(part))) for part in blocks]
            return np.vstack(products)

        def by_ridge(vectors: Array) -> Array:
            return alpha * self.project(vectors) if alpha else np.zeros(vectors.shape)

        rows = rows - self._solve_sound(times_matrix(rows) + by_ridge(rows))
        if len(rows) <= count:
            images = side.forward(rows)
            small = images @ images.T
        else:
            small = rows @ times_matrix(rows).T
        small += by_ridge(rows) @ rows.T if alpha else 0.0
        curvatures, axes = np.linalg.eigh(small)
        return np.maximum(curvatures, 1e-16 * curvatures[-1]), axes.T @ rows

    def _solve_sound(self, vectors: Array) -> Array:
        sound, out = self._sound, np.zeros(vectors.shape)
        scaled = vectors[:, sound] / self.norms[sound]
        out[:, sound] = dpotrs(self._lower, scaled.T, 1, 1)[0].T / self.norms[sound]
        return out

    def solve(self, vectors: Array, alphas: Array) -> Array:
        vectors = self.project(vectors)
        weak = (vectors @ self._weak.T) @ self._weak
        return self.project(self._solve_sound(vectors) + weak)

    def basis(self) -> Array:
        sound = np.zeros((self._sound.size, self.norms.size))
        sound[:, self._sound] = np.tril(dtrtri(self._lower, lower=1)[0])
        return self.project(np.vstack([sound / self.norms, self._weak]))


def _orthonormal(rows: Array) -> Array:
    """Sorting and pivoting keep the digits of small entries (Cox and Higham, 1998)."""
    if not rows.size:
        return rows
    order = np.argsort(-np.abs(rows).max(axis=0), kind="stable")
    basis = qr(rows.T[order], mode="economic", pivoting=True, check_finite=False)[0]
    return basis[order.argsort()].T


def _noise(side: Side, alpha: float) -> float:
    """Return the singular value, at a unit diagonal, that rounding alone could give."""
    centred = side.centred
    own = 0.0 if alpha else _ROUNDINGS[centred.itemsize]
    if side.is_dual:  # the columns are not scaled, and the small ones must not drown
        squares = centred.squares[centred.squares > 0]
        own *= (np.median(squares) / squares.max()) ** 0.5 if squares.size else 1.0
    return float(max(own, _ROUNDINGS[8]) * centred.off_centre)


def inverse_at(side: Side, matrix: Array, alpha: float) -> Inverse:
    return Cholesky.of(matrix, alpha, DOUBTFUL) or Revealed(side, matrix, alpha)


class Spectrum(Inverse):
    """The inverse at one alpha is diagonalised, and then serves the others.

    B'B itself would lose its small eigenvalues beside a column of large values.
    """

    def __init__(self, inverse: Inverse, alpha: float, lowest: float) -> None:
        self.null, self.norms, self._alpha = inverse.null, inverse.norms, alpha
        self.least = inverse.least * lowest / alpha
        basis = inverse.basis()
        shares, axes = np.linalg.eigh(alpha * (basis @ basis.T))
        #: The ridge's share of the curvature along each row of the basis.
        self._shares, self._basis = np.clip(shares, 0.0, 1.0), axes.T @ basis

    def basis(self) -> Array:
        return self._basis

    def filters(self, alphas: Array) -> Array:
        return 1 / (1 - self._shares + np.outer(alphas / self._alpha, self._shares))

    def solve(self, vectors: Array, alphas: Array) -> Array:
        return ((vectors @ self._basis.T) * self.filters(alphas)) @ self._basis
