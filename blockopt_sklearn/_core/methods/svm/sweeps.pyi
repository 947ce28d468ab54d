from ...runtime import Array
from .duals import Duals

class Sweeps:
    work: float
    gap: float
    intercept: float
    n_listed: int
    def __init__(
        self, duals: Duals, squares: Array, first_rows: Array, share: float
    ) -> None: ...
    def relist(self, raw_prediction: Array) -> None: ...
    def run(self, goal: float, cut: float, most_work: float) -> None: ...
