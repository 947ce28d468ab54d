from ..linalg import Lines
from ..losses.kernel import LossKernel
from ..runtime import Array

class RowPass:
    def __init__(
        self,
        lines: Lines,
        by_rows: bool,
        loss: LossKernel,
        interleaved: bool,
        weights: Array,
        intercepts: Array,
        sums: Array,
        totals: Array,
    ) -> None: ...
    def evaluate(
        self,
        start: Array,
        raw: Array,
        gradient: Array,
        curvature: Array,
        first: int,
        last: int,
    ) -> float: ...
    def times_hessian(self, curvature: Array, first: int, last: int) -> None: ...
