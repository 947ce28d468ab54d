from ...problem import Subproblem
from ...runtime import Array
from ..arbc import Resolvent
from .metric import Metric

class Splitting:
    def restart(self, x: Array, image: Array) -> None: ...
    @property
    def x(self) -> Array: ...
    def run(self, order: Array, lengths: Array, thetas: Array, etas: Array) -> None: ...

class ForwardBackward(Splitting):
    def __init__(self, sub: Subproblem, metric: Metric, beta: float) -> None: ...

class DouglasRachford(Splitting):
    def __init__(
        self, sub: Subproblem, metric: Metric, beta: float, resolvent: Resolvent
    ) -> None: ...
