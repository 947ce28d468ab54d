from ...problem import Subproblem
from ...runtime import Array
from ..arbc import Resolvent
from ..first_order.blocks import Blocks
from .blocks import BlockKernel

class Splitting(BlockKernel):
    def restart(self, x: Array, image: Array) -> None: ...
    @property
    def x(self) -> Array: ...
    def run(self, order: Array, lengths: Array, thetas: Array, etas: Array) -> None: ...

class ForwardBackward(Splitting):
    def __init__(self, sub: Subproblem, blocks: Blocks, beta: float) -> None: ...

class DouglasRachford(Splitting):
    def __init__(
        self, sub: Subproblem, blocks: Blocks, beta: float, resolvent: Resolvent
    ) -> None: ...
