"""The tight fit behind a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.data.culprits import diverging_terms
from .._base.stages import ProblemStages
from .._core import (
    Array,
    Auto,
    Divergence,
    Options,
    Problem,
    Result,
    Status,
    make_penalty,
)
from .dependence import scattered

#: A table is read to many digits.
_TOL, _MOST_STEPS = 1e-14, 500


def optimum(model: Any, problem: Problem, alpha: float, kept: Array | None) -> Result:
    """Return the solution with zeros outside the ``kept`` columns. Set any theta."""
    count = problem.matrix.n_columns
    kept = np.ones(count, bool) if kept is None else kept
    columns, penalty = kept.nonzero()[0], make_penalty(int(kept.sum()), 1.0)
    if alpha:
        places = columns if problem.order is None else problem.order.argsort()[columns]
        penalty = problem.penalty.flattened(places)
    data = problem.data if kept.all() else problem.data.take(columns)
    problem = replace(problem, data=data, penalty=penalty, order=None)
    # Whatever the model's own solver is, the default one finds it soonest.
    plain = ProblemStages(problem, Auto(), Options(_TOL, _MOST_STEPS), False)
    stages = model._staged(plain)
    fit = stages.solve(penalty, alpha, None)
    if model._estimates_theta:
        model.theta_ = stages.problem.loss.parameter
    if found := fit.test.divergence:
        drift = found.drift and (scattered(found.drift[0].T, kept).T, found.drift[1])
        fit = fit.separated(Divergence(tuple(columns[list(found.columns)]), drift))
    return fit._replace(coef=scattered(fit.coef.T, kept).T)


def separation_error(model: Any, fit: Result) -> ValueError:
    return ValueError(
        "The data shows separation along these columns: "
        f"{diverging_terms(model, fit.test.divergence or Divergence(()))}. Their "
        "effects have no finite estimate."
    )


def require_limit(model: Any, fit: Result) -> None:
    """Raise an error unless a fit has converged, but for a part that never can."""
    found = fit.test.divergence
    if fit.status is Status.SEPARATED and not (found and found.drift):
        raise separation_error(model, fit)
    if fit.status not in (Status.CONVERGED, Status.SEPARATED):
        raise ValueError(
            f"The fit ended with the {fit.test.name} at {fit.test.value:.1e}, so its "
            "table would not be right. Look for separation or nearly collinear columns."
        )
