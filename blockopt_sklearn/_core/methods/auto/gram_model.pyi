from ...penalties.penalty import Penalty
from ...runtime.arrays import Array
from .quadratic import QuadraticModel

ON_GRAM: float

class GramModel(QuadraticModel):
    def __init__(self, capacity: int, rough: bool = False) -> None: ...
    def minimise(
        self,
        hessian: Array,
        gradient: Array,
        penalty: Penalty,
        origin: Array,
        reduction: float,
    ) -> Array: ...
    def forget_factor(self) -> None: ...
