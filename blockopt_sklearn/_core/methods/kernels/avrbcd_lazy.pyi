from ...problem import Subproblem
from ...runtime import Array
from ..avrbcd import Epoch
from .metric import Metric

class LazySteps:
    fade: float
    def __init__(
        self,
        sub: Subproblem,
        metric: Metric,
        weights: Array,
        size: int,
        ridges: Array,
        kinds: Array,
    ) -> None: ...
    def begin_epoch(self, epoch: Epoch, z: Array, base: Array, xi: Array) -> None: ...
    def run(self, order: Array, draws: Array) -> None: ...
