"""One epoch of VR-CCD on a chunk of a stream.

Columns are scaled by the running moments of the whole stream. Once it has more rows
than columns, the step falls with their square root, to average the noise out.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg import Matrix
from ..linalg.design import Design, normalisation
from ..methods.first_order.method import Context
from ..methods.vrccd import VRCCD, VRCCDRun
from ..problem import Problem
from ..problem.point import Subproblem, model_within
from ..problem.result import Check, Coefficients, Result, Status, Test
from ..runtime import Array, even_spans

#: The rows of a fresh estimate, and of a correction. On the corrections of a larger
#: piece the estimate drifts; they grow only to share a cycle's work on many columns.
_PIECE, _SMALL, _COLUMNS_PER_VALUE = 64, 4, 50
#: The share of the ridge that counts in a column's scale. One pass predicts best with
#: longer steps for rare features than the optimum would take.
_RIDGE_SHARE = 0.1
#: Curvature is taken at the current point, plus this share of its bound.
_LEAST_CURVATURE = 0.3
#: The step is lowered this often in a chunk, at most.
_STAGES = 32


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
) -> Result:
    """Advance on a chunk of weight ``mass``, which is already in the ``stream``."""
    matrix, loss, intercept = problem.matrix, problem.loss, problem.intercept
    clock, moments = time.perf_counter(), (stream["mean"], stream["variance"])
    design = Design(
        matrix, intercept, *normalisation(*moments, intercept, matrix.dense)
    )
    penalty = problem.penalty.times(alpha)
    ridge = _RIDGE_SHARE * penalty.ridge * design.transform[1] ** 2 / loss.smoothness
    design = design.shrunk(1 / np.sqrt(1 + ridge))
    sub = Subproblem(
        design, loss, penalty.on_design(design.scale, intercept), problem.offset
    )
    point, bound = sub.at(design.from_original(*start)), loss.smoothness * loss.weights
    local = loss.local_smoothness(point.raw_prediction, point.terms)
    context = Context(rng, np.minimum(local + _LEAST_CURVATURE * bound, bound), False)
    row_size = design.n_values / design.n_rows
    by_width = int(design.n_columns / (_COLUMNS_PER_VALUE * row_size + 1))
    small = method.small_batch_size or max(_SMALL, by_width)
    rows = rng.permutation(loss.weights.nonzero()[0])
    piece_size = max(_PIECE, _PIECE * small // 8)
    pieces = np.array_split(rows, math.ceil(rows.size / piece_size))
    run = VRCCDRun(
        replace(method, batch_size=None, small_batch_size=small), sub, point, context
    )
    coef, step, row_mass = point.coef.copy(), run.step, mass / rows.size
    seen = (stream["mass"] - mass) / row_mass
    lag = pieces[0].size + np.count_nonzero(moments[1])
    for first, last in even_spans(len(pieces), min(len(pieces), _STAGES)):
        run.step = step / math.sqrt(1 + (seen + first * pieces[0].size) / lag)
        run.run_pieces(coef, pieces[first:last])
    point = sub.at(coef)
    if not math.isfinite(point.objective):
        raise ValueError("The step diverged on this chunk; lower step_scale.")
    model = model_within(problem.penalty.box, design, point.coef)
    check = Check(1, point.objective, math.nan, run.passes, time.perf_counter() - clock)
    return Result(
        *model, Status.STOPPED, point.objective, math.nan,
        Test("duality gap", math.nan, math.nan), 1, [check],
    )  # fmt: skip
