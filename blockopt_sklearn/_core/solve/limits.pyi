from collections.abc import Sequence

from ..runtime.arrays import Array

class Sizes:
    objective: float
    rms_gradient: float
    mean_gradient: float
    curvature: float
    term_size: float
    sum_share: float
    floor: float
    interpolates: bool
    def __init__(
        self,
        objective: float,
        means: Sequence[float],
        n_rows: int,
        term_size: float,
        off_centre: float,
    ) -> None: ...
    def with_curvature(self, curvature: float) -> Sizes: ...

class Limits:
    tol: float
    accuracy: float
    null_objective: float
    null_rms_gradient: float
    saturated: float
    negligible: float
    lagging: float
    def __init__(
        self,
        tol: float,
        accuracy: float,
        null_objective: float,
        null_rms_gradient: float,
        saturated: float,
        negligible: float,
        lagging: float,
    ) -> None: ...
    @property
    def most_entering(self) -> float: ...

def noise_of(rule: Limits, sizes: Sizes) -> float: ...
def gap_limit(rule: Limits, sizes: Sizes, tol: float) -> float: ...
def optimality_limits(
    rule: Limits, sizes: Sizes, gap: float
) -> tuple[float, float, float]: ...
def distance_bound(
    rule: Limits, sizes: Sizes, residual: float, gap: float, ridge: float
) -> float: ...
def distance_limit(
    rule: Limits, sizes: Sizes, coef: Array, n_features: int
) -> float: ...
