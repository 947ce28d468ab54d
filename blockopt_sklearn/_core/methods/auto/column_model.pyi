from collections.abc import Callable

from ...linalg import Lines
from ...problem import Coordinates
from ...runtime import Array
from .quadratic import QuadraticModel

class ColumnModel(QuadraticModel):
    def measure_columns(self, first: int, last: int) -> None: ...

class SingleOutputModel(ColumnModel):
    def __init__(
        self, lines: Lines, chosen: Coordinates, curvature: Array, intercept: bool
    ) -> None: ...

class MultinomialModel(ColumnModel):
    def __init__(
        self, lines: Lines, chosen: Coordinates, curvature: Array, probabilities: Array
    ) -> None: ...

class CovarianceModel(QuadraticModel):
    def __init__(
        self, gram: Lines, centres: Array, rows: Array, values: Array
    ) -> None: ...

class TaskModel(QuadraticModel):
    def __init__(
        self, lines: Lines, weights: Array | None, diagonal: Array, n_targets: int
    ) -> None: ...

class ProductModel(QuadraticModel):
    product: Array
    def __init__(
        self, size: int, multiply: Callable[[Array], Array], metric: float
    ) -> None: ...
