from ...certificate.stopping import StoppingRule
from ...penalties.concave import Concavity
from ...problem import Subproblem
from ...runtime import Array
from .stepper import Progress, Stepper

class Request:
    solution_reports: Array
    step_reports: Array
    def __init__(
        self,
        alphas: Array,
        first: int,
        coefs: Array,
        duals: Array | None,
        most_steps: int,
        min_error_kept: float,
        watched: bool,
        concavity: Concavity | None,
    ) -> None: ...

class PathLoop:
    stepper: Stepper
    def __init__(
        self,
        sub: Subproblem,
        rule: StoppingRule,
        progress: Progress,
        start: Array,
        before: Array,
    ) -> None: ...
    @property
    def has_started(self) -> bool: ...
    def advance(self, request: Request, until: float) -> int: ...
