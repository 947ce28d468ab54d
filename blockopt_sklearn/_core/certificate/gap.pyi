from collections.abc import Callable

from ..losses.kernel import LossKernel
from ..runtime import Array

def duality_gap(
    loss_part: Callable[[float], float],
    penalty: float,
    alignment: float,
    conjugates: tuple[float, float],
    excess: float,
) -> float: ...
def balanced(loss: LossKernel, room: Array, gradient: Array) -> Array | None: ...
