"""A run of alphas on one working set, solved and certified in one kernel.

It applies the stopping rule's own limits. Whatever needs the rule's allowances for
rounding, or a better dual point, stalls here and goes to the driver.
"""

import math
from typing import Any, NamedTuple

from ..certificate.optimality import write_ideal, write_residual
from ..linalg.cholesky import factorise_corner, solve_factored
from ..losses.rows import DUAL, run_loss
from ..methods.auto.compiled import (
    FAILED,
    TAKEN,
    prepare_model,
    take_step,
    write_step,
    write_trend,
)
from ..methods.auto.distance import distance_left
from ..methods.auto.model import Scratch
from ..methods.auto.newton import model_reduction
from ..methods.auto.support import Factor
from ..methods.auto.workspace import (
    BEFORE,
    COEF,
    CURVATURE,
    DUAL_GRADIENT,
    DUALS,
    GRADIENT,
    IDEAL,
    MARGINS,
    PROBABILITIES,
    RESIDUAL,
    SLOPES,
    TRIAL,
    VARIANCES,
    Workspace,
    correlate,
)
from ..penalties.concave import Concavity, write_weights
from ..penalties.conjugate import feature_conjugate, feature_scores
from ..penalties.penalty import Penalty
from ..penalties.proximal import penalty_value, with_strengths
from ..problem.result import ratio_of
from ..runtime.jit import Array, glue, inline, kernel, signed
from ..runtime.vectormath import (
    add_multiple,
    add_product,
    combine,
    copy_into,
    dot,
    fill,
    sums_of,
)
from ..runtime.views import flat, table
from .extrapolation import trend_reach
from .stopping import (
    LOWER,
    UNMEASURED,
    Sizes,
    StoppingRule,
    distance_bound,
    distance_limit,
    gap_limit,
    noise_of,
    optimality_limits,
    sizes_of,
)

#: Why the kernel has returned, besides the outcomes of a step.
FINISHED, PAUSED = range(4, 6)
#: The columns of the reports: one on each alpha, and one on each step at the last.
OBJECTIVE, GAP, STEPS, WORK = range(4)
#: Steps in a row without progress after which a fit has stalled.
_MOST_IDLE = 2
#: An imbalance below this share of the dual point's size is rounding.
_BALANCED = 1e-14
#: A shift of all the intercepts has no curvature but for this share.
_JITTER = 1e-11


class Run(NamedTuple):
    """What is asked of the kernel, and where it writes its answers."""

    alphas: Array
    #: The index of the first alpha, and of the one after the last.
    first: int
    last: int
    #: The least error that a model needs to keep, while the set is still a guess.
    roughness: float
    #: Whether every gap is wanted, and not only one that could end a fit.
    watched: bool
    concavity: Concavity
    coefs: Array
    #: Empty if there is no feature outside the set.
    duals: Array
    reports: Array
    checks: Array


@kernel
def advance(
    space: Workspace,
    factor: Factor,
    scratch: Scratch,
    progress: Array,
    unit: Penalty,
    rule: StoppingRule,
    run: Run,
    most_steps: int,
    until: float,
) -> int:
    """Solve on until the work reaches ``until``. ``unit`` is the penalty at alpha 1."""
    now = progress[0]
    while now.index < run.last:
        alpha, place = run.alphas[now.index], now.index - run.first
        penalty = with_strengths(unit, alpha * unit.l1, alpha * unit.l2)
        concave = run.concavity.gamma > 0.0
        if concave and now.value < math.inf:
            write_weights(penalty, run.concavity, space.by_column[COEF, 0])
        # One step on a quadratic's Gram matrix is exact from anywhere.
        exact = space.quadratic and now.n_chosen > 0 and not concave
        # The first point comes as a step from zero, which is sure to be taken.
        is_guess = now.value == math.inf or (
            not now.begun
            and _begin(
                space.by_column,
                space.intercept,
                space.quadratic,
                exact,
                now,
                run.alphas,
            )
        )
        if not now.steps and penalty.l2 > 0.0:
            factor.counts[0] = 0
        if not (is_guess or now.asked):
            error, gap, residual, sizes = _test(
                space, factor, scratch, now, penalty, rule, run.watched, concave
            )
            _report(run.checks[now.steps], now, sizes.objective, gap)
            if error <= 1.0:
                _report(run.reports[place], now, sizes.objective, gap)
                copy_into(flat(run.coefs[place]), flat(space.by_column[COEF]))
                if run.duals.size:
                    copy_into(flat(run.duals[place]), flat(space.by_row[DUALS]))
                now.index, now.streak, now.begun = now.index + 1, now.streak + 1, 0
                continue
            if now.work >= until:
                return PAUSED
            now.noise = noise_of(rule, sizes)
            gains = now.gain > now.noise or error < LOWER * now.lowest
            now.idle, now.lowest = 0 if gains else now.idle + 1, min(now.lowest, error)
            astray = not sizes.objective <= 2 * rule.null_objective - rule.saturated
            if (
                now.idle > _MOST_IDLE
                or now.steps >= most_steps
                or sizes.interpolates
                or astray
            ):
                return FAILED
            wanted = max(1.0 / error, run.roughness)
            now.reduction = model_reduction(wanted, space.quadratic, now.strictness)
            outcome = prepare_model(space, factor, now, penalty, residual)
            now.earlier = residual
            if outcome != TAKEN:
                return outcome
        if now.n_chosen and not is_guess:
            write_step(space, factor, scratch, now, penalty)
        now.asked = 0
        if not (take_step(space, now, penalty, now.noise, is_guess) or is_guess):
            return FAILED
        now.steps += not is_guess
    return FINISHED


