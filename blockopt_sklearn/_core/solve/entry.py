"""The one way into the core: a fit, a path, and where a path should start.

A kind of problem whose rows are held elsewhere registers its own form of these.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import singledispatch

import numpy as np

from ..methods.auto import Auto
from ..methods.base import Method
from ..methods.first_order.method import FirstOrder
from ..penalties import scores_of
from ..penalties.box import pinned
from ..problem import Model, Options, PathSegment, Result
from ..problem.moments import Moments, is_tall
from ..problem.problem import Problem, Restated
from ..runtime import Array
from .compiled.path import LONG_PATH, SMALL_FIT, CompiledPath, suits_compiled_loop
from .compression import Compressed, compress
from .covariances import on_covariances
from .driver import Driver
from .kinks import KinkDriver
from .origin import is_near_zero, near_zero
from .wide import InSpan
from .working_set import WorkingSet, worth_restricting

#: On more alphas than this, a copy by columns and any number of moments pay.
_SHORT_PATH = 2
#: With more features, one fit needs fewer passes than their moments cost.
_FEW_FEATURES = 150
#: A fit is approached along a path if alpha is this many times below alpha_max, and the
#: model has at least so many coefficients.
_WEAK, _MANY = 500, 300
#: Also, more coefficients than there are rows must score this many times alpha.
_EAGER = 20
#: That path starts at alpha_max over the first number. It falls by the second at each
#: step, for at most so many steps.
_FIRST_DROP, _DROP, _MOST_DROPS = 20, 4.0, 12
#: How closely, and in how many steps, each of those is solved.
_ROUGH_TOL, _ROUGH_STEPS = 0.03, 30


def solve_alpha(
    problem: Problem,
    alpha: float,
    method: Method,
    options: Options,
    start: Model | None,
    moments: Moments | None = None,
) -> Result:
    """Minimise the objective at one alpha."""
    (segment,) = solve_path(problem, np.array([alpha]), method, options, start, moments)
    return segment.last(problem.matrix.n_columns)


@singledispatch
def solve_path(
    problem: Problem,
    alphas: Array,
    method: Method,
    options: Options,
    start: Model | None = None,
    moments: Moments | None = None,
) -> Iterator[PathSegment]:
    """Yield the results at some falling alphas. ``moments`` are the rows', if known."""
    moments = moments if moments and is_near_zero(moments) else None
    near = Restated(problem) if moments else near_zero(problem)
    problem, start, options = near.problem, near.inward(start), near.options(options)
    matrix, loss, is_path = problem.matrix, problem.loss, alphas.size > _SHORT_PATH
    pays = is_path or moments or matrix.n_columns <= _FEW_FEATURES
    plain = loss.quadratic and not loss.joint_targets and problem.offset is None
    if pays and plain and _may_compress(method, options):
        small = _compressed(problem, alphas.size, method, moments)
        path = solve_compressed(small, alphas, method, options, start) if small else ()
        for segment in path:
            alphas, start = alphas[segment.size :], segment.model(-1, matrix.n_columns)
            yield near.outward(segment)
    many_sets = is_path or matrix.n_values * loss.n_outputs <= SMALL_FIT
    # By columns, products with many outputs scatter over the shorter side.
    scatters = loss.n_outputs > 1 and matrix.n_columns > matrix.n_rows
    gathers = many_sets and worth_restricting(problem)
    if alphas.size and not matrix.dense and (scatters or gathers):
        problem = replace(problem, matrix=matrix.by_columns())
    if start is None and alphas.size and isinstance(method, Auto):
        start = _approach(problem, float(alphas[0]), options)
    yield from map(near.outward, _solve(problem, alphas, method, options, start))


def _may_compress(method: Method, options: Options) -> bool:
    """Tell whether a method would take the same steps on compressed rows."""
    if isinstance(method, FirstOrder):
        return options.working_set and not method.draws_rows
    return True


def _compressed(
    problem: Problem, n_alphas: int, method: Method, moments: Moments | None
) -> Compressed | None:
    """Return least squares without its rows, where that is a smaller problem."""
    matrix, loss = problem.matrix, problem.loss
    if is_tall(matrix):
        return compress(
            problem, moments or Moments.of(matrix, loss.targets, loss.weights)
        )
    is_long = n_alphas >= LONG_PATH and isinstance(method, Auto)
    if is_long and suits_compiled_loop(problem, n_alphas):
        return on_covariances(problem)
    return None


