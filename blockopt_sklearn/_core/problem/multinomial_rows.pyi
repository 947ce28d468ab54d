from ..linalg import Lines
from ..runtime import Array

def add_joint_rows(
    lines: Lines, rows: Array, by_row: Array, starts: Array, outputs: Array, out: Array
) -> None: ...

class ActiveClasses:
    count: int
    def __init__(
        self,
        curvature: Array,
        gradient: Array,
        inverse_weights: Array,
        row_norms: Array,
        share: float,
    ) -> None: ...
    def multiply(
        self, rows: Lines, weights: Array, intercepts: Array, first: int, last: int
    ) -> tuple[Array, Array]: ...
