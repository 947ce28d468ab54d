from enum import IntEnum

from ...methods.auto.costs import Costs
from ...problem import Subproblem
from .iterate import Iterate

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
    has_followed_trend: bool
    has_used_gram: bool
    def __init__(self, may_follow_trend: bool) -> None: ...

class Stepper:
    point: Iterate
    costs: Costs
    def build_hessian(self, sub: Subproblem) -> None: ...
    def sweep_for_step(self, sub: Subproblem) -> None: ...
