"""The check, after a fit, that its unpenalised coefficients have an optimum at all."""

from functools import singledispatch

import numpy as np

from ..certificate.separation import FLAT_SHARES, can_diverge, divergence
from ..problem import Problem
from ..problem.result import Coefficients, Divergence, Result, Status
from .working_set import WorkingSet

#: A complete separation is put down to the effects from this share of the largest.
_LARGE_EFFECT = 0.3


def with_separation(problem: Problem, alpha: float, result: Result) -> Result:
    """Return a result, marked as separated if some coefficients have no optimum."""
    penalty = problem.penalty
    if not problem.loss.may_diverge or (alpha and penalty.covers_all):
        return result
    coef = result.coef if problem.order is None else result.coef[:, problem.order]
    if not can_diverge(penalty.times(alpha), coef).any():
        return result
    if result.status is Status.SEPARATED:  # every row is, so the largest effects do it
        effects = np.abs(result.coef).max(axis=0)
        effects *= np.sqrt(problem.data.column_moments[1])
        columns = (effects >= _LARGE_EFFECT * effects.max()).nonzero()[0]
        return result.separated(Divergence(tuple(columns.tolist())))
    return result.separated(divergence_of(problem, alpha, result[:2]))


@singledispatch
def divergence_of(
    problem: Problem, alpha: float, model: Coefficients
) -> Divergence | None:
    """Return the part of a fitted model along which it could gain for ever."""
    loss, (intercept, null) = problem.loss, problem.null_model
    least = FLAT_SHARES[0] * loss.weights * loss.mean_curvature(null)
    is_flat = loss.variances(problem.terms_at(model).curvature) < least
    if not (is_flat.any() or loss.couples_rows):
        return None  # no direction is flatter than the flattest row
    working = WorkingSet(problem, None)
    design = working.data.design
    sub = working.subproblem(alpha, design)
    coef = design.from_original(model[0][:, working.columns], model[1])
    null_coef = design.from_original(np.zeros(model[0].shape), intercept)
    return divergence(sub, coef, null_coef, problem.order)
