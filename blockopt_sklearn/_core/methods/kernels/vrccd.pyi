from ...problem import Subproblem
from ...runtime import Array
from ..first_order.blocks import Blocks
from ..vrccd import Draws
from .blocks import BlockKernel

class Cycles(BlockKernel):
    def __init__(
        self,
        sub: Subproblem,
        blocks: Blocks,
        coef: Array,
        estimate: Array,
        size: int,
        batch_per_block: bool,
    ) -> None: ...
    def run(self, coef: Array, draws: Draws, step: float) -> None: ...
