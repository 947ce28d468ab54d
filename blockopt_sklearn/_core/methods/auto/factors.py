"""A preconditioner for one-hot tables: additive Schwarz over their large factors.

A factor's levels sum to the intercept, and to those of any factor that it is nested
in. Only the ridge curves the objective that way, which is what slows conjugate
gradients. But no row has two levels of a factor, so their block D of the Hessian is
diagonal. Together with a few other columns, they can be solved for exactly:

    [D   B] [x]   [r]        (C - B' D^-1 B) u = s - B' D^-1 r
    [B'  C] [u] = [s]                        x = D^-1 (r - B u)

The others are the numbers, the small factors and the intercept, and then any columns
that the factor explains, each on its own. These solutions are summed over the factors.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...linalg import Design, Matrix
from ...linalg.cholesky import factorise_raised, solve_factored
from ...linalg.gather import copy_lines
from ...linalg.gram import gram
from ...linalg.sparse_gram import sparse_gram
from ...linalg.table_rows import exclusive_runs
from ...runtime import Array

#: The columns that join every factor, at most. Their cost grows as the square.
_MOST_SHARED = 300
#: A shorter run of exclusive columns is too likely to be chance.
_FEWEST_LEVELS = 30
#: The large factors have a level in this share of the rows, by a sample of so many.
_LEAST_COVER, _SAMPLE = 0.3, 1000
#: A column counts as nested if a factor leaves under this share of its square.
_NESTED = 0.25
#: With more entries than this for each value of X, the Hessian is too large to form.
_MOST_ENTRIES = 6.0
#: Added to the diagonal, for the directions that not even a ridge curves.
_JITTER = 1e-10


class Layout(NamedTuple):
    """The large factors of a table, and the columns that join each of them."""

    factors: list[slice]
    shared: Array

    @classmethod
    def of(cls, design: Design) -> "Layout | None":
        """Return None unless those are most of the columns."""
        edges = design.source.runs
        edges = exclusive_runs(design.raw_rows) if edges is None else edges
        sizes = np.diff(edges)
        order, small = np.argsort(sizes, kind="stable"), np.zeros(sizes.size, bool)
        small[order] = sizes[order].cumsum() <= _MOST_SHARED
        small[order[-1]] = False
        large = (~small & (sizes >= _FEWEST_LEVELS)).nonzero()[0]
        covered = sizes[large].sum() + sizes[small].sum()
        few = 0 < large.size <= 2 * design.n_values / design.n_rows
        if not few or 2 * covered < design.n_features:
            return None
        # Rare words also make runs by chance, but few rows have one of them.
        is_level = np.repeat(np.isin(np.arange(sizes.size), large), sizes)
        rows = design.raw_rows
        spread = np.linspace(0, rows.count - 1, min(rows.count, _SAMPLE)).astype(
            np.intp
        )
        levels = is_level[copy_lines(rows, spread, rows.length).indices].sum()
        if levels < _LEAST_COVER * spread.size * large.size:
            return None
        shared = np.append(np.repeat(small, sizes), design.intercept).nonzero()[0]
        return cls([slice(*edges[run : run + 2]) for run in large], shared)


class _Factor:
    """One factor's part of a Gram matrix, and its solver for some multiples of that."""

    def __init__(
        self, matrix: Any, diagonal: Array, shared: Array, levels: slice
    ) -> None:
        rows, own = matrix[levels], diagonal[levels]
        inverse = 1 / np.where(own > 0, own, np.inf)
        explained = rows.power(2).T @ inverse
        is_nested = explained > (1 - _NESTED) * diagonal
        is_nested[levels] = is_nested[shared] = False
        self.levels, self.nested = levels, is_nested.nonzero()[0]
        self.others = np.append(shared, self.nested)
        self.coupling = Matrix.wrap(rows[:, self.others].sorted_indices())

    def prepare(self, corner: Array, diagonals: Array, shares: Array) -> None:
        """Factorise for each output, whose Hessian is a share of the Gram matrix."""
        self.inverse, size = 1 / diagonals[:, self.levels], len(corner)
        design, weights = Design(self.coupling, False), self.inverse * shares**2
        squares = self.coupling.by_columns().lines.squares if self.nested.size else None
        self.uppers, self.pivots = [], diagonals[:, self.nested]
        for k, share in enumerate(shares):
            if squares:
                self.pivots[k] -= squares(weights[k])[size:]
            own, schur = diagonals[k, self.others[:size]], share * corner
            np.fill_diagonal(schur, own)
            schur -= gram(design, weights[k], np.arange(size))
            self.uppers.append(factorise_raised(schur, own, _JITTER, 100))
        self.pivots = np.maximum(self.pivots, _JITTER * diagonals[:, self.nested])

    def add_solution(self, residual: Array, shares: Array, out: Array) -> None:
        alone = residual[:, self.levels] * self.inverse
        others = residual[:, self.others] - shares * self.coupling.tdot(alone)
        others, size = np.ascontiguousarray(others), len(self.uppers[0])
        for upper, row in zip(self.uppers, others, strict=True):
            solve_factored(upper, row[:size])
        others[:, size:] /= self.pivots
        out[:, self.others] += others
        out[:, self.levels] += alone - self.inverse * self.coupling.dot(shares * others)


class FactorSolver:
    """Roughly solves the Newton system. Its outputs share one Gram matrix, of X itself.

    The design's centring would fill the columns of frequent levels.
    """

    def __init__(self, design: Design, layout: Layout, matrix: Any) -> None:
        self.design, self._diagonal = design, matrix.diagonal()
        self._corner = matrix[layout.shared][:, layout.shared].toarray()
        factor = partial(_Factor, matrix, self._diagonal, layout.shared)
        self._factors = list(design.source.workers.map(factor, layout.factors))
        self._is_alone = np.ones(self._diagonal.size, bool)
        self._is_alone[np.r_[layout.shared, *layout.factors]] = False

    @classmethod
    def of(
        cls, design: Design, layout: Layout, weights: Array
    ) -> "FactorSolver | None":
        """Return None if the Gram matrix under these weights is too full."""
        matrix = sparse_gram(
            design.raw_rows, weights / weights.sum(), _MOST_ENTRIES,
            design.source.workers, design.intercept,
        )  # fmt: skip
        return None if matrix is None else cls(design, layout, matrix)

    def prepare(self, curvatures: Array, axes: Array, ridge: Array) -> None:
        """Take the mean curvature along some axes of the outputs, and the ridge."""
        scale = np.append(self.design.transform[1], np.ones(int(self.design.intercept)))
        self._units = 1 / np.where(scale > 0, scale, np.inf)
        self._shares, self._axes = curvatures[:, None], axes
        diagonals = self._shares * self._diagonal + ridge * self._units**2
        # A constant column has no coefficient, so it is held in place.
        diagonals[(diagonals <= 0) | (scale == 0)] = 1e100
        self._inverse = self._is_alone / diagonals
        for factor in self._factors:
            factor.prepare(self._corner, diagonals, self._shares)

    def __call__(self, residual: Array) -> Array:
        design, size = self.design, self.design.n_features
        residual = self._axes @ residual * self._units
        if design.intercept:
            residual[:, :size] += residual[:, size:] * design.transform[0]
        out = residual * self._inverse
        for factor in self._factors:
            factor.add_solution(residual, self._shares, out)
        return self._axes.T @ design.from_original(out[:, :size], out[:, -1])
