"""A proximal Newton step in a kernel, which leaves to Python only what takes long.

It is for smooth losses and penalties without groups, and only for the usual course of
a fit: a step that needs damping fails here, and is left to ``NewtonRun``.
"""

import math
from typing import Any

from ...linalg.lines import (
    Lines,
    line_dot,
    weighted_line_add,
)
from ...penalties.box import limits_of, pull_at_zero
from ...penalties.penalty import Penalty
from ...penalties.proximal import level_outputs, penalty_value, with_strengths
from ...problem.hessian import Coordinates, loss_hessian
from ...problem.point import Subproblem
from ...runtime.jit import Array, glue, helper, inline
from ...runtime.vectormath import add_product, combine, copy_into, dot, fill
from ...runtime.views import flat, table
from .costs import Costs, gram_passes, prefers_gram
from .line_search import FAR, SUFFICIENT, extra_length
from .model import (
    ON_GRAM,
    Scratch,
    column_minimum,
    minimise_on_gram,
)
from .newton import NEAR, next_strictness
from .support import Factor
from .sweeps import Quadratic
from .workspace import (
    BEFORE,
    CHANGE,
    COEF,
    CURVATURE,
    DUALS,
    GRADIENT,
    IDEAL,
    MARGINS,
    PROBABILITIES,
    RESIDUAL,
    SLOPES,
    START,
    STEP,
    TRIAL,
    VARIANCES,
    Workspace,
    bend_along,
    correlate,
    evaluate,
    multiply,
    pass_cost,
    split_curvature,
)

#: What became of a step.
TAKEN, WANTS_HESSIAN, WANTS_SWEEPS, FAILED = range(4)
#: A step that must be cut to less than this share needs damping.
_SHORTEST = 1e-3
#: Python builds a Hessian of more multiplications sooner, with BLAS.
_SMALL_HESSIAN = 6e5
#: A step with a new Hessian leaves about this share of the residual. One with an old
#: Hessian that leaves the second share asks for a new one at once.
_FRESH, _STALE = 0.01, 0.3
#: A step costs this many passes, besides its Hessian.
STEP_PASSES = 4.0
#: The first rows of ``by_coordinate``; the last two are for the bounds.
_WEIGHTS, _SCALE, _ORIGIN, _GRADIENT, _DIAGONAL, _MINIMUM = range(6)


@glue
def _choose(
    penalty: Penalty, coef: Array, gradient: Array, nearness: float, chosen: Array
) -> int:
    """List the coefficients in use, and those with a score from ``nearness`` on."""
    size = 0
    for j in range(coef.shape[1]):
        limit = nearness * penalty.l1 * penalty.weights[j] * penalty.scale[j]
        for k in range(coef.shape[0]):
            pull = pull_at_zero(penalty, j, gradient[k, j])
            if coef[k, j] != 0.0 or pull >= limit or nearness == 0.0:
                chosen[0, size], chosen[1, size] = k, j
                size += 1
    return size


@glue
def _covers(residual: Array, chosen: Array, size: int) -> bool:
    """Tell whether the Hessian's coordinates hold the whole residual."""
    left = 0
    for value in flat(residual):
        left += value != 0.0
    for c in range(size):
        left -= residual[chosen[0, c], chosen[1, c]] != 0.0
    return left == 0


@helper
def _write_hessian(
    columns: Lines, by_row: Array, chosen: Array, hessian: Array
) -> None:
    weighted, weights = by_row[TRIAL, 0], by_row[DUALS, 0]
    for k in range(by_row.shape[1]):
        for other in range(k + 1):
            fill(weights, 0.0)
            if other == k:
                copy_into(weights, by_row[VARIANCES, k])
            else:
                add_product(
                    weights, -1.0, by_row[CURVATURE, k], by_row[PROBABILITIES, other]
                )
            for a in range(len(hessian)):
                if chosen[0, a] != k:
                    continue
                fill(weighted, 0.0)
                weighted_line_add(columns, chosen[1, a], 1.0, weights, weighted)
                for b in range(a + 1 if other == k else len(hessian)):
                    if chosen[0, b] == other:
                        entry = line_dot(columns, chosen[1, b], weighted)
                        hessian[a, b] = hessian[b, a] = entry


