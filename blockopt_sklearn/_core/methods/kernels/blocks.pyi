from ...linalg import Lines
from ...problem import Subproblem
from ...runtime import Array
from ..first_order.blocks import Blocks

class BlockKernel: ...

class BlockPoint(BlockKernel):
    def __init__(
        self,
        sub: Subproblem,
        blocks: Blocks,
        coef: Array,
        raw: Array,
        loss_gradient: Array,
    ) -> None: ...

def power_iterations(
    columns: Lines,
    edges: Array,
    curvature: Array,
    iterations: int,
    start: Array,
    out: Array,
) -> None: ...
