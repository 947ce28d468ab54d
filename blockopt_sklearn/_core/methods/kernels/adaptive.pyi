from ...runtime import Array
from .blocks import BlockPoint

class AdaptiveSteps:
    step_array: Array
    theta_array: Array
    def __init__(
        self,
        point: BlockPoint,
        first_step: float,
        floors: Array,
        ceiling: float,
        share: float,
    ) -> None: ...
    def open(self, gradient: Array) -> None: ...
    def visit_blocks(self, order: Array, inner_steps: int) -> None: ...