@glue
def _keeps_hessian(costs: Costs, now: Any, residual: float) -> bool:
    """Keep it until its age has cost as much as a new one would."""
    if now.moved < math.inf:
        left = max(residual / now.earlier, _FRESH)
        now.debt += 1 - math.log(left) / math.log(_FRESH) if left < _STALE else math.inf
    build, factor = gram_passes(costs, now.n_chosen)
    price = (build + factor) * now.n_chosen * costs.column
    return bool(now.debt * STEP_PASSES * pass_cost(costs) < price)


@glue
def prepare_model(
    space: Workspace, factor: Factor, now: Any, penalty: Penalty, residual: float
) -> int:
    """See to a Hessian for the next step, or else ask Python for help."""
    costs, by_column, chosen = space.costs, space.by_column, space.chosen
    keeps = now.n_chosen > 0 and (
        space.quadratic or _keeps_hessian(costs, now, residual)
    )
    if keeps and _covers(by_column[RESIDUAL], chosen, now.n_chosen):
        return TAKEN
    # A quadratic's Hessian is on the whole set, so that it serves every alpha.
    size, on_path = costs.n_outputs * costs.n_columns, now.streak > 0
    on_gram = space.quadratic and prefers_gram(costs, size, now.sweeps, on_path)
    size = _choose(
        penalty, by_column[COEF], by_column[GRADIENT], 0.0 if on_gram else NEAR, chosen
    )
    on_gram = on_gram or (
        not space.quadratic and prefers_gram(costs, size, now.sweeps, on_path)
    )
    now.n_chosen, now.asked, now.debt, factor.counts[0] = size * on_gram, size, 0.0, 0
    if not on_gram:
        return WANTS_SWEEPS
    now.work += gram_passes(costs, size)[0] * size * costs.column
    if space.coupled or size * size * costs.column / 2 > _SMALL_HESSIAN:
        return WANTS_HESSIAN
    _write_hessian(
        space.columns, space.by_row, chosen, table(space.hessian, size, size)
    )
    return TAKEN


@glue
def write_step(
    space: Workspace, factor: Factor, scratch: Scratch, now: Any, penalty: Penalty
) -> None:
    """Write the step to the minimum of the model with the Hessian at hand."""
    by_column, chosen, size = space.by_column, space.chosen, now.n_chosen
    hessian, vectors = (
        table(space.hessian, size, size),
        table(space.by_coordinate, 6, size),
    )
    box = table(flat(space.by_coordinate[6:]), 2, size if penalty.box.shape[1] else 0)
    for c in range(size):
        k, j = chosen[0, c], chosen[1, c]
        vectors[_WEIGHTS, c], vectors[_SCALE, c] = penalty.weights[j], penalty.scale[j]
        vectors[_ORIGIN, c], vectors[_DIAGONAL, c] = (
            by_column[COEF, k, j],
            hessian[c, c],
        )
        vectors[_GRADIENT, c] = by_column[GRADIENT, k, j]
        if box.shape[1]:
            box[0, c], box[1, c] = limits_of(penalty, j)
    weights, origin, minimum = vectors[_WEIGHTS], vectors[_ORIGIN], vectors[_MINIMUM]
    minimise_on_gram(
        Quadratic(origin, vectors[_GRADIENT], vectors[_DIAGONAL], hessian),
        Penalty(
            penalty.l1, penalty.l2, 0.0, weights, vectors[_SCALE], penalty.bounds,
            weights, box,
        ),
        None, factor, scratch, min(now.reduction, ON_GRAM), minimum,
    )  # fmt: skip
    fill(flat(by_column[STEP]), 0.0)
    for c in range(size):
        by_column[STEP, chosen[0, c], chosen[1, c]] = minimum[c] - origin[c]
    now.work, now.flattest = now.work + STEP_PASSES * size * size, math.inf


