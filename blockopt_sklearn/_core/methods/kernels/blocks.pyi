from ...linalg import Lines
from ...problem import Point, Subproblem
from ...runtime import Array
from .metric import Metric

class BlockPoint:
    coefficients: Array
    def __init__(self, sub: Subproblem, metric: Metric) -> None: ...
    def go_to(self, point: Point) -> None: ...

def power_iterations(
    columns: Lines,
    centres: Array,
    edges: Array,
    curvature: Array,
    iterations: int,
    start: Array,
    out: Array,
) -> None: ...
