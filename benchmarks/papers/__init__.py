"""The papers' experiments. Methods run bare: no working set, scaling or back-off."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from blockopt_sklearn._core import Loss
from blockopt_sklearn._core.linalg.design import Design
from blockopt_sklearn._core.linalg.matrix import Matrix
from blockopt_sklearn._core.methods.first_order.lazy import kinds_of, suits_lazy_steps
from blockopt_sklearn._core.methods.first_order.method import Context, FirstOrder, Run
from blockopt_sklearn._core.penalties.penalty import make_penalty
from blockopt_sklearn._core.problem.point import Point, Subproblem


def l1_problem(
    X, y: np.ndarray, loss: type[Loss], alpha: float, l1_ratio: float = 1.0
) -> Subproblem:
    """Return a penalised problem without an intercept, on X as it is."""
    design = Design(Matrix.wrap(X), intercept=False)
    penalty = make_penalty(X.shape[1], l1_ratio).times(alpha)
    return Subproblem(design, loss(y, np.full(y.size, 1 / y.size)), penalty)


def iterates(
    method: FirstOrder,
    sub: Subproblem,
    start: np.ndarray,
    stride: int = 1,
    seed: int = 0,
) -> Iterator[tuple[Run, Point]]:
    """Return the run and its point after every ``stride`` epochs, once it is set up."""
    point = sub.at(start[None].copy())
    curvature = sub.loss.weights * sub.loss.smoothness
    context = Context(np.random.default_rng(seed), curvature, as_printed=True)
    if suits_lazy_steps(sub.design.source, sub.loss, sub.penalty, method.lazy_rows):
        context.kinds = kinds_of(sub.penalty)
    run = method.start(sub, point, context)

    def follow(point: Point) -> Iterator[tuple[Run, Point]]:
        for _ in count():
            yield run, (point := run.advance(point, stride))

    return follow(point)