def help_step(outcome: int, sub: Subproblem, space: Workspace, now: Any) -> None:
    """Build the Hessian that the kernel has asked for, or find its step by sweeps."""
    size, curvature, by_column = (
        int(now["asked"]),
        space.by_row[CURVATURE],
        space.by_column,
    )
    chosen = Coordinates(*space.chosen[:, :size])
    if outcome == WANTS_HESSIAN:
        space.hessian[: size**2] = loss_hessian(
            sub.design, sub.loss, curvature, chosen
        ).ravel()
        return
    coef, gradient = by_column[COEF][chosen], by_column[GRADIENT][chosen]
    minimum, sweeps = column_minimum(
        sub, curvature, chosen, gradient, coef, now["reduction"], float(now["sweeps"])
    )
    by_column[STEP] = 0.0
    by_column[STEP][chosen] = minimum - coef
    now["sweeps"] = max(now["sweeps"], sweeps)
    now["work"] += 2 * sweeps * size * space.costs.column


@glue
def write_trend(by_column: Array, intercept: bool, reach: float) -> None:
    """Write the step that continues the path's last move, without changing a sign."""
    for k in range(by_column.shape[1]):
        for j in range(by_column.shape[2]):
            value = by_column[COEF, k, j]
            move = reach * (value - by_column[BEFORE, k, j])
            free = intercept and j == by_column.shape[2] - 1
            by_column[STEP, k, j] = (
                move if free or (value + move) * value > 0 else -value
            )


@glue
def take_step(
    space: Workspace, now: Any, penalty: Penalty, noise: float, is_guess: bool
) -> bool:
    """Search the line as ``search_line`` does; a guess is taken whole or left."""
    by_row, by_column, inverse = space.by_row, space.by_column, space.inverse_weights
    coef, step = by_column[COEF], flat(by_column[STEP])
    copy_into(flat(by_column[START]), flat(coef))
    multiply(space.columns, by_column[STEP], by_row[CHANGE])
    if not (now.n_chosen or is_guess):
        ridge = 2 * penalty_value(
            with_strengths(penalty, 0.0, penalty.l2), by_column[STEP]
        )
        bend = bend_along(by_row, inverse) + ridge
        now.flattest = min(
            now.flattest, bend / dot(step, step) if bend > 0 else math.inf
        )
    size = penalty_value(penalty, coef)
    before, slope = now.value + size, dot(flat(by_column[GRADIENT]), step)
    length, whole, promised = 1.0, math.inf, 0.0
    while True:
        now.value, objective = evaluate(space.loss, penalty, by_row, by_column, length)
        promised = objective - now.value - size + slope if length == 1 else promised
        if length > 1 and not objective < whole:
            length = 1.0
        elif (
            length
            and not objective
            <= before + SUFFICIENT * min(length, 1.0) * promised + noise
        ):
            length = 0.0 if is_guess or length < _SHORTEST else length / 2
        elif length != 1 or whole < math.inf or space.quadratic or is_guess:
            break
        else:
            whole = objective
            if before - objective > FAR * abs(before) and not penalty.box.shape[1]:
                length += _extra_length(by_row, by_column, inverse, penalty)
            if length == 1:
                break
    if len(coef) > 1:
        level_outputs(penalty, coef)
    copy_into(flat(by_row[MARGINS]), flat(by_row[TRIAL]))
    correlate(space.columns, by_row[SLOPES], by_column[GRADIENT])
    split_curvature(by_row, inverse)
    now.gain, now.work = (
        before - objective,
        now.work + STEP_PASSES * pass_cost(space.costs),
    )
    if not is_guess:
        for k in range(len(coef) * space.intercept):
            by_column[STEP, k, -1] = 0.0
        now.moved = length * math.sqrt(dot(step, step))
        now.strictness = next_strictness(now.strictness, abs(promised) / now.promised)
        now.promised = abs(promised)
    return length > 0


@inline
def _extra_length(
    by_row: Array, by_column: Array, inverse_weights: Array, penalty: Penalty
) -> float:
    coef, ahead = by_column[COEF], by_column[IDEAL]
    combine(flat(ahead), flat(coef), 0.5, flat(by_column[STEP]))
    slope = dot(flat(by_row[SLOPES]), flat(by_row[CHANGE]))
    slope += 2 * (penalty_value(penalty, ahead) - penalty_value(penalty, coef))
    return extra_length(slope, bend_along(by_row, inverse_weights))
