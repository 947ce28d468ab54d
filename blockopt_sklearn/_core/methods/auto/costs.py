"""Whether a model is solved sooner on its Gram matrix, or by iteration."""

from typing import NamedTuple

from ...linalg.gram import BLAS_SPEED, gram_cost
from ...problem.point import Subproblem
from ...runtime.jit import shared

#: The most coefficients of a Gram matrix: 72 MB, and a moment to factorise.
LARGEST_GRAM = 3000
#: Up to this many coefficients, a Gram matrix is too cheap to weigh against sweeps.
ALWAYS_GRAM = 160
#: With more outputs, the pairs of them make a Gram matrix too dear.
_MOST_OUTPUTS = 32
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
    #: The sizes of Gram matrix that are always, and never, preferred.
    always: int
    largest: int

    @classmethod
    def of(cls, sub: Subproblem) -> "Costs":
        design, n_outputs = sub.design, sub.loss.n_outputs
        least, column = gram_cost(design, 0), design.pass_cost / design.n_columns
        return cls(
            n_outputs, design.n_columns, max(column, 1.0), least,
            gram_cost(design, 1) - least, ALWAYS_GRAM,
            LARGEST_GRAM if n_outputs <= _MOST_OUTPUTS else 0,
        )  # fmt: skip


@shared
def gram_passes(costs: Costs, size: int) -> tuple[float, float]:
    """Return the costs of a Gram matrix and its factor, in passes over its columns."""
    per_output = min(size // costs.n_outputs, costs.n_columns)
    build = (costs.least + costs.growth * per_output) * min(costs.n_outputs, _REUSES)
    return build, size * size / BLAS_SPEED / costs.column


@shared
def prefers_gram(costs: Costs, size: int, sweeps: float, kept: bool) -> bool:
    """Compare with so many ``sweeps``; a ``kept`` matrix will serve other models."""
    build, factor = gram_passes(costs, size)
    cheaper = (build + factor) / (_REUSES if kept else 1) < 2 * sweeps
    return size <= costs.largest and (size <= costs.always or cheaper)
