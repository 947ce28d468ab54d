"""Least squares on a sparse table, restated on its sparse Gram matrix.

Then no alpha of a path reads the rows (the covariance updates of Friedman, Hastie and
Tibshirani, 2010). Only the compiled loop can solve this form.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg import Design, Matrix
from ...linalg.design import MOST_OFF_CENTRE
from ...linalg.lines import sparse_lines
from ...linalg.sparse_gram import sparse_gram
from ...losses.covariances import EXTRA_ROWS, Covariances
from ...problem import Dataset, PathSegment, Problem
from ...runtime import Array
from .base import Restated

#: With more entries than this for each value of X, sweeps are faster on X itself.
_MOST_ENTRIES = 2.0
#: The share of its terms by which rounding may have changed the objective.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class OnCovariances(Restated):
    #: Each column's mean square, as it went into the Gram matrix.
    squares: Array | None = None
    is_exact = False

    def trusted(self, segment: PathSegment, alphas: Array, tol: float) -> PathSegment:
        """Return the first results, up to one whose objective has lost its digits."""
        assert self.squares is not None
        terms = segment.coefs[:, 0] ** 2 @ self.squares[segment.columns]
        terms += self.problem.loss.parameter
        sound = _ROUNDING * terms <= min(tol, 1e-4) * segment.objectives
        return segment.part(0, int(np.append(sound, False).argmin()))


class _SparseGram:
    """The work on X alone. ``lines`` is None if the Gram matrix is too full."""

    def __init__(self, data: Dataset) -> None:
        matrix, (mean, variance) = data.matrix, data.column_moments
        if not data.intercept:
            mean, variance = np.zeros(mean.size), variance + mean**2
        # Such columns are almost full, and would lose their digits if centred
        # afterwards.
        shift = np.where(mean**2 > MOST_OFF_CENTRE**2 * variance, mean, 0.0)
        design = Design(matrix, False, shift, np.ones(mean.size))
        rows = design.rows if shift.any() else design.raw_rows
        self.rows = Matrix(rows, True, matrix.workers)
        gram = sparse_gram(rows, data.weights, _MOST_ENTRIES, matrix.workers, False)
        # A diagonal matrix gives each feature its true norm, which the stopping rule
        # reads.
        size, count = mean.size, mean.size + EXTRA_ROWS
        norms, places = np.sqrt(variance * count), np.arange(size + 1)
        self.units = units = 1 / np.where(norms > 0, norms, np.inf)
        self.lines = None
        if gram is not None:
            gram.data *= units[gram.indices]
            gram.data *= np.repeat(units, np.diff(gram.indptr))
            self.lines = Matrix.wrap(gram).lines
        self.mean, self.centres = mean, (mean - shift) * units
        self.squares = variance + (mean - shift) ** 2
        diagonal = sparse_lines(norms, places[:-1], places, count)
        weights = np.full(count, 1 / count)
        self.data = Dataset(Matrix(diagonal, False, matrix.workers), weights, False)


def on_covariances(problem: Problem) -> OnCovariances | None:
    """Return the restated problem, unless the Gram matrix is too full."""
    gram = problem.data.kept("sparse gram", lambda: _SparseGram(problem.data))
    if gram.lines is None:
        return None
    level = float(problem.loss.best_constant(None)[0]) * problem.intercept
    targets = problem.loss.targets - level
    weighted = problem.loss.weights * targets
    covariances = gram.rows.tdot(weighted[None])[0] * gram.units
    loss = Covariances(gram.lines, gram.centres, covariances, float(weighted @ targets))
    small = Problem(gram.data, loss, problem.penalty)
    return OnCovariances(small, gram.mean, level, gram.squares)
