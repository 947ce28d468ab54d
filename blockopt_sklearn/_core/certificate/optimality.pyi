from ..penalties import Penalty
from ..runtime import Array

class Residual:
    values: Array
    optimal: Array
    norm: float
    largest: float
    entering: float
    staying: float
    def raise_to(self, size: float) -> None: ...

def residual_of(
    penalty: Penalty, coef: Array, gradient: Array, floor: float
) -> Residual: ...
