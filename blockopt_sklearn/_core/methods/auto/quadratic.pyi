from ...penalties.penalty import Penalty
from ...runtime.arrays import Array

class QuadraticModel:
    def iterate(
        self,
        gradient: Array,
        penalty: Penalty,
        origin: Array,
        reduction: float,
        most_sweeps: float,
    ) -> tuple[Array, float]: ...
