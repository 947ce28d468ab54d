"""One epoch of VR-CCD on a chunk of a stream.

Columns are scaled by the running moments of the whole stream. Once it has more rows
than columns, the step falls with their square root, to average the noise out.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..linalg import Matrix
from ..linalg.design import Design, normalisation
from ..methods.first_order.curvature import OF_STEEPEST
from ..methods.first_order.lazy import kinds_of, on_few_levels, suits_lazy_steps
from ..methods.first_order.method import Context
from ..methods.vrccd import VRCCD, VRCCDRun
from ..penalties import Penalty, confined
from ..problem import Problem
from ..problem.point import Subproblem, model_within
from ..problem.result import Check, Coefficients, Result, Status, Test
from ..runtime import Array, even_spans

#: The rows of a fresh estimate, and of a correction. On the corrections of a larger
#: piece the estimate drifts; they grow only to share a cycle's work on many columns.
_PIECE, _SMALL, _COLUMNS_PER_VALUE = 64, 4, 50
#: The share of the ridge that counts in a column's scale. One pass predicts best with
#: longer steps for rare features than the optimum would take. Each of many classes has
#: less curvature, so the share grows with the root of their number.
_RIDGE_SHARE = 0.1
#: Curvature is taken at the current point, plus this share of its bound.
_LEAST_CURVATURE = 0.3
#: The step is lowered when it has fallen by this factor, and at most so often a chunk.
_STAGE, _MOST_STAGES = 1.05, 32


class ChunkResult(NamedTuple):
    result: Result
    #: The total length of its steps.
    steps: float
    settings: dict[str, Any]


def merge_moments(
    stream: dict[str, Any] | None, matrix: Matrix, weights: Array
) -> dict[str, Any]:
    """Return the columns' moments over a stream, after one more chunk."""
    mass = float(weights.sum())
    mean, variance = matrix.moments(weights / mass)
    if stream is None:
        return {"mass": mass, "mean": mean, "variance": variance, "chunks": 1}
    share, jump = mass / (stream["mass"] + mass), mean - stream["mean"]
    jump[np.abs(jump) <= 1e-14 * np.abs(mean)] = 0.0
    return {
        "mass": stream["mass"] + mass,
        "mean": stream["mean"] + share * jump,
        "variance": (1 - share) * (stream["variance"] + share * jump**2)
        + share * variance,
        "chunks": stream["chunks"] + 1,
    }


def solve_chunk(
    problem: Problem,
    alpha: float,
    method: VRCCD,
    rng: np.random.Generator,
    start: Coefficients,
    stream: dict[str, Any],
    mass: float,
    missed: Array,
) -> ChunkResult:
    """Advance on a chunk of weight ``mass``, which is already in the ``stream``.

    Its columns have ``missed`` steps of some total length.
    """
    matrix, loss, intercept = problem.matrix, problem.loss, problem.intercept
    clock, moments = time.perf_counter(), (stream["mean"], stream["variance"])
    design = Design(
        matrix, intercept, *normalisation(*moments, intercept, matrix.dense)
    )
    penalty = problem.penalty.times(alpha)
    is_lazy = suits_lazy_steps(matrix, loss, penalty, method.lazy_rows)
    ridge = penalty.ridge * design.transform[1] ** 2
    share = _RIDGE_SHARE * math.sqrt(loss.n_outputs)
    norms = 1 / np.sqrt(1 + share * ridge / loss.smoothness)
    if is_lazy:
        norms *= on_few_levels(ridge * norms**2)
    design = design.shrunk(norms)
    penalty = penalty.on_design(design.scale, intercept)
    sub = Subproblem(design, loss, penalty, problem.offset)
    coef = design.from_original(*start)
    _shrink(coef[:, : design.n_features], penalty, missed)
    point, bound = sub.at(coef), loss.smoothness * loss.weights
    local = loss.local_smoothness(point.raw_prediction, point.terms)
    curvature = np.minimum(local + _LEAST_CURVATURE * bound, bound)
    context = Context(rng, curvature * (OF_STEEPEST if loss.contrasts else 1), False)
    context.kinds = kinds_of(penalty) if is_lazy else None
    row_size = design.n_values / design.n_rows
    by_width = int(design.n_columns / (_COLUMNS_PER_VALUE * row_size + 1))
    small = method.small_batch_size or max(_SMALL, 0 if context.kinds else by_width)
    rows = rng.permutation(loss.weights.nonzero()[0])
    piece_size = max(_PIECE, _PIECE * small // 8)
    pieces = np.array_split(rows, math.ceil(rows.size / piece_size))
    run = VRCCDRun(
        replace(method, batch_size=None, small_batch_size=small), sub, point, context
    )
    coef, step, row_mass, total = point.coef.copy(), run.step, mass / rows.size, 0.0
    lag = pieces[0].size + stream["n_seen"]
    before = lag + (stream["mass"] - mass) / row_mass
    count = math.ceil(math.log1p(rows.size / before) / 2 / math.log(_STAGE))
    count = min(count, len(pieces), _MOST_STAGES) or 1
    for first, last in even_spans(len(pieces), count):
        run.step = step * math.sqrt(lag / (before + first * pieces[0].size))
        total += run.step * run.run_pieces(coef, pieces[first:last])
    point = sub.at(coef)
    if not math.isfinite(point.objective):
        raise ValueError("The step diverged on this chunk; lower step_scale.")
    model = model_within(problem.penalty.box, design, point.coef)
    # Nothing is known yet of a column of zeros, so an earlier fit's word stands.
    is_new = (stream["mean"] == 0) & (stream["variance"] == 0)
    np.copyto(model[0], confined(problem.penalty.box, start[0]), where=is_new)
    check = Check(1, point.objective, math.nan, run.passes, time.perf_counter() - clock)
    test = Test("duality gap", math.nan, math.nan)
    result = Result(*model, Status.STOPPED, point.objective, math.nan, test, 1, [check])
    return ChunkResult(result, total, run.settings | {"metric": "diagonal"})


def _shrink(coef: Array, penalty: Penalty, times: Array) -> None:
    """Follow the elastic net alone downhill, for some time in each column."""
    if not times.any():
        return
    features = slice(times.size)
    rates = penalty.ridge[features] * times
    sizes = np.abs(coef) * np.exp(-rates)
    if penalty.l1:
        # The ridge has the less time to shrink a step of L1, the later that comes.
        shares = np.ones(times.size)
        np.divide(-np.expm1(-rates), rates, out=shares, where=rates > 0)
        strengths = penalty.l1 * (penalty.weights * penalty.scale)[features]
        sizes -= strengths * times * shares
    np.copysign(np.maximum(sizes, 0.0), coef, out=coef)
