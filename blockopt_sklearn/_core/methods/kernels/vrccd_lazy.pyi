from ...problem import Subproblem
from ...runtime import Array
from ..vrccd import Draws
from .metric import Metric

class LazyCycles:
    def __init__(
        self,
        sub: Subproblem,
        metric: Metric,
        size: int,
        small: int,
        batch_per_block: bool,
        ridges: Array,
        kinds: Array,
    ) -> None: ...
    def restart(self, coef: Array, estimate: Array) -> None: ...
    def run(self, coef: Array, draws: Draws, step: float) -> None: ...
