from ...problem import Subproblem
from ...runtime import Array
from ..avrbcd import Epoch
from .metric import Metric

class Steps:
    fade: float
    def __init__(
        self, sub: Subproblem, metric: Metric, weights: Array, size: int
    ) -> None: ...
    def begin_epoch(self, epoch: Epoch, z: Array, base: Array, xi: Array) -> None: ...
    def run(self, order: Array, draws: Array) -> None: ...
