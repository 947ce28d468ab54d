from ..linalg import Lines
from ..runtime import Array
from .kernel import LossKernel

class QuadraticForm(LossKernel):
    def attach(self, gram: Lines, centres: Array) -> None: ...
