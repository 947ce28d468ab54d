"""What is left of some columns, once large factors have explained what they can.

By the theorem of Frisch, Waugh and Lovell, those remainders carry all that is known of
the columns' coefficients. The largest factor is solved for exactly, and the others by
conjugate gradients on its Schur complement. Time and memory are linear in the levels.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core import Array

#: The values of the columns that are made dense at a time.
_STRIP_VALUES = 200_000
#: Conjugate gradients end at this share of a column's square.
_TOL = 1e-20
#: They take at most so many steps for each level, beyond a few.
_STEPS_PER_LEVEL, _FEW_STEPS = 5, 100
#: A level is nested in the largest factor if that leaves this share of its weight.
_NESTED = 1e-10


def add_rows(sums: Array, groups: Array, rows: Array) -> None:
    """Add each of some rows to the row of ``sums`` that its group has."""
    width = sums.shape[1]
    places = groups.astype(np.intp)[:, None] * width + np.arange(width)
    np.add.at(sums.reshape(-1), places.ravel(), rows.ravel())


class Factors:
    """Each row's level in each factor. Those with the most levels come first."""

    def __init__(self, codes: Sequence[Array]) -> None:
        self.codes = sorted(codes, key=lambda own: -own.max())
        self.sizes = [int(own.max()) + 1 for own in self.codes]

    def crossed(self, one: int, other: int, weights: Array) -> Any:
        """Return the weight of each pair of two factors' levels."""
        if one == other:
            return sparse.diags_array(
                np.bincount(self.codes[one], weights), format="csr"
            )
        shape = self.sizes[one], self.sizes[other]
        return sparse.csr_array((weights, (self.codes[one], self.codes[other])), shape)

    def rank(self, counted: Array) -> int:
        """Return the number of independent levels in some rows.

        Two factors share one effect for each set of levels that rows connect. With
        more factors only pairs are examined, so the count may be too high.
        """
        rank, weights = 0, counted.astype(np.float32)
        for k, own in enumerate(self.codes):
            present = np.bincount(own, weights) > 0
            shared = [self._components(j, k, weights, present) for j in range(k)]
            rank += int(present.sum()) - max(shared, default=0)
        return rank

    def _components(self, one: int, other: int, weights: Array, present: Array) -> int:
        links, first = self.crossed(one, other, weights), self.sizes[one]
        links.eliminate_zeros()
        starts = np.pad(links.indptr, (0, present.size), "edge")
        shape = (first + present.size,) * 2
        graph = sparse.csr_array((links.data, links.indices + first, starts), shape)
        return np.unique(connected_components(graph, False)[1][first:][present]).size

    def informative(self, counted: Array, sides: Sequence[Array]) -> Array:
        """Mask the rows that are left if every level must have one on each side."""
        for _ in range(sum(self.sizes)):
            before = np.count_nonzero(counted)
            for own, size in zip(self.codes, self.sizes, strict=True):
                for side in sides:
                    is_met = np.bincount(own[counted & side], minlength=size) > 0
                    counted = counted & is_met[own]
            if len(self.codes) == 1 or np.count_nonzero(counted) == before:
                break
        return counted


class Remainders:
    """The residuals of CSR columns, from their weighted regression on the factors."""

    def __init__(self, columns: Any, factors: Factors, weights: Array) -> None:
        self.columns, self.factors, self.weights = columns, factors, weights
        self.effects: list[Array] = []
        masses = np.bincount(factors.codes[0], weights)[:, None]
        self._inverse = 1 / np.where(masses > 0, masses, np.inf)
        self.effects = [self._inverse * self._level_sums(1)[0][0]]
        if len(factors.codes) > 1:
            self._add_other_factors()

    def strips(self) -> Iterator[tuple[slice, Array]]:
        n_rows, width = self.columns.shape
        height = 1 + _STRIP_VALUES // width
        for first in range(0, n_rows, height):
            rows = slice(first, first + height)
            strip = self.columns[rows].toarray()
            for codes, effects in zip(self.factors.codes, self.effects, strict=False):
                strip -= effects.take(codes[rows], axis=0)
            yield rows, strip

    def _level_sums(self, count: int) -> tuple[list[Array], Array]:
        """Return the remainders' sums by level of some factors, and their squares."""
        squares = np.zeros(self.columns.shape[1])
        sums = [np.zeros((size, squares.size)) for size in self.factors.sizes[:count]]
        for rows, strip in self.strips():
            weighted = strip * self.weights[rows, None]
            squares += np.einsum("ij,ij->j", weighted, strip)
            for own, codes in zip(sums, self.factors.codes, strict=False):
                add_rows(own, codes[rows], weighted)
        return sums, squares

    def _add_other_factors(self) -> None:
        factors, inverse, count = self.factors, self._inverse, len(self.factors.codes)
        (first, *others), squares = self._level_sums(count)
        blocks = np.empty((count, count), object)
        for one, other in combinations_with_replacement(range(count), 2):
            blocks[one, other] = factors.crossed(one, other, self.weights)
            blocks[other, one] = blocks[one, other].T
        cross = sparse.hstack(blocks[0, 1:].tolist(), "csr")
        own = sparse.bmat(blocks[1:, 1:], "csr")
        del blocks
        diagonal = own.diagonal() - cross.power(2).T @ inverse[:, 0]
        diagonal[diagonal <= _NESTED * own.diagonal()] = np.inf
        effects = _solved(
            lambda values: own @ values - cross.T @ (inverse * (cross @ values)),
            np.vstack(others) - cross.T @ (inverse * first),
            1 / diagonal[:, None],
            _TOL * squares,
        )
        self.effects[0] += inverse * (first - cross @ effects)
        self.effects += np.split(effects, np.cumsum(factors.sizes[1:-1]))


def _solved(times: Any, residual: Array, inverse: Array, goals: Array) -> Array:
    """Run conjugate gradients on each column, under a diagonal preconditioner."""
    solution, direction = np.zeros(residual.shape), inverse * residual
    sizes = np.einsum("ij,ij->j", residual, direction)
    for _ in range(_FEW_STEPS + _STEPS_PER_LEVEL * len(residual)):
        if not (live := sizes > goals).any():
            return solution
        image = times(direction)
        curvatures = np.einsum("ij,ij->j", direction, image)
        steps = sizes / np.where(live & (curvatures > 0), curvatures, np.inf)
        solution += steps * direction
        residual -= steps * image
        before, sizes = sizes, np.einsum("ij,ij->j", residual, inverse * residual)
        direction *= sizes / np.where(live, before, np.inf)
        direction += inverse * residual
    raise ValueError(
        "The absorbed factors are too weakly connected to be told apart. Absorb fewer."
    )
