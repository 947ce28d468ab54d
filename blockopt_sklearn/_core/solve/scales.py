"""Where a path should start."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from ..methods.auto import Auto
from ..penalties import scores_of
from ..penalties.box import pinned
from ..problem import Options, Problem
from .restate.origin import near_zero
from .run import Run
from .working_set import WorkingSet


@singledispatch
def alpha_max(problem: Problem) -> float:
    """Return the least alpha that holds the penalised coefficients nearest to zero."""
    problem = near_zero(problem).problem
    penalty, loss_gradient = problem.penalty, problem.null_model[1].loss_gradient
    if not penalty.group_weights.any():
        return 0.0
    if penalty.forces or not penalty.group_weights.all():
        null = replace(problem, penalty=pinned(penalty))
        free = (penalty.weights == 0) | (null.penalty.box[0] != 0)
        working = WorkingSet(null, penalty.groups_with(free).nonzero()[0])
        part = replace(null, data=working.data, penalty=working.penalty, order=None)
        run = Run(part, np.zeros(1), Auto(), Options(tol=0.0, max_iter=200)).solved()
        loss_gradient = run.driver.state.point.terms.loss_gradient
    scores = scores_of(problem.penalty, problem.tdot(loss_gradient))
    return float(scores.max()) * (1 + 1e-13)  # a hair more, so that nothing enters


@singledispatch
def ridge_scale(problem: Problem) -> float:
    """Return the ridge's alpha that would halve a typical coefficient."""
    loss, penalty = problem.loss, problem.penalty
    mean, variance = problem.data.column_moments
    squares = variance if problem.intercept else variance + mean**2
    squares = squares if problem.order is None else squares[problem.order]
    live = (squares > 0) & (penalty.weights > 0)
    if not live.any():
        return 0.0
    stiffness = penalty.weights[live] * penalty.scale[live] ** 2
    typical = float(np.exp(np.log(squares[live] / stiffness).mean()))
    return typical * loss.typical_curvature(problem.null_model[1], problem.intercept)
