from ...runtime import Array
from .blocks import BlockPoint

class AdaptiveSteps:
    step_array: Array
    theta_array: Array
    def __init__(
        self,
        coef: Array,
        gradient: Array,
        first_step: float,
        floors: Array,
        share: float,
    ) -> None: ...
    def visit_blocks(
        self, point: BlockPoint, order: Array, inner_steps: int
    ) -> None: ...
