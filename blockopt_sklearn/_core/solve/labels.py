"""The logistic ridges of many labels, by sweeps and a certificate that they share."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from ..certificate.stopping import GAP
from ..methods.ascent.together import Reached, Together
from ..methods.base import Method
from ..problem import Options, Problem, Result
from ..problem.plan import Plan, new_trace
from ..problem.result import Check, Status, Test, accuracy_for
from ..runtime import Array
from .facts import Facts
from .rules import RULES

#: With fewer labels, each one's own solver is as quick.
_FEWEST_LABELS = 4
#: With more rows for each column, most duals depend on each other.
_MOST_ROWS = 100
#: The multiple of the accuracy that the sweeps aim at, and that the gap must prove for
#: the coefficients.
_AIM, _PROVEN = 1.0, 10.0
#: The sweeps that cost about as much as a block's labels would take one by one.
_BUDGET = 300


def solve_labels(
    problems: Sequence[Problem], alpha: float, method: Method, options: Options
) -> list[Result | None]:
    """Return any results. One that has not converged is a start for another solver."""
    first, clock = problems[0], time.perf_counter()
    facts = Facts(first, np.array([alpha]), method, options, True)
    plan = Plan(RULES, facts, options.trace or new_trace())
    is_shared = all(problem.data is first.data for problem in problems)
    pays = len(problems) >= _FEWEST_LABELS
    pays = pays and facts.n_rows <= _MOST_ROWS * facts.n_columns
    if not (is_shared and (plan.allows if pays else plan.forces)("shared sweeps")):
        return [None] * len(problems)
    plan.decide("shared sweeps")
    leg = plan.begin("shared sweeps")
    together = Together(first.data, 1 / np.sqrt(first.penalty.ridge))
    aim, budget = _AIM * accuracy_for(options.tol), min(_BUDGET, options.max_iter)
    # A label that never occurs, or always, has no optimum to sweep towards.
    varied = [k for k, problem in enumerate(problems) if _varies(problem)]
    blocks = [[varied[k] for k in block] for block in together.blocks(len(varied))]

    def of_block(number: int) -> list[Result | None]:
        some = [problems[k] for k in blocks[number]]
        targets = np.array([problem.loss.targets for problem in some])
        reached = together.ascend(targets, True, alpha, aim, budget)
        if not np.isfinite(reached.coef).all():
            return [None] * len(some)
        coef = reached.coef * together.units
        return list(_certified(some, targets, alpha, coef, reached, options.tol, clock))

    found = first.matrix.workers.spread(of_block, len(blocks) * bool(varied))
    results = dict(
        zip(varied, (each for block in found for each in block), strict=True)
    )
    n_done = sum(bool(each and not each.test.fails) for each in results.values())
    leg["fits"], leg["handed_over"] = leg["fits"] + n_done, n_done < len(problems)
    return list(map(results.get, range(len(problems))))


def _varies(problem: Problem) -> bool:
    return bool(np.ptp(problem.loss.targets[problem.loss.weights > 0]))


def _feasible(duals: Array, targets: Array, weights: Array, intercept: bool) -> Array:
    """Return weighted duals within their domain; for an intercept, with sum zero."""
    misses = np.clip(-targets * duals, 0.0, 1.0) * weights
    if intercept:
        is_positive = targets > 0
        sides = [
            np.sum(misses * side, axis=1, keepdims=True)
            for side in (is_positive, ~is_positive)
        ]
        shares = np.minimum(*sides) / np.maximum(sides, 1e-300)
        misses *= np.where(is_positive, shares[0], shares[1])
    return -targets * misses


def _certified(
    problems: list[Problem],
    targets: Array,
    alpha: float,
    coef: Array,
    reached: Reached,
    tol: float,
    clock: float,
) -> Iterator[Result]:
    """Take the duality gaps on X itself, in float64."""
    data, ridge = problems[0].data, alpha * problems[0].penalty.ridge
    raw_predictions = data.matrix.dot(coef) + reached.intercepts[:, None]
    duals = _feasible(reached.duals, targets, data.weights, data.intercept)
    misses = np.square(data.matrix.tdot(duals) + ridge * coef) @ (0.5 / ridge)
    penalties, n_iter = np.square(coef) @ ridge / 2, int(reached.sweeps)
    for k, problem in enumerate(problems):
        own = slice(k, k + 1)
        value = problem.loss.evaluate(raw_predictions[own]).value
        gap = problem.loss.fenchel_gap(raw_predictions[own], value, duals[own])
        gap, objective = max(gap, 0.0) + misses[k], value + penalties[k]
        # By strong convexity, the gap bounds the ridge on the coefficients' error.
        limit = min(tol * objective, (_PROVEN * accuracy_for(tol)) ** 2 * penalties[k])
        test = Test(GAP, gap, limit)
        status = Status.TOO_SLOW if test.fails else Status.CONVERGED
        history = [
            Check(
                n_iter, objective, gap, 2 * reached.sweeps, time.perf_counter() - clock
            )
        ]
        yield Result(
            coef[own], reached.intercepts[own], status, objective, gap, test, n_iter,
            history,
        )  # fmt: skip
