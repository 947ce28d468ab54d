from ...problem import Subproblem
from ...runtime import Array
from ..vrccd import Draws
from .metric import Metric

class Cycles:
    def __init__(
        self, sub: Subproblem, metric: Metric, size: int, batch_per_block: bool
    ) -> None: ...
    def restart(self, coef: Array, estimate: Array) -> None: ...
    def run(self, coef: Array, draws: Draws, step: float) -> None: ...
