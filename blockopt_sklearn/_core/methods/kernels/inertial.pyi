from ...runtime import Array
from .blocks import BlockPoint

def visit_blocks(
    point: BlockPoint, order: Array, steps: Array, momenta: Array
) -> None: ...
