from enum import IntEnum

from ...methods.auto.costs import Costs
from ...problem import Subproblem
from .iterate import Iterate

STEP_PASSES: float

class Outcome(IntEnum):
    READY = ...
    WANTS_HESSIAN = ...
    WANTS_SWEEPS = ...
    FINISHED = ...
    PAUSED = ...
    FAILED = ...

class Progress:
    index: int
    streak: int
    begun: bool
    steps: int
    work: float
    sweeps: float

class Stepper:
    point: Iterate
    costs: Costs
    def build_hessian(self, sub: Subproblem) -> None: ...
    def sweep_for_step(self, sub: Subproblem) -> None: ...