@inline
def _report(out: Array, now: Any, objective: float, gap: float) -> None:
    out[OBJECTIVE], out[GAP], out[STEPS], out[WORK] = (
        objective,
        gap,
        now.steps,
        now.work,
    )


@glue
def _begin(
    by_column: Array,
    intercept: bool,
    quadratic: bool,
    exact: bool,
    now: Any,
    alphas: Array,
) -> bool:
    """Start on an alpha, and tell whether a guess at its solution is to be tried."""
    now.begun, now.steps, now.idle, now.strictness = 1, 0, 0, 1.0
    now.lowest = now.moved = now.promised = now.gain = math.inf
    guesses = now.streak >= 2 and not exact
    if guesses:
        older, newer, alpha = (
            alphas[now.index - 2],
            alphas[now.index - 1],
            alphas[now.index],
        )
        if guesses := older > newer > alpha:
            write_trend(
                by_column, intercept, trend_reach(older, newer, alpha, quadratic)
            )
    copy_into(flat(by_column[BEFORE]), flat(by_column[COEF]))
    return guesses


@glue
def _test(
    space: Workspace,
    factor: Factor,
    scratch: Scratch,
    now: Any,
    penalty: Penalty,
    rule: StoppingRule,
    watched: bool,
    concave: bool,
) -> tuple[float, float, float, Sizes]:
    """Return the error, the gap (or infinity), the residual's norm and the sizes."""
    by_column, coef = space.by_column, space.by_column[COEF]
    n_features, size = coef.shape[1] - space.intercept, penalty_value(penalty, coef)
    means = _means(space.by_row, space.inverse_weights[0])
    length, n_rows = math.sqrt(dot(flat(coef), flat(coef))), space.by_row.shape[2]
    sizes = sizes_of(now.value + size, means, n_rows, length, space.off_centre)
    values, ideal, gradient = by_column[RESIDUAL], by_column[IDEAL], by_column[GRADIENT]
    write_ideal(penalty, coef, gradient, values, ideal)
    floor = sizes.floor + rule.negligible
    norm, largest, entering, _ = write_residual(coef, gradient, floor, values, ideal)
    miss = of_features = 0.0
    for k in range(coef.shape[0]):
        miss = max(miss, abs(values[k, -1]) * space.intercept)
        of_features += dot(values[k, :n_features], values[k, :n_features])
    limits = optimality_limits(rule, sizes, 0.0)
    error = max(ratio_of(largest, limits[0]), ratio_of(entering, limits[1]))
    error, gap = max(error, ratio_of(miss, limits[2])), math.inf
    # Sweeps go only as far as the error asks, so they need all of it.
    needed = error <= 1.0 or (space.quadratic and not now.n_chosen)
    if concave:  # there is no gap, and the slopes score the other features
        needed, gap = False, math.nan
        copy_into(flat(space.by_row[DUALS]), flat(space.by_row[SLOPES]))
    elif needed or watched:
        gap = min(
            _gap(space, factor, scratch, now, penalty, size),
            sizes.objective - rule.saturated,
        )
        gap = max(gap, 0.0)
    if needed:
        error = max(error, ratio_of(gap, gap_limit(rule, sizes, rule.tol)))
    if error <= 1.0 and of_features > 0.0:
        ridge = math.inf
        for j in range(n_features):
            ridge = min(ridge, penalty.l2 * penalty.weights[j] * penalty.scale[j] ** 2)
        distance = distance_bound(rule, sizes, norm, gap, ridge)
        if now.moved < math.inf:
            left = distance_left(
                now.moved, norm, now.earlier, space.quadratic, now.flattest, math.inf
            )
            distance = min(distance, left)
        error = ratio_of(distance, distance_limit(rule, sizes, coef, n_features))
        error = error if now.moved < math.inf else min(error, UNMEASURED)
    return error if sizes.objective < math.inf else math.inf, gap, norm, sizes


