from ..runtime.arrays import Array

class LossKernel:
    def __init__(
        self,
        targets: Array,
        weights: Array,
        inverse_weights: Array,
        parameter: float,
        n_outputs: int,
    ) -> None: ...
    def terms(self, raw: Array) -> tuple[float, Array, Array]: ...
    def conjugate_at(self, raw: Array, dual: Array) -> float: ...
