from ...problem import Subproblem

LARGEST_GRAM: int
ALWAYS_GRAM: int
FIRST_SWEEPS: float
STEP_PASSES: float

def takes_blocks(sub: Subproblem) -> bool: ...

class Costs:
    first_sweeps: float
    column: float
    one_pass: float
    def __init__(self, sub: Subproblem) -> None: ...
    def prefers_gram(self, size: int, sweeps: float, kept: bool) -> bool: ...
    def is_last_resort(self, size: int, spent: float, length: float) -> bool: ...