@inline
def _means(by_row: Array, inverse_weights: Array) -> tuple[float, float, float]:
    """Return what ``Loss.means`` does."""
    square = size = curvature = 0.0
    for k in range(by_row.shape[1]):
        sums = sums_of(by_row[SLOPES, k], inverse_weights)
        square, size = square + sums[2], size + sums[1]
        curvature += sums_of(by_row[VARIANCES, k], inverse_weights)[0]
    return square, size, curvature / by_row.shape[1]


@inline
def _gap(
    space: Workspace,
    factor: Factor,
    scratch: Scratch,
    now: Any,
    penalty: Penalty,
    size: float,
) -> float:
    """Write the dual point, and return what ``best_gap`` does."""
    by_row, coef, duals = space.by_row, space.by_column[COEF], flat(space.by_row[DUALS])
    gradient = space.by_column[GRADIENT]
    copy_into(duals, flat(by_row[SLOPES]))
    if space.intercept and not _is_balanced(by_row[DUALS]):
        if not (
            _balance(by_row, factor.potrf, factor.counts[1:], scratch.trail)
            and _is_balanced(by_row[DUALS])
        ):
            return math.inf
        gradient = space.by_column[DUAL_GRADIENT]
        correlate(space.columns, by_row[DUALS], gradient)
    scores, top = space.by_column[IDEAL, 0], 0.0
    feature_scores(penalty, gradient, scores)
    for score in scores:
        top = max(top, score)
    alignment, gap, trial = (
        dot(flat(gradient), flat(coef)),
        math.inf,
        flat(by_row[TRIAL]),
    )
    for by_ridge in range(0 if penalty.l1 else 1, 2 if penalty.l2 else 1):
        share = 1.0 if by_ridge else 1.0 / max(top, 1.0)
        combine(trial, duals, share - 1.0, duals)
        conjugate = feature_conjugate(penalty, gradient) if by_ridge else 0.0
        conjugate += run_loss(
            space.loss, signed(DUAL), by_row.shape[2], by_row[MARGINS], by_row[TRIAL],
            space.inverse_weights,
        )  # fmt: skip
        gap = min(gap, now.value + size + conjugate + share * alignment)
    return gap


@glue
def _is_balanced(duals: Array) -> bool:
    size = worst = 0.0
    for k in range(len(duals)):
        sums = sums_of(duals[k], duals[k])
        size, worst = size + sums[1], max(worst, abs(sums[0]))
    return worst <= _BALANCED * size


@glue
def _balance(by_row: Array, potrf: int, words: Array, work: Array) -> bool:
    """Move the dual point as Newton's step in the intercepts would move the slopes."""
    count, duals, curvature = by_row.shape[1], by_row[DUALS], by_row[CURVATURE]
    matrix, step = table(work, count, count), work[count * count : count * (count + 1)]
    for k in range(count):
        for other in range(k + 1, count):
            matrix[k, other] = -dot(curvature[k], by_row[PROBABILITIES, other])
        mass = sums_of(by_row[VARIANCES, k], duals[k])[0]
        matrix[k, k] = mass * (1.0 + _JITTER * (count > 1)) + 1e-300
        step[k] = sums_of(duals[k], duals[k])[0]
    if not factorise_corner(potrf, matrix, count, words):
        return False
    solve_factored(matrix, step)
    means = by_row[TRIAL, 0]
    fill(means, 0.0)
    for k in range(count if count > 1 else 0):
        add_multiple(means, step[k], by_row[PROBABILITIES, k])
    for k in range(count):
        add_multiple(duals[k], -step[k], curvature[k])
        add_product(duals[k], 1.0, curvature[k], means)
    return True