def _approach(problem: Problem, alpha: float, options: Options) -> Model | None:
    """Return a start for a weak L1 penalty, from a rough path.

    From zero, far more features would enter than the rows can determine.
    """
    matrix, count = problem.matrix, problem.matrix.n_columns * problem.loss.n_outputs
    if problem.loss.nonsmooth or not (
        alpha > 0 and problem.penalty.sparsifies and count > max(matrix.n_rows, _MANY)
    ):
        return None
    scores = scores_of(problem.penalty, problem.null_gradient)
    eager = np.count_nonzero(scores > _EAGER * alpha) * problem.loss.n_outputs
    if not (alpha * _WEAK < (top := float(scores.max())) and eager > matrix.n_rows):
        return None
    alphas = top / _FIRST_DROP / _DROP ** np.arange(_MOST_DROPS)
    rough = Options(max(options.tol, _ROUGH_TOL), min(options.max_iter, _ROUGH_STEPS))
    *_, last = _solve(problem, alphas[alphas > _DROP / 2 * alpha], Auto(), rough, None)
    return last.model(-1, matrix.n_columns)


def solve_compressed(
    small: Compressed,
    alphas: Array,
    method: Method,
    options: Options,
    start: Model | None,
) -> Iterator[PathSegment]:
    """Yield the results for as long as the compressed problem can be trusted."""
    inner = small.options(options)
    for segment in _solve(small.problem, alphas, method, inner, small.inward(start)):
        trusted = small.trusted(segment, alphas, options.tol)
        if trusted.size:
            yield small.outward(trusted)
        if trusted.size < segment.size:
            return
        alphas = alphas[segment.size :]


def _solve(
    problem: Problem,
    alphas: Array,
    method: Method,
    options: Options,
    start: Model | None,
) -> Iterator[PathSegment]:
    """Solve in the compiled loop while it serves, and go on with the driver."""
    log, penalised = None, alphas[alphas > 0]
    lasso = not problem.penalty.l2 and problem.loss.n_outputs == 1
    compiled = isinstance(method, Auto) and (lasso or not options.concavity)
    if penalised.size and compiled and suits_compiled_loop(problem, alphas.size):
        path = CompiledPath(problem, penalised, options, start)
        for segment in path:
            alphas = alphas[segment.size :]
            yield segment
        start, log = path.model, path.log if alphas.size and alphas[0] > 0 else None
    named = not isinstance(method, Auto) and penalised.size
    if named and (span := InSpan.of(problem, options)):
        for result in span.path(penalised, method, options, start):
            alphas, start = alphas[1:], (result.coef, result.intercept)
            yield PathSegment.of(result)
    if alphas.size and not options.concavity and problem.loss.gram is None:
        driver = _driver(problem, method, options, start)
        for alpha in alphas.tolist():
            yield PathSegment.of(driver.solve(alpha, log))
            log = None


def _driver(
    problem: Problem, method: Method, options: Options, start: Model | None
) -> Driver | KinkDriver:
    if problem.loss.nonsmooth:
        return KinkDriver(problem, options, start)
    return Driver(problem, method, options, start)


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
        part = replace(null, matrix=working.source, penalty=working.penalty, order=None)
        driver = _driver(part, Auto(), Options(tol=0.0, max_iter=200), None)
        driver.solve(0.0)
        loss_gradient = driver.state.point.terms.loss_gradient
    scores = scores_of(problem.penalty, problem.tdot(loss_gradient))
    return float(scores.max()) * (1 + 1e-13)  # a hair more, so that nothing enters


@singledispatch
def ridge_scale(problem: Problem) -> float:
    """Return the ridge's alpha that would halve a typical coefficient."""
    loss, penalty = problem.loss, problem.penalty
    mean, variance = problem.matrix.moments(loss.weights)
    squares = variance if problem.intercept else variance + mean**2
    squares = squares if problem.order is None else squares[problem.order]
    live = (squares > 0) & (penalty.weights > 0)
    if not live.any():
        return 0.0
    stiffness = penalty.weights[live] * penalty.scale[live] ** 2
    typical = float(np.exp(np.log(squares[live] / stiffness).mean()))
    return typical * loss.typical_curvature(problem.null_model[1], problem.intercept)
