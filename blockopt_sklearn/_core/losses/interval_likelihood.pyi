from ..linalg import Lines
from ..runtime import Array
from .delayed_entry import Intervals
from .kernel import LossKernel
from .risk_sets import RiskSets

class IntervalLikelihood(LossKernel):
    def __init__(
        self,
        sets: RiskSets,
        intervals: Intervals,
        efron: bool,
        weights: Array,
        inverse_weights: Array,
        constant: float,
        saturated: float,
    ) -> None: ...
    def log_hazards(self) -> Array: ...
    def share_out(self, curvature: Array) -> None: ...
    def write_means(
        self, rows: Lines, first: int, totals: Array, out: Array
    ) -> None: ...
