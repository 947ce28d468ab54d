from ...penalties import Penalty
from ...runtime import Array
from .quadratic import QuadraticModel

ON_GRAM: float

class GramModel(QuadraticModel):
    def __init__(self, capacity: int, single_precision: bool = False) -> None: ...
    def minimise(
        self,
        hessian: Array,
        gradient: Array,
        penalty: Penalty,
        origin: Array,
        reduction: float,
    ) -> Array: ...
