from ...runtime import Array
from .blocks import BlockPoint

def visit_blocks(
    point: BlockPoint, order: Array, metrics: Array, backtracking: bool
) -> None: ...
