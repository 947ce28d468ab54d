from ...runtime import Array

MEASURING: float
COLD_DAMPING: float
WARY_DAMPING: float
LEAST_DAMPING: float

class Line:
    objective: float
    slope: float
    reach: float
    may_lengthen: bool

class Newton:
    damping: float
    strictness: float
    promised: float
    progress: float
    def __init__(self, is_cold: bool) -> None: ...
    def reduction(self, wanted: float, quadratic: bool) -> float: ...
    def damping_after(self, length: float) -> float: ...
    def search(self, line: Line) -> float: ...

def trend_step(
    coef: Array, before: Array, alphas: Array, quadratic: bool, n_signed: int
) -> Array: ...
def distance_left(
    step: float,
    residual: float,
    earlier: float,
    quadratic: bool,
    flattest: float,
    ridge: float,
) -> float: ...
