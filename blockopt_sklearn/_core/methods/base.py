"""What the driver asks of a method."""

from typing import ClassVar, NamedTuple, Protocol

from ..certificate.certifier import Witness
from ..linalg import Design
from ..penalties import Penalty
from ..problem import Coefficients, Dataset, Point, Subproblem
from ..problem.result import Test
from ..runtime import Array


class Step(NamedTuple):
    point: Point
    iterations: int
    #: The values read, in units of the subproblem's design.
    passes: float
    #: Whether the method wants a new round.
    last: bool = False


class Proposal(NamedTuple):
    """A solution from another form of the problem, which is yet to be certified."""

    model: Coefficients
    loss_gradient: Array
    has_converged: bool


class SolverState(Witness):
    """A method under way on one problem, through all its rounds and alphas."""

    #: The rounds without progress after which the fit is given up.
    patience: ClassVar[int] = 3
    #: A working set that may lack features is left once a step adds only this share to
    #: the decrease of the objective on it.
    exhausted: ClassVar[float] = 0.0
    #: Whether the columns are scaled afresh for every round.
    rescales = False
    #: The share of the error at which it wants a new round.
    restart = 0.0

    @property
    def follows_trend(self) -> bool:
        """Whether, along a path, it is better off ahead of the last solution."""
        return True

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        """Return some columns, scaled to suit the method near a point."""
        raise NotImplementedError

    def begin_fit(self, proposal: Proposal | None) -> None:
        """Forget what held for the last alpha only."""

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        raise NotImplementedError

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        """Run on from the last point, to cut its error by about ``reduction``."""
        raise NotImplementedError

    def wants_round(self, point: Point) -> bool:
        """Tell whether to start a new round from the last point, which has failed."""
        return False

    def gives_up(self, test: Test, objective: float) -> bool:
        """Tell whether it is too slow to pass a test of the whole problem."""
        return False

    def end_round(self, failed: bool) -> None:
        """Learn whether the round has stalled or diverged."""

    def other_passes(self) -> float:
        """Return the passes since the last call that no ``Step`` has reported."""
        return 0.0


class Method(Protocol):
    """A method and its settings."""

    #: Whether it samples rows; if not, it sees only sums over them all.
    draws_rows: ClassVar[bool]
