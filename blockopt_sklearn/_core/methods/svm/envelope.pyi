from ...runtime import Array
from .duals import Duals

class Envelope:
    coef: Array
    raw_prediction: Array
    freedom: Array
    width: float
    n_free: int
    n_switched: int
    def __init__(self, duals: Duals, coef: Array, raw_prediction: Array) -> None: ...
    def anchor(self, slack: float, predicts: bool) -> None: ...
    def tension(self) -> float: ...
    def step(self, direction: Array, raw_step: Array, decrement: float) -> float: ...
