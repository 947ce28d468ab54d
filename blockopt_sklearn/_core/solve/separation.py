"""The check, after a fit, that its unpenalised coefficients have an optimum at all."""

from functools import singledispatch

import numpy as np

from ..certificate.separation import FLAT_SHARES, can_diverge, diverging_columns
from ..linalg import Design
from ..problem import Problem
from ..problem.result import Model, Result, Status
from ..runtime import Array
from .working_set import WorkingSet

#: A complete separation is put down to the effects from this share of the largest.
_LARGE_EFFECT = 0.3


def with_separation(problem: Problem, alpha: float, result: Result) -> Result:
    """Return a result, marked as separated if some coefficients have no optimum."""
    if not (loss := problem.loss).may_diverge:
        return result
    coef = result.coef if problem.order is None else result.coef[:, problem.order]
    if not can_diverge(problem.penalty.times(alpha), coef).any():
        return result
    if result.status is Status.SEPARATED:  # every row is, so the largest effects do it
        effects = np.abs(result.coef).max(axis=0)
        effects *= np.sqrt(problem.matrix.moments(loss.weights)[1])
        columns = (effects >= _LARGE_EFFECT * effects.max()).nonzero()[0]
    else:
        columns = separated_columns(problem, alpha, result[:2])
    return result.separated(columns) if columns.size else result


@singledispatch
def separated_columns(problem: Problem, alpha: float, model: Model) -> Array:
    """Return the columns of X along which a fitted model could gain for ever."""
    loss, (intercept, null) = problem.loss, problem.null_model
    least = FLAT_SHARES[0] * loss.weights * loss.mean_curvature(null)
    if not (loss.variances(problem.terms_at(model).curvature) < least).any():
        return np.empty(0, np.intp)  # no direction is flatter than the flattest row
    working = WorkingSet(problem, None)
    design = Design.normalised(working.source, problem.intercept, loss.weights)
    sub = working.subproblem(alpha, design)
    coef = design.from_original(model[0][:, working.columns], model[1])
    null_coef = design.from_original(np.zeros(model[0].shape), intercept)
    found = diverging_columns(sub, coef, null_coef, design.transform[1])
    return found if problem.order is None else problem.order[found]
