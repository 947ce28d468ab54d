"""The core's entry points, for a problem whose rows are in partitions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.certificate.separation import divergence
from ..._core.methods.auto.newton import LEAST_DAMPING
from ..._core.methods.base import Method
from ..._core.penalties import scores_of
from ..._core.penalties.box import pinned
from ..._core.problem import Model, Options, PathSegment
from ..._core.problem.moments import Moments
from ..._core.problem.problem import Restated
from ..._core.problem.result import Divergence
from ..._core.runtime import Array
from ..._core.solve import entry
from ..._core.solve.compression import Compressed, compress
from ..._core.solve.driver import Driver
from ..._core.solve.separation import divergence_of
from .newton import PooledNewton
from .problem import PooledProblem


def _compressed(problem: PooledProblem) -> Compressed | None:
    return problem.moments and compress(problem, problem.moments)  # type: ignore[return-value]


def _driver(problem: PooledProblem, options: Options, start: Model | None) -> Driver:
    _ = problem.null_model  # the driver reads what comes with it
    options = replace(options, working_set=False)  # every pass scores every feature
    return Driver(problem, PooledNewton(), options, start)


def _sampled_start(problem: PooledProblem, alpha: float) -> Model | None:
    """Return the fit to a sample, which comes with the null model's pass."""
    loss, design = problem.loss, problem.loss.design
    penalty = problem.penalty.times(alpha).on_design(design.scale, problem.intercept)
    loss.plan_start(penalty)
    _ = problem.null_model
    if (start := loss.start) is None:
        return None
    loss.start = None
    loss.plan(np.ones((loss.n_outputs, design.n_columns), bool), LEAST_DAMPING)
    coef, intercept = start
    return coef if problem.order is None else coef[
        :, problem.order.argsort()
    ], intercept


@entry.solve_path.register
def _solve_path(
    problem: PooledProblem,
    alphas: Array,
    method: Method,
    options: Options,
    start: Model | None = None,
    moments: Moments | None = None,
) -> Iterator[PathSegment]:
    small = _compressed(problem)
    for segment in (
        entry.solve_compressed(small, alphas, method, options, start) if small else ()
    ):
        alphas = alphas[segment.size :]
        start = segment.model(-1, problem.matrix.n_columns)
        yield segment
    if alphas.size and not options.concavity:
        near = Restated(problem, None, problem.loss.setup.level)
        start = near.inward(start) or _sampled_start(problem, float(alphas[0]))
        driver = _driver(problem, near.options(options), start)
        for alpha in alphas.tolist():
            yield near.outward(PathSegment.of(driver.solve(alpha)))


def _null_scores(problem: PooledProblem) -> Array:
    """Return the scores where only the unpenalised coefficients are fitted."""
    design, measures = problem.loss.design, problem.null_model[1]
    penalty = problem.penalty.on_design(design.scale, problem.intercept)
    if penalty.forces or not (problem.exact and problem.penalty.weights.all()):
        null = replace(problem, penalty=pinned(problem.penalty))
        driver = _driver(null, Options(tol=0.0, max_iter=100), None)
        driver.solve(0.0)
        measures = driver.state.point.terms
    return scores_of(penalty, measures.gradient)


@entry.alpha_max.register
def _alpha_max(problem: PooledProblem) -> float:
    if small := _compressed(problem):
        return entry.alpha_max(small.problem)
    # The margin is for the sums, which round differently in each pass.
    return float(np.max(_null_scores(problem))) * (1 + 1e-9)


@entry.ridge_scale.register
def _ridge_scale(problem: PooledProblem) -> float:
    small = _compressed(problem)
    return entry.ridge_scale.dispatch(object)(small.problem if small else problem)


@divergence_of.register
def _divergence_of(
    problem: PooledProblem, alpha: float, model: Model
) -> Divergence | None:
    design, order = problem.loss.design, problem.order
    weights = model[0] if order is None else model[0][:, order]
    penalty = problem.penalty.times(alpha).on_design(design.scale, problem.intercept)
    coef = design.from_original(weights, model[1])
    null = design.from_original(np.zeros(weights.shape), problem.constant)
    problem.loss.plan(None, 0.0)
    return divergence(problem.on_design(design, penalty), coef, null, order)
