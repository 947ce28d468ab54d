from collections.abc import Sequence

from ...penalties import Penalty
from ...problem import Coordinates
from ...runtime import Array
from .parts import Part

class Metric:
    n_blocks: int
    size: int
    def used_blocks(self, coef: Array) -> Array: ...
    def zeroed(self, coef: Array, mask: Array) -> Array: ...
    def proximal_step(self, coef: Array, gradient: Array, length: float) -> Array: ...

class RangeMetric(Metric):
    def __init__(self, penalty: Penalty, groups: Array, n_outputs: int) -> None: ...

class PartMetric(Metric):
    def __init__(
        self, blocks: Sequence[Sequence[tuple[Coordinates, Part]]], ridge: Array
    ) -> None: ...
