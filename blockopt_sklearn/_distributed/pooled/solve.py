"""The core's run, for a problem whose rows are in partitions."""

from dataclasses import replace

import numpy as np

from ..._core.certificate.separation import divergence
from ..._core.methods.auto import Auto
from ..._core.methods.auto.newton import LEAST_DAMPING
from ..._core.methods.base import SolverState
from ..._core.penalties import scores_of
from ..._core.penalties.box import pinned
from ..._core.problem import Coefficients, Options
from ..._core.problem.result import Divergence
from ..._core.runtime import Array
from ..._core.solve.restate.base import Restated
from ..._core.solve.restate.compression import Compressed, compress
from ..._core.solve.run import Run, run_of
from ..._core.solve.scales import alpha_max, ridge_scale
from ..._core.solve.separation import divergence_of
from .newton import PooledState
from .problem import PooledProblem


class PooledRun(Run):
    problem: PooledProblem
    # The partitions move far columns and targets themselves.
    restatements = (
        ("compression", compress),
        ("origin", lambda problem: Restated(problem, None, problem.loss.setup.level)),  # type: ignore[attr-defined]
    )

    def _solver(self, most_passes: float) -> SolverState:
        """Make the null model's pass, which may bring the fit to a sample."""
        problem, loss = self.problem, self.problem.loss
        loss.samples = self.plan.allows("sampled hessian")
        loss.is_eager_to_sample = self.plan.forces("sampled hessian")
        loss.by_class = self.plan.allows("class metric")
        if self.plan.allows("sampled start"):
            penalty = problem.penalty.times(self.facts.alpha)
            loss.plan_start(penalty.on_design(loss.design.scale, problem.intercept))
        _ = problem.null_model
        if loss.start is not None:
            self.plan.note("sampled start")
            (coef, intercept), loss.start = loss.start, None
            if problem.order is not None:
                coef = coef[:, problem.order.argsort()]
            self.start = coef, intercept
            loss.plan(np.ones((len(coef), loss.design.n_columns), bool), LEAST_DAMPING)
        return PooledState(loss)


run_of.register(PooledProblem, lambda problem: PooledRun)


def _compressed(problem: PooledProblem) -> Compressed | None:
    return None if problem.data.known is None else compress(problem)


def _null_scores(problem: PooledProblem) -> Array:
    """Return the scores where only the unpenalised coefficients are fitted."""
    design, measures = problem.loss.design, problem.null_model[1]
    penalty = problem.penalty.on_design(design.scale, problem.intercept)
    if penalty.forces or not (problem.exact and problem.penalty.weights.all()):
        null = replace(problem, penalty=pinned(problem.penalty))
        run = PooledRun(null, np.zeros(1), Auto(), Options(tol=0.0, max_iter=100))
        measures = run.solved().driver.state.point.terms
    return scores_of(penalty, measures.gradient)


@alpha_max.register
def _alpha_max(problem: PooledProblem) -> float:
    if small := _compressed(problem):
        return alpha_max(small.problem)
    # The margin is for the sums, which round differently in each pass.
    return float(np.max(_null_scores(problem))) * (1 + 1e-9)


@ridge_scale.register
def _ridge_scale(problem: PooledProblem) -> float:
    small = _compressed(problem)
    return ridge_scale.dispatch(object)(small.problem if small else problem)


@divergence_of.register
def _divergence_of(
    problem: PooledProblem, alpha: float, model: Coefficients
) -> Divergence | None:
    design, order = problem.loss.design, problem.order
    weights = model[0] if order is None else model[0][:, order]
    penalty = problem.penalty.times(alpha).on_design(design.scale, problem.intercept)
    coef = design.from_original(weights, model[1])
    null = design.from_original(np.zeros(weights.shape), problem.constant)
    problem.loss.plan(None, 0.0)
    return divergence(problem.on_design(design, penalty), coef, null, order)
