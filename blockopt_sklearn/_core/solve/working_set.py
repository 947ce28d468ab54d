"""Choosing the features to work on, and moving between them and the whole problem."""

import numpy as np

from ..linalg import Design, Matrix
from ..problem import Model, Problem
from ..problem.point import Subproblem, model_within
from ..runtime import Array

#: At least this many columns may join a set: fewer cost rounds, and more cost sweeps.
#: A large X allows one in 32 of its columns, but no more than one for every 4 rows.
_SMALLEST, _OF_COLUMNS, _OF_ROWS = 64, 32, 4
#: The groups that may join in any round, however large they are.
_FEWEST_GROUPS = 4
#: Groups that score less are far from entering, and would only slow the sweeps.
_LEAST_SCORE = 0.8
#: A set with more than this share of the groups is not worth its copy.
LARGEST_SHARE = 0.7
#: With this many rows to a column, and few columns, one Gram matrix serves them all.
_TALL, _NARROW = 8, 1024


class WorkingSet:
    """Some groups of a problem's penalty, with their columns gathered."""

    def __init__(self, problem: Problem, groups: Array | None) -> None:
        """Gather the given groups, which ascend, or else use all of them in place."""
        self.problem = problem
        self.groups = groups
        self.complete = groups is None
        self.penalty = (
            problem.penalty if groups is None else problem.penalty.restrict(groups)
        )
        self.columns: Array | slice = slice(None)
        self.source = problem.matrix
        if groups is not None:
            self.columns = problem.penalty.columns_of(groups)
        if problem.order is not None:
            self.columns = problem.order[self.columns]
        if not isinstance(self.columns, slice):
            self.source = problem.matrix.take(self.columns)
        #: What a pass over the set costs, in passes over the whole matrix.
        self.share = max(self.source.n_values, 1) / max(problem.matrix.n_values, 1)

    def subproblem(self, alpha: float, design: Design) -> Subproblem:
        """Return the subproblem on a design of these columns."""
        penalty = self.penalty.times(alpha).on_design(design.scale, design.intercept)
        return self.problem.on_design(design, penalty)

    def model(self, design: Design, coef: Array) -> Model:
        """Return coefficients on a design of these columns as a model on X."""
        weights, intercept = model_within(self.penalty.box, design, coef)
        return self.scatter(weights), intercept.copy()

    def scatter(self, weights: Array) -> Array:
        """Return coefficients on the working set as ones for every feature."""
        if isinstance(self.columns, slice):
            return weights if weights.flags.owndata else weights.copy()
        coef = np.zeros((len(weights), self.problem.matrix.n_columns))
        coef[:, self.columns] = weights
        return coef


def worth_restricting(problem: Problem) -> bool:
    """Tell whether gathering a few columns could beat using them all."""
    n_rows, n_columns = problem.matrix.n_rows, problem.matrix.n_columns
    tall = n_columns <= _NARROW and n_rows >= _TALL * n_columns
    return problem.penalty.sparsifies and n_columns > 2 * _SMALLEST and not tall


def room_for(matrix: Matrix) -> int:
    """Return the columns that may join any set."""
    return max(
        _SMALLEST, min(matrix.n_columns // _OF_COLUMNS, matrix.n_rows // _OF_ROWS)
    )


def choose_groups(problem: Problem, required: Array, scores: Array) -> Array | None:
    """Return the required groups and as many high scorers again; None for all."""
    n_groups, n_columns = scores.size, problem.matrix.n_columns
    room = max(
        room_for(problem.matrix) * n_groups // n_columns, required.size, _FEWEST_GROUPS
    )
    scores = scores.copy()
    scores[required] = 0.0
    candidates = (scores > _LEAST_SCORE).nonzero()[0]
    if candidates.size > room:
        candidates = candidates[np.argpartition(scores[candidates], -room)[-room:]]
    if required.size + candidates.size > LARGEST_SHARE * n_groups:
        return None
    return np.sort(np.concatenate((required, candidates)))
