from ...linalg import Lines
from ...losses.base import Tube
from ...runtime import Array

class Duals:
    slopes: Array
    combination: Array
    n_rows: int
    n_features: int
    intercept_square: float
    def __init__(
        self,
        rows: Lines,
        tube: Tube,
        targets: Array,
        costs: Array,
        intercept_square: float,
    ) -> None: ...
    def measure(
        self, coef: Array, raw_prediction: Array
    ) -> tuple[float, float, float]: ...
