from ...problem.point import Subproblem
from ...runtime.arrays import Array

class Iterate:
    coef_array: Array
    gradient_array: Array
    step_array: Array
    loss_gradient_array: Array
    curvature_array: Array
    def __init__(self, sub: Subproblem, first: Array) -> None: ...
