from ...linalg.storage import Lines
from ...penalties.penalty import Penalty
from ...problem.hessian import Coordinates
from ...runtime.arrays import Array
from .quadratic import QuadraticModel

class ColumnModel(QuadraticModel):
    def measure_columns(self, first: int, last: int) -> None: ...
    def minimise(
        self,
        gradient: Array,
        penalty: Penalty,
        origin: Array,
        reduction: float,
        most_sweeps: float,
    ) -> tuple[Array, float]: ...

class SingleOutputModel(ColumnModel):
    def __init__(
        self, lines: Lines, chosen: Coordinates, curvature: Array, intercept: bool
    ) -> None: ...

class MultinomialModel(ColumnModel):
    def __init__(
        self, lines: Lines, chosen: Coordinates, curvature: Array, probabilities: Array
    ) -> None: ...

def sweep_tasks(
    lines: Lines,
    weights: Array | None,
    penalty: Penalty,
    order: Array,
    diagonal: Array,
    gradient: Array,
    coef: Array,
    state: Array,
) -> float: ...
