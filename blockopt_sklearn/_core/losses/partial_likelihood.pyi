from ..linalg import Lines
from ..runtime import Array
from .kernel import LossKernel
from .risk_sets import RiskSets

class PartialLikelihood(LossKernel):
    def __init__(
        self,
        sets: RiskSets,
        efron: bool,
        weights: Array,
        inverse_weights: Array,
        constant: float,
    ) -> None: ...
    def write_means(
        self, rows: Lines, curvature: Array, first: int, totals: Array, out: Array
    ) -> None: ...
