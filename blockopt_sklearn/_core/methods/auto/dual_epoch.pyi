from ...linalg import Lines
from ...losses.kernel import LossKernel
from ...runtime import Array

def ascend(
    rows: Lines,
    loss: LossKernel,
    offsets: Array,
    inverse_ridge: float,
    order: Array,
    norms: Array,
    duals: Array,
    coef: Array,
    intercept: float = 0.0,
    intercept_square: float = 0.0,
) -> float: ...
