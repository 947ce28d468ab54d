from ...problem import Subproblem
from ...runtime import Array
from ..avrbcd import Epoch
from ..first_order.blocks import Blocks
from .blocks import BlockKernel

class Steps(BlockKernel):
    fade: float
    def __init__(
        self, sub: Subproblem, blocks: Blocks, weights: Array, size: int
    ) -> None: ...
    def begin_epoch(self, epoch: Epoch, z: Array, base: Array, xi: Array) -> None: ...
    def run(self, order: Array, draws: Array) -> None: ...
