from ...linalg import Lines
from ...losses.kernel import LossKernel
from ...runtime import Array
from .schedule import Ridge

class Duals:
    model: Array
    intercepts: Array
    values: Array
    def sweep(self) -> float: ...
    def choose_stiff(self) -> float: ...
    def sweep_stiff(self, momentum: float) -> float: ...

class RowDuals(Duals):
    def __init__(
        self, ridge: Ridge, rows: Lines, loss: LossKernel, offsets: Array
    ) -> None: ...
