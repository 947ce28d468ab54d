from ...penalties import Penalty
from ...runtime import Array

class QuadraticModel:
    def iterate(
        self,
        gradient: Array,
        penalty: Penalty,
        origin: Array,
        reduction: float,
        most_sweeps: float,
    ) -> tuple[Array, float]: ...
