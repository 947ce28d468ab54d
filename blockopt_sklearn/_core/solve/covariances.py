"""Least squares on a sparse table, restated on its sparse Gram matrix.

Then no alpha of a path reads the rows (the covariance updates of Friedman, Hastie and
Tibshirani, 2010). Only the compiled loop can solve this form.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Design, Matrix
from ..linalg.design import MOST_OFF_CENTRE
from ..linalg.lines import sparse_lines
from ..linalg.sparse_gram import sparse_gram, suits_sparse_gram
from ..losses.covariances import EXTRA_ROWS, Covariances
from ..problem import PathSegment
from ..problem.problem import Problem
from ..runtime import Array
from .compression import Compressed

#: With more entries than this for each value of X, sweeps are faster on X itself.
_MOST_ENTRIES = 2.0
#: The share of its terms by which rounding may have changed the objective.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class OnCovariances(Compressed):
    #: Each column's mean square, as it went into the Gram matrix.
    squares: Array | None = None

    def trusted(self, segment: PathSegment, alphas: Array, tol: float) -> PathSegment:
        """Return the first results, up to one whose objective has lost its digits."""
        assert self.squares is not None
        terms = segment.coefs[:, 0] ** 2 @ self.squares[segment.columns]
        terms += self.problem.loss.parameter
        sound = _ROUNDING * terms <= min(tol, 1e-4) * segment.objectives
        return segment.part(0, int(np.append(sound, False).argmin()))


def on_covariances(problem: Problem) -> OnCovariances | None:
    """Return the restated problem, unless the Gram matrix is too full."""
    matrix, targets, weights = (
        problem.matrix,
        problem.loss.targets,
        problem.loss.weights,
    )
    if not suits_sparse_gram(matrix):
        return None
    mean, variance = matrix.moments(weights)
    level = float(problem.loss.best_constant(None)[0]) * problem.intercept
    if not problem.intercept:
        mean, variance = np.zeros(mean.size), variance + mean**2
    # Such columns are almost full, and would lose their digits if centred afterwards.
    shift = np.where(mean**2 > MOST_OFF_CENTRE**2 * variance, mean, 0.0)
    design = Design(matrix, False, shift, np.ones(mean.size))
    rows = design.rows if shift.any() else design.raw_rows
    gram = sparse_gram(rows, weights, _MOST_ENTRIES, matrix.workers, with_one=False)
    if gram is None:
        return None
    weighted = weights * (targets - level)
    covariances = Matrix(rows, True, matrix.workers).tdot(weighted[None])[0]
    # A diagonal matrix gives each feature its true norm, which the stopping rule reads.
    size, count = mean.size, mean.size + EXTRA_ROWS
    norms, places = np.sqrt(variance * count), np.arange(size + 1)
    units = 1 / np.where(norms > 0, norms, np.inf)
    gram.data *= units[gram.indices]
    gram.data *= np.repeat(units, np.diff(gram.indptr))
    loss = Covariances(
        Matrix.wrap(gram).lines, (mean - shift) * units, covariances * units,
        float(weighted @ (targets - level)),
    )  # fmt: skip
    diagonal = sparse_lines(norms, places[:-1], places, count)
    small = Problem(
        Matrix(diagonal, False, matrix.workers), loss, problem.penalty, False
    )
    return OnCovariances(small, mean, level, squares=variance + (mean - shift) ** 2)
