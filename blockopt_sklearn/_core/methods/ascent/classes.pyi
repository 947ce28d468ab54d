from ...linalg import Lines
from ...runtime import Array
from .duals import Duals
from .schedule import Ridge

class SparseClassDuals(Duals):
    def __init__(
        self, ridge: Ridge, rows: Lines, labels: Array, n_classes: int
    ) -> None: ...

class DenseClassDuals(Duals):
    def __init__(
        self, ridge: Ridge, table: Array, labels: Array, n_classes: int, values: Array
    ) -> None: ...
