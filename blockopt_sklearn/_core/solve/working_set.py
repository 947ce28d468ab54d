"""Choosing the features to work on, and moving between them and the whole problem."""

import numpy as np

from ..linalg import Design
from ..problem import Coefficients, Problem
from ..problem.plan import NO_PLAN, Plan
from ..problem.point import Subproblem, model_within
from ..runtime import Array

#: At least this many columns may join a set: fewer cost rounds, and more cost sweeps.
#: A large X allows one in 32 of its columns, but no more than one for every 4 rows.
_SMALLEST, _OF_COLUMNS, _OF_ROWS = 96, 32, 4
#: So may this share of the groups in use, and this many groups of any size.
_GROWTH, _FEWEST_GROUPS = 0.8, 4
#: A group is too far from entering to join if it scores under this share of the alpha
#: in hand, or under the second share of the last one that the set is to serve.
_FAR_FROM_FIRST, _FAR_FROM_LAST = 0.3, 0.8
#: A set with more than this share of the groups is not worth its copy.
_LARGEST_SHARE = 0.7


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
        self.data = problem.data
        if groups is not None:
            self.columns = problem.penalty.columns_of(groups)
        if problem.order is not None:
            self.columns = problem.order[self.columns]
        if not isinstance(self.columns, slice):
            self.data = problem.data.take(self.columns)
        #: What a pass over the set costs, in passes over the whole matrix.
        self.share = max(self.data.matrix.n_values, 1) / max(problem.matrix.n_values, 1)

    def subproblem(
        self, alpha: float, design: Design, plan: Plan = NO_PLAN
    ) -> Subproblem:
        """Return the subproblem on a design of these columns."""
        penalty = self.penalty.times(alpha).on_design(design.scale, design.intercept)
        return self.problem.on_design(design, penalty, plan)

    def model(self, design: Design, coef: Array) -> Coefficients:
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


def choose_groups(
    problem: Problem, required: Array, scores: Array, alpha: float, last_alpha: float
) -> tuple[Array | None, float]:
    """Return the required groups and the top scorers, or None for all the groups.

    Also return a bound on the scores of the others. ``scores`` are those at alpha = 1.
    """
    matrix = problem.matrix
    columns = min(matrix.n_columns // _OF_COLUMNS, matrix.n_rows // _OF_ROWS)
    room = max(_SMALLEST, columns) * scores.size // matrix.n_columns
    count = required.size + max(room, int(_GROWTH * required.size), _FEWEST_GROUPS)
    outside = max(_FAR_FROM_FIRST * alpha, _FAR_FROM_LAST * last_alpha)
    scores[required] = np.inf
    chosen = (scores > outside).nonzero()[0]
    if chosen.size > count:
        order = chosen[np.argpartition(scores[chosen], -count - 1)]
        chosen, outside = np.sort(order[-count:]), scores[order[-count - 1]]
    if chosen.size > _LARGEST_SHARE * scores.size:
        return None, 0.0
    return chosen, outside
