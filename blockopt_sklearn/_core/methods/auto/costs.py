"""Whether a model is solved sooner on its Gram matrix, or by iteration."""

import math
from typing import NamedTuple

from ...linalg.gram import BLAS_SPEED, gram_cost
from ...problem.point import Subproblem
from ...runtime.jit import VISIT_COST, shared
from ...runtime.memory import total_memory

#: The most coefficients of a Gram matrix: 72 MB, and a moment to factorise. Where
#: iteration has proved slower still, the second number: 340 MB, and a few seconds.
LARGEST_GRAM, _LAST_RESORT = 3000, 6500
#: It is held this many times over, and may take the second share of the memory.
_COPIES, _OF_MEMORY = 4, 0.2
#: Up to this many coefficients, a Gram matrix is too cheap to weigh against sweeps.
ALWAYS_GRAM = 160
#: The sweeps first expected of a model; a Gram matrix may cost as much as two models'.
FIRST_SWEEPS = 25.0
#: A Gram matrix that is kept is charged to this many models.
_REUSES = 4


class Costs(NamedTuple):
    """What work on a design costs, in readings of a dense value."""

    n_outputs: int
    n_columns: int
    #: The reading of one column.
    column: float
    #: A Gram matrix, in passes over its columns: at least, and more for each column.
    least: float
    growth: float
    #: The largest Gram matrices that are always, may be, and at last may be preferred.
    always: int
    largest: int
    last_resort: int

    @classmethod
    def of(cls, sub: Subproblem) -> "Costs":
        design, n_outputs = sub.design, sub.loss.n_outputs
        least, column = (
            gram_cost(design, 0),
            design.pass_cost / design.n_columns + VISIT_COST,
        )
        room = min(math.sqrt(_OF_MEMORY * total_memory() / (8 * _COPIES)), _LAST_RESORT)
        return cls(
            n_outputs, design.n_columns, column, least, gram_cost(design, 1) - least,
            ALWAYS_GRAM, LARGEST_GRAM, int(room),
        )  # fmt: skip


@shared
def gram_passes(costs: Costs, size: int) -> tuple[float, float]:
    """Return the costs of a Gram matrix and its factor, in passes over its columns."""
    # Several outputs share their columns, which makes each entry a little cheaper.
    build = costs.least + costs.growth * size / (1 if costs.n_outputs == 1 else 2)
    return build, size * size / BLAS_SPEED / costs.column


@shared
def prefers_gram(costs: Costs, size: int, sweeps: float, kept: bool) -> bool:
    """Compare with so many ``sweeps``; a ``kept`` matrix will serve other models."""
    build, factor = gram_passes(costs, size)
    cheaper = (build + factor) / (_REUSES if kept else 1) < 2 * sweeps
    return size <= costs.largest and (size <= costs.always or cheaper)


def is_last_resort(costs: Costs, size: int, spent: float) -> bool:
    """Tell whether iteration has ``spent`` half the passes of a Gram matrix."""
    return size <= costs.last_resort and sum(gram_passes(costs, size)) < 2 * spent
