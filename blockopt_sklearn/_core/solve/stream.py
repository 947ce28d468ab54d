"""One epoch of a first-order method on a chunk of a stream.

Columns are scaled by the running moments of the whole stream, and the step falls
with the square root of the chunk's share of it, so that the noise averages out.
"""

import math
import time
from typing import Any

import numpy as np

from ..linalg.design import Design, normalisation
from ..linalg.matrix import Matrix
from ..methods.first_order.pace import Context, FirstOrder
from ..problem.point import Subproblem
from ..problem.problem import Problem
from ..problem.result import Check, Model, Result, Status, Test
from ..runtime.jit import Array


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
    method: FirstOrder,
    rng: np.random.Generator,
    start: Model,
    stream: dict[str, Any],
    mass: float,
) -> Result:
    """Advance on a chunk of weight ``mass``, which is already in the ``stream``."""
    matrix, loss, intercept = problem.matrix, problem.loss, problem.intercept
    clock, moments = time.perf_counter(), (stream["mean"], stream["variance"])
    design = Design(
        matrix, intercept, *normalisation(*moments, intercept, matrix.dense)
    )
    penalty = problem.penalty.times(alpha).on_design(design.scale, intercept)
    sub = Subproblem(design, loss, penalty)
    point, caution = (
        sub.at(design.from_original(*start)),
        math.sqrt(stream["mass"] / mass),
    )
    context = Context(rng, loss.smoothness * loss.weights, False, caution)
    run = method.start(sub, point, context)
    point = run.advance(point, 1)
    if not math.isfinite(point.objective):
        raise ValueError("The step diverged on this chunk; lower step_scale.")
    check = Check(1, point.objective, math.nan, run.passes, time.perf_counter() - clock)
    return Result(
        *design.to_original(point.coef), Status.STOPPED, point.objective, math.nan,
        Test("duality gap", math.nan, math.nan), 1, [check],
    )  # fmt: skip
