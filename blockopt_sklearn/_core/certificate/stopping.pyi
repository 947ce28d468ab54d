from collections.abc import Callable, Sequence

from ..losses.base import Loss
from ..problem.result import Test
from ..runtime import Array
from .certifier import State

STUCK_FLOOR: float
GAP: str
AT_ZERO: str
DISTANCE: str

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

class StoppingRule:
    null_objective: float
    saturated: float
    most_entering: float
    def __init__(
        self,
        tol: float,
        slack: float,
        null_objective: float,
        null_means: Sequence[float],
        loss: Loss,
    ) -> None: ...
    def noise(self, sizes: Sizes) -> float: ...
    def gap_test(self, sizes: Sizes, gap: float) -> Test: ...
    def distance_limit(self, coef: Array, n_features: int, noise: float) -> float: ...
    def test(
        self,
        state: State,
        gap: float,
        stuck: bool,
        distance: Callable[[float, float], float],
    ) -> Test: ...

class Stall:
    idle: int
    lowest: float
    def __init__(self, error: float = ...) -> None: ...
    def note(self, gained: bool, error: float) -> None: ...
